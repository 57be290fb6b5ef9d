// Package msgpack reads and writes MessagePack, and converts it to and from
// JSON.
//
// Payloads come from clients and may be anything, so the reader works in
// place: it allocates nothing, never recurses, and believes no length that the
// remaining bytes cannot back.
package msgpack

import (
	"errors"
	"math"
)

// MaxDepth is the deepest nesting that Validate and ParseJSON accept.
const MaxDepth = 256

// Reasons for refusing a value.
var (
	ErrTruncated = errors.New("msgpack: a value is longer than the bytes that remain")
	ErrReserved  = errors.New("msgpack: the reserved byte 0xc1 starts a value")
	ErrTrailing  = errors.New("msgpack: bytes follow the value")
	ErrTooDeep   = errors.New("msgpack: nested deeper than 256 levels")
)

// Kind is the type of a value, whatever the width of its encoding.
type Kind uint8

// The kinds of value. An integer is a Uint unless it is negative.
const (
	Nil Kind = iota
	Bool
	Uint
	Int
	Float32
	Float64
	String
	Binary
	Extension
	Array
	Map
)

// A Token is a whole scalar, or the header of an array or map.
type Token struct {
	Kind Kind
	bits uint64
	data []byte
}

// Bool is the value of a Bool.
func (t Token) Bool() bool { return t.bits != 0 }

// Uint is the value of a Uint.
func (t Token) Uint() uint64 { return t.bits }

// Int is the value of an Int.
func (t Token) Int() int64 { return int64(t.bits) }

// Float is the value of a Float32 or Float64.
func (t Token) Float() float64 {
	if t.Kind == Float32 {
		return float64(math.Float32frombits(uint32(t.bits)))
	}
	return math.Float64frombits(t.bits)
}

// Bytes is the content of a String, Binary or Extension, and nil for other
// kinds. It points into the reader's input.
func (t Token) Bytes() []byte { return t.data }

// Len is the number of elements in an Array, or of pairs in a Map.
func (t Token) Len() int { return int(t.bits) }

// Tag reads a map key as a field tag: an integer, or a string of digits.
func (t Token) Tag() (tag uint64, ok bool) {
	if t.Kind == Uint {
		return t.bits, true
	}
	const maxDigits = 19 // cannot overflow
	if t.Kind != String || len(t.data) == 0 || len(t.data) > maxDigits {
		return 0, false
	}
	for _, c := range t.data {
		if c < '0' || c > '9' {
			return 0, false
		}
		tag = tag*10 + uint64(c-'0')
	}
	return tag, true
}

// children is the number of values that follow t and belong to it.
func (t Token) children() uint64 {
	switch t.Kind {
	case Array:
		return t.bits
	case Map:
		return 2 * t.bits
	default:
		return 0
	}
}

// A Reader walks through encoded values. After an error it yields only Nil, so
// a caller may read on and check Err once. A copy of a Reader is a bookmark.
type Reader struct {
	rest []byte
	err  error
}

// NewReader reads data, which it neither copies nor changes.
func NewReader(data []byte) Reader { return Reader{rest: data} }

// Err is the first fault that the reader met.
func (r *Reader) Err() error { return r.err }

// Next reads one token. The elements of an array or map are left to be read.
func (r *Reader) Next() Token {
	if len(r.rest) == 0 {
		return r.fail(ErrTruncated)
	}
	code := r.rest[0]
	r.rest = r.rest[1:]
	switch {
	case code < 0x80:
		return Token{Kind: Uint, bits: uint64(code)}
	case code < 0x90:
		return r.container(Map, uint64(code&0x0f))
	case code < 0xa0:
		return r.container(Array, uint64(code&0x0f))
	case code < 0xc0:
		return r.content(String, uint64(code&0x1f))
	case code >= 0xe0:
		return integer(int64(int8(code)))
	}
	token := r.wide(code)
	if r.err != nil {
		return Token{}
	}
	return token
}

// wide reads the formats whose first byte holds no part of the value.
func (r *Reader) wide(code byte) Token {
	switch code {
	case 0xc0:
		return Token{}
	case 0xc2, 0xc3:
		return Token{Kind: Bool, bits: uint64(code & 1)}
	case 0xc4, 0xc5, 0xc6:
		return r.content(Binary, r.number(1<<(code-0xc4)))
	case 0xc7, 0xc8, 0xc9:
		return r.extension(r.number(1 << (code - 0xc7)))
	case 0xca:
		return Token{Kind: Float32, bits: r.number(4)}
	case 0xcb:
		return Token{Kind: Float64, bits: r.number(8)}
	case 0xcc, 0xcd, 0xce, 0xcf:
		return Token{Kind: Uint, bits: r.number(1 << (code - 0xcc))}
	case 0xd0, 0xd1, 0xd2, 0xd3:
		width := 1 << (code - 0xd0)
		spare := 64 - 8*width
		return integer(int64(r.number(width)) << spare >> spare)
	case 0xd4, 0xd5, 0xd6, 0xd7, 0xd8:
		return r.extension(1 << (code - 0xd4))
	case 0xd9, 0xda, 0xdb:
		return r.content(String, r.number(1<<(code-0xd9)))
	case 0xdc, 0xdd:
		return r.container(Array, r.number(2<<(code-0xdc)))
	case 0xde, 0xdf:
		return r.container(Map, r.number(2<<(code-0xde)))
	default:
		return r.fail(ErrReserved)
	}
}

