package transcript

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/transform"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/internal/wire"
)

// Formats of input.
const (
	Text      = "text"       // one message
	JSON      = "json"       // chat messages or, with a type, any one value
	ExactJSON = "exact-json" // one value, stored as the JSON that it is
	Raw       = "raw"        // a payload, byte for byte
)

// Input says how to make turns of what a user supplies.
type Input struct {
	Format      string
	Role        string // of a text
	Title       string
	Type        string
	TypeVersion uint32
}

// Check refuses settings that contradict each other, naming them as flags.
func (in Input) Check() error {
	switch {
	case in.Format != Text && in.Format != JSON && in.Format != ExactJSON && in.Format != Raw:
		return fmt.Errorf("--input cannot be %q: use text, json, exact-json or raw", in.Format)
	case in.Format == Text && in.Type != "":
		return errors.New("--type needs --input json, exact-json or raw")
	case (in.Format == Raw || in.Format == ExactJSON) && in.Type == "":
		return fmt.Errorf("--input %s needs --type", in.Format)
	case in.Type != "" && in.Title != "":
		return errors.New("--title cannot be added to a payload of your own --type")
	default:
		return checkRole(in.Role)
	}
}

// Read reads r to its end, and returns one or more turns.
func (in Input) Read(r io.Reader, now time.Time) ([]client.Content, error) {
	data, err := io.ReadAll(io.LimitReader(r, wire.MaxPayload+1))
	if err != nil {
		return nil, fmt.Errorf("read the input: %w", err)
	}
	if len(data) > wire.MaxPayload {
		return nil, errors.New("the input is over the limit of 64 MiB")
	}
	if in.Type != "" {
		content := client.Content{Type: in.Type, TypeVersion: in.TypeVersion, Payload: data}
		switch in.Format {
		case JSON:
			content.Payload, err = msgpack.FromJSON(data)
		case ExactJSON:
			content.Encoding = wire.EncodingJSON
			content.Payload, err = exactJSON(data)
		}
		return []client.Content{content}, err
	}
	messages, err := in.messages(data)
	if err != nil {
		return nil, err
	}
	contents := make([]client.Content, len(messages))
	for i, message := range messages {
		if contents[i], err = message.Content(now, in.Title); err != nil {
			return nil, fmt.Errorf("message %d: %w", i+1, err)
		}
		in.Title = ""
	}
	return contents, nil
}

func (in Input) messages(data []byte) ([]Message, error) {
	if in.Format == JSON {
		return parseChat(data)
	}
	text, err := decodeText(data)
	return []Message{{in.Role, text}}, err
}

// decodeText follows a byte-order mark, and drops the line end that echo and editors add.
func decodeText(data []byte) (string, error) {
	if bytes.HasPrefix(data, []byte{0xff, 0xfe}) || bytes.HasPrefix(data, []byte{0xfe, 0xff}) {
		var err error
		if data, _, err = transform.Bytes(unicode.BOMOverride(transform.Nop), data); err != nil {
			return "", fmt.Errorf("decode UTF-16: %w", err)
		}
	}
	text := strings.TrimPrefix(string(data), "\ufeff")
	if !utf8.ValidString(text) || strings.ContainsRune(text, 0) {
		return "", errors.New("the text is not UTF-8, or holds a NUL; convert it with iconv, or store the bytes with --input raw")
	}
	if text = strings.TrimSuffix(strings.TrimSuffix(text, "\n"), "\r"); text == "" {
		return "", errors.New("the text is empty; give it as arguments or on standard input")
	}
	return text, nil
}

const chatHint = `a message is {"role": "user", "content": "text"}; to store other JSON, name its type with --type`

// parseChat reads a message, an array of them, {"messages": [...]}, or one of these on each line.
func parseChat(data []byte) ([]Message, error) {
	data, err := msgpack.CleanJSON(data)
	if err != nil {
		return nil, err
	}
	var values []any
	for decoder := json.NewDecoder(bytes.NewReader(data)); ; {
		var value any
		if err := decoder.Decode(&value); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, syntaxError(data, err)
		}
		if wrapper, ok := value.(map[string]any); ok && len(wrapper) == 1 && wrapper["messages"] != nil {
			value = wrapper["messages"]
		}
		if list, ok := value.([]any); ok {
			values = append(values, list...)
		} else {
			values = append(values, value)
		}
	}
	if len(values) == 0 || len(values) > wire.MaxBatchTurns {
		return nil, fmt.Errorf("the input holds %d messages; one append takes 1 to %d", len(values), wire.MaxBatchTurns)
	}
	messages := make([]Message, len(values))
	for i, value := range values {
		if messages[i], err = chatMessage(value); err != nil {
			return nil, fmt.Errorf("message %d %w: %s", i+1, err, chatHint)
		}
	}
	return messages, nil
}

func syntaxError(data []byte, err error) error {
	if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
		data = data[:min(max(syntax.Offset-1, 0), int64(len(data)))]
	}
	return fmt.Errorf("invalid JSON at line %d: %w", 1+bytes.Count(data, []byte("\n")), err)
}

// chatMessage refuses keys that it does not know, since to drop them would lose data.
func chatMessage(value any) (Message, error) {
	object, _ := value.(map[string]any)
	role, hasRole := object["role"].(string)
	content, hasContent := object["content"].(string)
	if !hasRole || !hasContent {
		return Message{}, errors.New("lacks a role or a content that is text")
	}
	for _, name := range slices.Sorted(maps.Keys(object)) {
		if name != "role" && name != "content" {
			return Message{}, fmt.Errorf("has the key %.40q, which would be lost", name)
		}
	}
	return Message{role, content}, nil
}
