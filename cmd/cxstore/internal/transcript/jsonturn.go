package transcript

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/internal/wire"
)

const (
	jsonSpace  = " \t\r\n"
	maxRoleLen = 40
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

// readJSONMessage reads an object with a role, as the models' APIs write a
// message. Its text comes first, and then whatever else it has, as JSON.
func readJSONMessage(payload []byte) (Message, bool) {
	var fields map[string]json.RawMessage
	if json.Unmarshal(payload, &fields) != nil {
		return Message{}, false
	}
	role, _ := textOf(fields["role"])
	if role == "" || len(role) > maxRoleLen {
		return Message{}, false
	}
	delete(fields, "role")
	lines, ok := contentLines(fields["content"])
	if ok {
		delete(fields, "content")
	}
	for _, key := range slices.Sorted(maps.Keys(fields)) {
		lines = append(lines, key+": "+readable(fields[key]))
	}
	return Message{role, strings.Join(lines, "\n")}, true
}

// contentLines reads a text, or a list of parts.
func contentLines(content json.RawMessage) (lines []string, ok bool) {
	if text, ok := textOf(content); ok {
		return []string{text}, true
	}
	var parts []json.RawMessage
	if json.Unmarshal(content, &parts) != nil || len(parts) == 0 {
		return nil, false
	}
	for _, part := range parts {
		var fields map[string]json.RawMessage
		_ = json.Unmarshal(part, &fields) // what is no object has no text
		delete(fields, "type")
		text, ok := textOf(fields["text"])
		if !ok || len(fields) > 1 {
			text = readable(part)
		}
		lines = append(lines, text)
	}
	return lines, true
}

func textOf(value json.RawMessage) (text string, ok bool) {
	ok = bytes.HasPrefix(value, []byte(`"`)) && json.Unmarshal(value, &text) == nil
	return text, ok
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