// Scalar reads one whole value. Of an array or map it returns only the header.
func (r *Reader) Scalar() Token {
	token := r.Next()
	if token.Kind >= Array {
		r.skip(token.children())
	}
	return token
}

// Text reads one whole value, and returns its content if it is a string.
func (r *Reader) Text() (text []byte, ok bool) {
	// Most strings are short, and are read faster without a Token.
	if rest := r.rest; len(rest) > 0 && rest[0]&0xe0 == 0xa0 {
		if end := int(widths[rest[0]]); end <= len(rest) {
			r.rest = rest[end:]
			return rest[1:end:end], true
		}
	}
	if token := r.Scalar(); token.Kind == String {
		return token.data, true
	}
	return nil, false
}

// Skip passes over one whole value.
func (r *Reader) Skip() { r.skip(1) }

// Raw reads one whole value and returns its encoding, or nil after an error.
func (r *Reader) Raw() []byte {
	start := r.rest
	if r.Skip(); r.err != nil {
		return nil
	}
	n := len(start) - len(r.rest)
	return start[:n:n]
}

// Peek returns the next token and leaves it unread.
func (r *Reader) Peek() Token {
	ahead := *r
	return ahead.Next()
}

// skip is where a search spends its time, so it makes no tokens of the values
// whose first byte gives their width.
func (r *Reader) skip(values uint64) {
	for values > 0 && r.err == nil {
		rest, end := r.rest, 0
		for ; values > 0 && end < len(rest) && widths[rest[end]] > 0; values-- {
			end += int(widths[rest[end]])
		}
		if end > len(rest) {
			r.fail(ErrTruncated)
		} else if r.rest = rest[end:]; values > 0 {
			values += r.Next().children() - 1
		}
	}
}

// widths has the whole width of a scalar by its first byte, or 0 if that does
// not settle it.
var widths = func() (table [256]uint8) {
	for code := range table {
		switch {
		case code < 0x80, code >= 0xe0, code == 0xc0, code == 0xc2, code == 0xc3:
			table[code] = 1
		case 0xa0 <= code && code < 0xc0:
			table[code] = 1 + uint8(code&0x1f)
		case 0xca <= code && code <= 0xd3: // floats and integers
			table[code] = 1 + 1<<(code&3)
		}
	}
	return table
}()

func (r *Reader) number(width int) (n uint64) {
	if width > len(r.rest) {
		r.fail(ErrTruncated)
		return 0
	}
	for _, b := range r.rest[:width] {
		n = n<<8 | uint64(b)
	}
	r.rest = r.rest[width:]
	return n
}

func (r *Reader) content(kind Kind, size uint64) Token {
	if size > uint64(len(r.rest)) {
		return r.fail(ErrTruncated)
	}
	data := r.rest[:size:size]
	r.rest = r.rest[size:]
	return Token{Kind: kind, data: data}
}

func (r *Reader) extension(size uint64) Token {
	typ := r.number(1)
	token := r.content(Extension, size)
	token.bits = typ
	return token
}

func (r *Reader) container(kind Kind, count uint64) Token {
	token := Token{Kind: kind, bits: count}
	if token.children() > uint64(len(r.rest)) { // a value takes a byte at least
		return r.fail(ErrTruncated)
	}
	return token
}

func (r *Reader) fail(err error) Token {
	if r.err == nil {
		r.err = err
	}
	r.rest = nil
	return Token{}
}

func integer(n int64) Token {
	if n < 0 {
		return Token{Kind: Int, bits: uint64(n)}
	}
	return Token{Kind: Uint, bits: uint64(n)}
}

// Validate checks that data is exactly one value, at most MaxDepth deep. Code
// that recurses through a payload calls it first.
func Validate(data []byte) error {
	var unread [MaxDepth + 1]uint64 // values still to come at each level
	unread[0] = 1
	r := NewReader(data)
	for depth := 0; depth >= 0; {
		if unread[depth] == 0 {
			depth--
			continue
		}
		unread[depth]--
		token := r.Next()
		if r.err != nil {
			return r.err
		}
		if token.Kind == Array || token.Kind == Map {
			if depth++; depth > MaxDepth {
				return ErrTooDeep
			}
			unread[depth] = token.children()
		}
	}
	if len(r.rest) > 0 {
		return ErrTrailing
	}
	return nil
}
