package registry

import (
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/cxstore/cxstore/internal/msgpack"
)

// Encode turns a value from msgpack.ParseJSON into a payload. Fields come first,
// under their tags in ascending order, then other keys, sorted: the same bytes,
// and so the same hash, as CXDB's. With a nil version every key is another key.
func (r *Registry) Encode(version *Version, value any) ([]byte, error) {
	return r.appendRecord(nil, version, value)
}

func (r *Registry) appendRecord(dst []byte, version *Version, value any) ([]byte, error) {
	if version == nil {
		return msgpack.AppendValue(dst, value)
	}
	object, ok := value.(map[string]any)
	if !ok {
		return nil, fmt.Errorf("expected an object of type %s", version.Type)
	}
	dst = msgpack.AppendMap(dst, len(object))
	others := maps.Clone(object)
	var err error
	for _, tag := range version.tags {
		field := version.Fields[tag]
		key, present := field.keyIn(others, tag)
		if !present {
			if field.Optional {
				continue
			}
			return nil, fmt.Errorf("missing required field: %s", field.Name)
		}
		if dst, err = r.appendField(msgpack.AppendUint(dst, tag), field, others[key]); err != nil {
			return nil, fmt.Errorf("%s: %w", field.Name, err)
		}
		delete(others, key)
		if again, twice := field.keyIn(others, tag); twice {
			return nil, fmt.Errorf("%s is also given under its tag, %s; keep one", field.Name, again)
		}
	}
	for _, key := range slices.Sorted(maps.Keys(others)) {
		if dst, err = msgpack.AppendValue(msgpack.AppendKey(dst, key), others[key]); err != nil {
			return nil, fmt.Errorf("%.80s: %w", key, err)
		}
	}
	return dst, nil
}

// keyIn finds the field in an object, under its name or else its tag.
func (f Field) keyIn(object map[string]any, tag uint64) (key string, present bool) {
	if _, present = object[f.Name]; present {
		return f.Name, true
	}
	key = strconv.FormatUint(tag, 10)
	_, present = object[key]
	return key, present
}

func (r *Registry) appendField(dst []byte, field Field, value any) ([]byte, error) {
	if value == nil {
		return msgpack.AppendNil(dst), nil
	}
	if field.Enum != "" {
		return r.appendEnum(dst, field.Enum, value)
	}
	switch field.class() {
	case text:
		return appendIf[string](dst, value, "a string")
	case boolean:
		return appendIf[bool](dst, value, "true or false")
	case unsigned:
		if n, err := strconv.ParseUint(scalarText(value), 10, 64); err == nil {
			return msgpack.AppendUint(dst, n), nil
		}
		return nil, errors.New("expected an integer from 0 to 2^64-1")
	case signed:
		if n, err := strconv.ParseInt(scalarText(value), 10, 64); err == nil {
			return msgpack.AppendInt(dst, n), nil
		}
		return nil, errors.New("expected an integer from -2^63 to 2^63-1")
	case instant:
		return appendInstant(dst, scalarText(value))
	case binary:
		data, err := parseBytes(value)
		return msgpack.AppendBinary(dst, data), err
	case array:
		return r.appendArray(dst, field.element(), value)
	case record:
		return r.appendRecord(dst, r.Latest(field.Ref), value)
	default:
		return msgpack.AppendValue(dst, value)
	}
}

func appendIf[T any](dst []byte, value any, wanted string) ([]byte, error) {
	if _, ok := value.(T); !ok {
		return nil, fmt.Errorf("expected %s", wanted)
	}
	return msgpack.AppendValue(dst, value)
}

// scalarText is the text of a number or string: clients quote large integers.
func scalarText(value any) string {
	if number, ok := value.(json.Number); ok {
		return string(number)
	}
	s, _ := value.(string)
	return s
}

func (r *Registry) appendEnum(dst []byte, enum string, value any) ([]byte, error) {
	given := scalarText(value)
	if n, err := strconv.ParseUint(given, 10, 64); err == nil {
		return msgpack.AppendUint(dst, n), nil
	}
	var matches []int64
	for number, label := range r.enums[enum] {
		if n, err := strconv.ParseInt(number, 10, 64); err == nil && (label == given || number == given) {
			matches = append(matches, n)
		}
	}
	if len(matches) == 0 {
		return nil, fmt.Errorf("%.80q is neither a number nor a label of the enum %s", given, enum)
	}
	return msgpack.AppendInt(dst, slices.Min(matches)), nil
}

func appendInstant(dst []byte, given string) ([]byte, error) {
	if milliseconds, err := strconv.ParseInt(given, 10, 64); err == nil {
		return msgpack.AppendInt(dst, milliseconds), nil
	}
	if at, err := time.Parse(time.RFC3339, given); err == nil {
		return msgpack.AppendInt(dst, at.UnixMilli()), nil
	}
	return nil, errors.New("expected whole Unix milliseconds or an RFC 3339 time")
}

func (r *Registry) appendArray(dst []byte, element Field, value any) ([]byte, error) {
	values, ok := value.([]any)
	if !ok {
		return nil, errors.New("expected an array")
	}
	dst = msgpack.AppendArray(dst, len(values))
	for i, value := range values {
		var err error
		if dst, err = r.appendField(dst, element, value); err != nil {
			return nil, fmt.Errorf("element %d: %w", i, err)
		}
	}
	return dst, nil
}

// parseBytes takes the forms that CXDB takes, in CXDB's order.
func parseBytes(value any) ([]byte, error) {
	switch value := value.(type) {
	case string:
		if data, err := base64.StdEncoding.Strict().DecodeString(value); err == nil {
			return data, nil
		}
		if data, err := hex.DecodeString(value); err == nil {
			return data, nil
		}
		return []byte(value), nil
	case []any:
		data := make([]byte, len(value))
		for i, element := range value {
			n, err := strconv.ParseUint(scalarText(element), 10, 8)
			if err != nil {
				return nil, fmt.Errorf("element %d: expected an integer from 0 to 255", i)
			}
			data[i] = byte(n)
		}
		return data, nil
	case map[string]any:
		if encoded, ok := value["base64"].(string); ok {
			return base64.StdEncoding.DecodeString(encoded)
		}
		if encoded, ok := value["hex"].(string); ok {
			return hex.DecodeString(encoded)
		}
	}
	return nil, errors.New(`expected base64 text, an array of bytes, {"base64":…} or {"hex":…}`)
}
