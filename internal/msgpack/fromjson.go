package msgpack

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
)

// FromJSON encodes a JSON text. Object keys are sorted, and integers stay exact.
func FromJSON(text []byte) ([]byte, error) {
	value, err := ParseJSON(text)
	if err != nil {
		return nil, err
	}
	return AppendValue(make([]byte, 0, len(text)), value)
}

// AppendValue appends a value of the types that ParseJSON returns.
func AppendValue(dst []byte, value any) ([]byte, error) {
	var err error
	switch value := value.(type) {
	case nil:
		return AppendNil(dst), nil
	case bool:
		return AppendBool(dst, value), nil
	case string:
		return AppendString(dst, value), nil
	case json.Number:
		return appendNumber(dst, string(value))
	case []any:
		dst = AppendArray(dst, len(value))
		for _, element := range value {
			if dst, err = AppendValue(dst, element); err != nil {
				return nil, err
			}
		}
		return dst, nil
	case map[string]any:
		dst = AppendMap(dst, len(value))
		for _, key := range slices.Sorted(maps.Keys(value)) {
			if dst, err = AppendValue(AppendKey(dst, key), value[key]); err != nil {
				return nil, err
			}
		}
		return dst, nil
	default:
		return nil, fmt.Errorf("msgpack: a %T is not a JSON value", value)
	}
}

// AppendKey appends a JSON object's key. JSON has no integer keys, so one in
// digits stands for a field tag, unless that would lose a leading zero.
func AppendKey(dst []byte, key string) []byte {
	if key == "0" || key != "" && '1' <= key[0] && key[0] <= '9' {
		if tag, err := strconv.ParseUint(key, 10, 64); err == nil {
			return AppendUint(dst, tag)
		}
	}
	return AppendString(dst, key)
}

func appendNumber(dst []byte, number string) ([]byte, error) {
	if strings.ContainsAny(number, ".eE") {
		if f, err := strconv.ParseFloat(number, 64); err == nil {
			return AppendFloat(dst, f), nil
		}
	} else if n, err := strconv.ParseInt(number, 10, 64); err == nil {
		return AppendInt(dst, n), nil
	} else if n, err := strconv.ParseUint(number, 10, 64); err == nil {
		return AppendUint(dst, n), nil
	}
	return nil, fmt.Errorf("the number %.40s does not fit 64 bits; send it as a string", number)
}
