package msgpack

import (
	"bytes"
	"unicode/utf8"

	"github.com/tidwall/gjson"
)

// IsJSON reports whether a payload can stand in a JSON text as it is.
func IsJSON(payload []byte) bool {
	return utf8.Valid(payload) && scan(payload, 0, false) == nil && gjson.ValidBytes(payload)
}

// Verbatim writes a payload that IsJSON in the same bytes, but for the strings that
// StringLimit cuts.
func (w *JSONWriter) Verbatim(payload []byte) {
	for w.StringLimit > 0 {
		start := bytes.IndexByte(payload, '"')
		if start < 0 {
			break
		}
		end := endOfString(payload, start+1) + 1
		isKey := bytes.HasPrefix(bytes.TrimLeft(payload[end:], " \t\r\n"), []byte(":"))
		if text := gjson.ParseBytes(payload[start:end]).Str; !isKey && len(text) > w.StringLimit {
			w.Encoded(payload[:start])
			w.LimitedText([]byte(text))
		} else {
			w.Encoded(payload[:end])
		}
		payload = payload[end:]
	}
	w.Encoded(payload)
}
