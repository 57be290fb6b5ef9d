package transcript

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"unicode/utf8"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/message"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/internal/wire"
)

const (
	jsonSpace = " \t\r\n"
	// JSON is indented from the length at which one line is hard to read,
	indentFrom = 100
	// unless it might grow beyond maxIndented, as deep nesting makes it.
	maxIndented = 64 << 20
)

// exactJSON returns the one JSON value of a file, without what the file puts around it.
func exactJSON(data []byte) ([]byte, error) {
	data, err := msgpack.CheckJSON(data)
	if err != nil {
		return nil, fmt.Errorf("%w; --input exact-json takes one JSON value", err)
	}
	if !utf8.Valid(data) {
		return nil, errors.New("the JSON is not UTF-8; convert it with iconv")
	}
	return bytes.Trim(data, jsonSpace), nil
}

// holdsJSON is false for a turn that only claims to be JSON, which a plain append lets in.
func holdsJSON(turn client.Turn) bool {
	return turn.Encoding == wire.EncodingJSON && utf8.Valid(turn.Payload) && json.Valid(turn.Payload)
}

// IsBookkeeping reports whether an adapter wrote a turn for its framework's sake, and not as a message.
func IsBookkeeping(turn client.Turn) bool {
	if !message.MayBeBookkeeping(turn.Type) {
		return false
	}
	if !holdsJSON(turn) {
		turn.Payload = nil
	}
	return message.IsBookkeeping(turn.Type, turn.Payload)
}

// readable lays out a value, and keeps its keys, numbers and escapes as they are.
func readable(value []byte) string {
	deepest := int64(bytes.Count(value, []byte("{")) + bytes.Count(value, []byte("[")))
	var out bytes.Buffer
	if len(value) < indentFrom || deepest*int64(len(value)) > maxIndented || json.Indent(&out, value, "", "  ") != nil {
		return string(value)
	}
	return out.String()
}
