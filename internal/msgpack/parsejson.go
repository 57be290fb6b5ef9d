package msgpack

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"strconv"
	"unicode/utf16"
	"unicode/utf8"
)

// maxJSONValues bounds the values in one JSON text, since each takes tens of
// bytes once parsed, however short it was.
const maxJSONValues = 2_000_000

// ParseJSON parses one JSON value into nil, bool, string, json.Number, []any
// or map[string]any. It accepts what CleanJSON accepts.
func ParseJSON(text []byte) (any, error) {
	text, err := CleanJSON(text)
	if err != nil {
		return nil, err
	}
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	var value any
	if err := decoder.Decode(&value); err != nil {
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			return nil, jsonError(text, int(syntax.Offset)-1, syntax.Error())
		}
		return nil, jsonError(text, len(text), "the text ends before the value does")
	}
	end := int(decoder.InputOffset())
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return nil, jsonError(text, end, "more text follows the value")
	}
	return value, nil
}

// CleanJSON prepares a text for encoding/json. It follows a byte-order mark,
// and refuses by name what that package would change silently (invalid UTF-8,
// lone surrogates), explain poorly (NaN) or spend too much on.
func CleanJSON(text []byte) ([]byte, error) {
	var err error
	if bytes.HasPrefix(text, []byte{0xff, 0xfe}) {
		text, err = fromUTF16(text, binary.LittleEndian)
	} else if bytes.HasPrefix(text, []byte{0xfe, 0xff}) {
		text, err = fromUTF16(text, binary.BigEndian)
	}
	if err != nil {
		return nil, err
	}
	text = bytes.TrimPrefix(text, []byte("\ufeff"))

	depth, values := 0, 1
	for i := 0; i < len(text); i++ {
		problem := ""
		switch text[i] {
		case '"':
			i, problem = scanString(text, i+1)
		case '[', '{':
			values++
			if depth++; depth > MaxDepth {
				problem = fmt.Sprintf("nested deeper than %d levels", MaxDepth)
			}
		case ']', '}':
			depth--
		case ',':
			if values++; values > maxJSONValues {
				problem = fmt.Sprintf("more than %d values", maxJSONValues)
			}
		case 'N', 'I':
			if bytes.HasPrefix(text[i:], []byte("NaN")) || bytes.HasPrefix(text[i:], []byte("Infinity")) {
				problem = "JSON has no NaN or Infinity; send a string or null"
			}
		case 0:
			problem = "a NUL byte; if the text is UTF-16, send it as UTF-8"
		}
		if problem != "" {
			return nil, jsonError(text, i, problem)
		}
	}
	return text, nil
}

// fromUTF16 refuses what the usual decoders would replace with U+FFFD.
func fromUTF16(units []byte, order binary.ByteOrder) ([]byte, error) {
	text := make([]byte, 0, len(units)/2)
	for len(units) >= 2 {
		r := rune(order.Uint16(units))
		if units = units[2:]; utf16.IsSurrogate(r) {
			if len(units) >= 2 {
				r, units = utf16.DecodeRune(r, rune(order.Uint16(units))), units[2:]
			}
			if r <= math.MaxUint16 { // no pair decodes to these
				return nil, jsonError(text, len(text), "the UTF-16 has a lone surrogate, which UTF-8 cannot hold")
			}
		}
		text = utf8.AppendRune(text, r)
	}
	if len(units) > 0 {
		return nil, jsonError(text, len(text), "the UTF-16 ends in the middle of a character")
	}
	return text, nil
}

// scanString returns the index of the string's closing quote, or of a problem.
func scanString(text []byte, i int) (end int, problem string) {
	for i < len(text) && text[i] != '"' {
		switch c := text[i]; {
		case c == '\\':
			high := escapedRune(text[i:])
			if !utf16.IsSurrogate(high) {
				i += 2
				continue
			}
			if utf16.DecodeRune(high, escapedRune(text[i+6:])) == utf8.RuneError {
				return i, fmt.Sprintf("%s is a lone surrogate, which UTF-8 cannot hold", text[i:i+6])
			}
			i += 12
		case c == 0:
			return i, `a NUL byte; write it as \u0000`
		case c < utf8.RuneSelf:
			i++
		default:
			r, size := utf8.DecodeRune(text[i:])
			if r == utf8.RuneError && size == 1 {
				return i, fmt.Sprintf("byte %#x is invalid UTF-8", c)
			}
			i += size
		}
	}
	return i, ""
}

// escapedRune reads a leading \uXXXX, and returns 0 if there is none.
func escapedRune(text []byte) rune {
	if len(text) < 6 || text[0] != '\\' || text[1] != 'u' {
		return 0
	}
	n, err := strconv.ParseUint(string(text[2:6]), 16, 16)
	if err != nil {
		return 0
	}
	return rune(n)
}

func jsonError(text []byte, offset int, problem string) error {
	before := text[:max(0, min(offset, len(text)))]
	line := 1 + bytes.Count(before, []byte("\n"))
	column := len(before) - bytes.LastIndexByte(before, '\n')
	return fmt.Errorf("invalid JSON at line %d, column %d: %s", line, column, problem)
}
