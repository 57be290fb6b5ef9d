package msgpack

import (
	"bufio"
	"bytes"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"math"
	"strconv"
	"time"
	"unicode/utf8"
)

// ToJSON renders one value as JSON, in the default Style.
func ToJSON(data []byte) ([]byte, error) {
	if err := Validate(data); err != nil {
		return nil, err
	}
	var text bytes.Buffer
	w := JSONWriter{Out: bufio.NewWriterSize(&text, 512)}
	r := NewReader(data)
	w.Value(&r)
	err := w.Out.Flush()
	return text.Bytes(), err
}

// BytesStyle says how binary values appear in JSON.
type BytesStyle uint8

// The ways to show a binary value.
const (
	Base64 BytesStyle = iota
	Hex
	LengthOnly
)

// Style holds the choices that JSON leaves open.
type Style struct {
	Bytes         BytesStyle
	QuoteIntegers bool // for readers that parse numbers as doubles
	StringLimit   int  // longer strings are cut to this many bytes; 0 cuts none
}

// A JSONWriter renders values as JSON, in constant memory. Whatever the input,
// the output is valid: NaN and the infinities become strings, and invalid UTF-8
// becomes U+FFFD. Write errors are left for Out.Flush to report.
type JSONWriter struct {
	Out *bufio.Writer
	Style
}

// Literal writes text that is already JSON.
func (w *JSONWriter) Literal(text string) { _, _ = w.Out.WriteString(text) }

// Encoded writes bytes that are already JSON.
func (w *JSONWriter) Encoded(text []byte) { _, _ = w.Out.Write(text) }

// Value renders the next value of r, whose input must have passed Validate.
func (w *JSONWriter) Value(r *Reader) {
	switch token := r.Next(); token.Kind {
	case Array:
		w.Literal("[")
		for i := range token.Len() {
			w.Comma(i)
			w.Value(r)
		}
		w.Literal("]")
	case Map:
		w.Literal("{")
		for i := range token.Len() {
			w.Comma(i)
			w.Key(r)
			w.Value(r)
		}
		w.Literal("}")
	default:
		w.Scalar(token)
	}
}

// Comma writes the separator that goes before the element with this index.
func (w *JSONWriter) Comma(index int) {
	if index > 0 {
		w.Literal(",")
	}
}

// Key renders the next value of r as an object's key, with its colon. A key
// that is neither text nor an integer appears as the hex of its encoding.
func (w *JSONWriter) Key(r *Reader) {
	switch r.Peek().Kind {
	case String:
		w.Text(r.Next().data)
	case Uint, Int:
		w.Integer(r.Next(), true)
	default:
		w.Bytes(r.Raw(), Hex)
	}
	w.Literal(":")
}

// Scalar renders a token that is not an array or a map.
func (w *JSONWriter) Scalar(token Token) {
	switch token.Kind {
	case Bool:
		w.Literal(strconv.FormatBool(token.Bool()))
	case Uint:
		w.Integer(token, w.QuoteIntegers)
	case Int: // CXDB never quotes these; we do once a double would round them
		w.Integer(token, w.QuoteIntegers && token.Int() < -1<<53)
	case Float32:
		w.float(token.Float(), 32)
	case Float64:
		w.float(token.Float(), 64)
	case String:
		w.LimitedText(token.data)
	case Binary:
		w.Bytes(token.data, w.Style.Bytes)
	case Extension:
		w.extension(token)
	default:
		w.Literal("null")
	}
}

// Integer renders a Uint or an Int.
func (w *JSONWriter) Integer(token Token, quoted bool) {
	if token.Kind == Uint {
		w.Uint(token.bits, quoted)
		return
	}
	w.quoteIf(quoted)
	w.Encoded(strconv.AppendInt(w.Out.AvailableBuffer(), token.Int(), 10))
	w.quoteIf(quoted)
}

// Uint renders n.
func (w *JSONWriter) Uint(n uint64, quoted bool) {
	w.quoteIf(quoted)
	w.Encoded(strconv.AppendUint(w.Out.AvailableBuffer(), n, 10))
	w.quoteIf(quoted)
}

func (w *JSONWriter) quoteIf(quoted bool) {
	if quoted {
		w.Literal(`"`)
	}
}

