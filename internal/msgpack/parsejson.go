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

	"github.com/tidwall/gjson"
)

// maxJSONValues bounds the values in one JSON text, since each takes tens of
// bytes once parsed, however short it was.
const maxJSONValues = 2_000_000

const nulInString = `a NUL byte; write it as \u0000`

// ParseJSON parses one JSON value into nil, bool, string, json.Number, []any
// or map[string]any. It accepts what CleanJSON accepts.
func ParseJSON(text []byte) (any, error) {
	text, err := asUTF8(text)
	if err != nil {
		return nil, err
	}
	return ParseJSONPart(text, 0, len(text))
}

// ParseJSONPart is ParseJSON for a range of a text in UTF-8. An error gives a
// place in the whole.
func ParseJSONPart(text []byte, start, end int) (any, error) {
	if err := scan(text[:end], start, true); err != nil {
		return nil, err
	}
	var value any
	err := decode(text[:end], start, &value)
	return value, err
}

func decode(text []byte, start int, into any) error {
	decoder := json.NewDecoder(bytes.NewReader(text[start:]))
	decoder.UseNumber()
	if err := decoder.Decode(into); err != nil {
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			return jsonError(text, start+int(syntax.Offset)-1, syntax.Error())
		}
		return jsonError(text, len(text), "the text ends before the value does")
	}
	end := start + int(decoder.InputOffset())
	if _, err := decoder.Token(); !errors.Is(err, io.EOF) {
		return jsonError(text, end, "more text follows the value")
	}
	return nil
}

// CleanJSON prepares a text for encoding/json. It follows a byte-order mark,
// and refuses by name what that package would change silently (invalid UTF-8,
// lone surrogates), explain poorly (NaN) or spend too much on.
func CleanJSON(text []byte) ([]byte, error) {
	text, err := asUTF8(text)
	if err != nil {
		return nil, err
	}
	return text, scan(text, 0, true)
}

// CheckJSON follows a byte-order mark, and checks a text's syntax and depth. It
// leaves the content of strings to whoever takes a part of it.
func CheckJSON(text []byte) ([]byte, error) {
	text, err := asUTF8(text)
	if err == nil {
		err = scan(text, 0, false)
	}
	if err != nil || gjson.ValidBytes(text) { // which is quick, but does not say why
		return text, err
	}
	if at := bytes.IndexByte(text, 0); at >= 0 {
		return nil, jsonError(text, at, nulInString)
	}
	return text, decode(text, 0, new(json.RawMessage))
}

func asUTF8(text []byte) (_ []byte, err error) {
	if bytes.HasPrefix(text, []byte{0xff, 0xfe}) {
		text, err = fromUTF16(text, binary.LittleEndian)
	} else if bytes.HasPrefix(text, []byte{0xfe, 0xff}) {
		text, err = fromUTF16(text, binary.BigEndian)
	}
	return bytes.TrimPrefix(text, []byte("\ufeff")), err
}

// scan looks for problems from an offset on. Some matter only to parsing.
func scan(text []byte, start int, parsing bool) error {
	depth, values := 0, 1
	for i := start; i < len(text); i++ {
		problem := ""
		switch text[i] {
		case '"':
			if parsing {
				i, problem = scanString(text, i+1)
			} else {
				i = endOfString(text, i+1)
			}
		case '[', '{':
			values++
			if depth++; depth > MaxDepth {
				problem = fmt.Sprintf("nested deeper than %d levels", MaxDepth)
			}
		case ']', '}':
			depth--
		case ',':
			if values++; values > maxJSONValues && parsing {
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
			return jsonError(text, i, problem)
		}
	}
	return nil
}

// endOfString returns the index of the closing quote of a string whose content
// starts at i, or the text's length.
func endOfString(text []byte, i int) int {
	for {
		found := bytes.IndexByte(text[i:], '"')
		if found < 0 {
			return len(text)
		}
		before := text[i : i+found]
		if escapes := len(before) - len(bytes.TrimRight(before, `\`)); escapes%2 == 0 {
			return i + found
		}
		i += found + 1
	}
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
			return i, nulInString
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
