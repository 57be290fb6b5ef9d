// Package attributes keeps a context's attributes: a JSON object that is changed
// by merge patch (RFC 7386), and searched by the values at its paths.
//
// The stored form is compact, with sorted keys, and is nil for an empty object.
package attributes

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/internal/msgpack"
)

// The limits of a context's attributes, and of a patch.
const (
	MaxSize   = 64 << 10
	MaxValues = 1024
	MaxDepth  = 32
)

// ErrOverLimit is in the error about any limit.
var ErrOverLimit = errors.New("over the limit")

// Patch returns the stored form of stored, changed by patch. A patch of null
// removes every attribute.
func Patch(stored, patch []byte) ([]byte, error) {
	if err := checkSize(patch); err != nil {
		return nil, err
	}
	changes, err := msgpack.ParseJSON(patch)
	if err != nil {
		return nil, fmt.Errorf("attributes: %w", err)
	}
	if changes == nil {
		return nil, nil
	}
	if _, ok := changes.(map[string]any); !ok {
		return nil, errors.New("attributes must be a JSON object, or null")
	}
	var target any
	if stored != nil {
		if target, err = msgpack.ParseJSON(stored); err != nil {
			return nil, fmt.Errorf("the stored attributes: %w", err)
		}
	}
	return encode(merge(target, changes))
}

func merge(target, patch any) any {
	changes, ok := patch.(map[string]any)
	if !ok {
		return patch
	}
	members, ok := target.(map[string]any)
	if !ok {
		members = make(map[string]any, len(changes))
	}
	for key, change := range changes {
		if change == nil {
			delete(members, key)
		} else {
			members[key] = merge(members[key], change)
		}
	}
	return members
}

func encode(object any) ([]byte, error) {
	switch values, depth := measure(object); {
	case values == 0:
		return nil, nil
	case values > MaxValues:
		return nil, fmt.Errorf("the attributes have %d values, %w of %d", values, ErrOverLimit, MaxValues)
	case depth > MaxDepth:
		return nil, fmt.Errorf("the attributes are nested %d deep, %w of %d", depth, ErrOverLimit, MaxDepth)
	}
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(object); err != nil {
		return nil, fmt.Errorf("attributes: %w", err)
	}
	stored := bytes.TrimSpace(text.Bytes())
	return stored, checkSize(stored)
}

func checkSize(text []byte) error {
	if len(text) > MaxSize {
		return fmt.Errorf("the attributes have %d bytes, %w of %d", len(text), ErrOverLimit, MaxSize)
	}
	return nil
}

// measure counts the values inside a value, and the levels of containers.
func measure(value any) (values, depth int) {
	add := func(inner any) {
		below, levels := measure(inner)
		values, depth = values+1+below, max(depth, levels)
	}
	switch value := value.(type) {
	case map[string]any:
		for _, member := range value {
			add(member)
		}
	case []any:
		for _, element := range value {
			add(element)
		}
	default:
		return 0, 0
	}
	return values, depth + 1
}