func (w *JSONWriter) float(f float64, bits int) {
	switch size := math.Abs(f); {
	case math.IsNaN(f):
		w.Literal(`"NaN"`)
	case math.IsInf(f, 1):
		w.Literal(`"Infinity"`)
	case math.IsInf(f, -1):
		w.Literal(`"-Infinity"`)
	case size != 0 && (size < 1e-6 || size >= 1e15):
		w.Encoded(strconv.AppendFloat(w.Out.AvailableBuffer(), f, 'e', -1, bits))
	default:
		w.Encoded(strconv.AppendFloat(w.Out.AvailableBuffer(), f, 'f', -1, bits))
		if f == math.Trunc(f) {
			w.Literal(".0") // so that it reads back as a float
		}
	}
}

// Bytes renders binary data.
func (w *JSONWriter) Bytes(data []byte, style BytesStyle) {
	if style == LengthOnly {
		w.Uint(uint64(len(data)), false)
		return
	}
	encode := base64.StdEncoding.AppendEncode
	if style == Hex {
		encode = hex.AppendEncode
	}
	w.Literal(`"`)
	for len(data) > 0 {
		if w.Out.Available() < 64 && w.Out.Flush() != nil {
			return
		}
		// Whole groups of three need no base64 padding, and at most double.
		n := min(len(data), max(1, w.Out.Available()/6)*3)
		w.Encoded(encode(w.Out.AvailableBuffer(), data[:n]))
		data = data[n:]
	}
	w.Literal(`"`)
}

func (w *JSONWriter) extension(token Token) {
	if at, ok := token.Time(); ok {
		w.Literal(`"` + at.Format(time.RFC3339Nano) + `"`)
		return
	}
	w.Literal(`{"ext_type":` + strconv.Itoa(int(int8(token.bits))) + `,"data":`)
	w.Bytes(token.data, w.Style.Bytes)
	w.Literal("}")
}

// Time reads the standard timestamp extension.
func (t Token) Time() (at time.Time, ok bool) {
	if t.Kind != Extension || int8(t.bits) != -1 {
		return at, false
	}
	switch len(t.data) {
	case 4:
		at = time.Unix(int64(binary.BigEndian.Uint32(t.data)), 0)
	case 8:
		n := binary.BigEndian.Uint64(t.data)
		at = time.Unix(int64(n&(1<<34-1)), int64(n>>34))
	case 12:
		at = time.Unix(int64(binary.BigEndian.Uint64(t.data[4:])), int64(binary.BigEndian.Uint32(t.data)))
	default:
		return at, false
	}
	return at.UTC(), true
}

// LimitedText renders a string, cut to StringLimit.
func (w *JSONWriter) LimitedText(text []byte) {
	if w.StringLimit == 0 || len(text) <= w.StringLimit {
		w.Text(text)
		return
	}
	end := w.StringLimit
	for end > 0 && !utf8.RuneStart(text[end]) {
		end--
	}
	w.Text(text[:end])
}

// Text renders a whole string.
func (w *JSONWriter) Text(text []byte) {
	if len(text)+2 <= w.Out.Available() && isPlain(text) { // the usual case, in one write
		w.Encoded(append(append(append(w.Out.AvailableBuffer(), '"'), text...), '"'))
		return
	}
	w.Literal(`"`)
	start := 0
	for i := 0; i < len(text); {
		escape, size := "", 1
		if c := text[i]; c < utf8.RuneSelf {
			escape = escapes[c]
		} else if _, size = utf8.DecodeRune(text[i:]); size == 1 {
			escape = "\ufffd"
		}
		if escape != "" {
			w.Encoded(text[start:i])
			w.Literal(escape)
			start = i + 1
		}
		i += size
	}
	w.Encoded(text[start:])
	w.Literal(`"`)
}

// isPlain reports whether text is ASCII that needs no escape.
func isPlain(text []byte) bool {
	for _, c := range text {
		if c >= utf8.RuneSelf || escapes[c] != "" {
			return false
		}
	}
	return true
}

var escapes = func() (table [utf8.RuneSelf]string) {
	for c := range byte(' ') {
		table[c] = `\u00` + hex.EncodeToString([]byte{c})
	}
	table['"'], table['\\'], table[0x7f] = `\"`, `\\`, `\u007f`
	table['\n'], table['\r'], table['\t'] = `\n`, `\r`, `\t`
	return table
}()
