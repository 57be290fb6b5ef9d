// Package codec encodes the store's binary structures. One function describes
// a structure for both directions, so its encoder and decoder cannot drift.
//
// Numbers are unsigned LEB128 varints. Byte strings and lists start with their
// length.
package codec

import (
	"encoding/binary"
	"errors"
	"time"
)

// ErrMalformed means that the bytes are not the structure that was expected.
var ErrMalformed = errors.New("malformed encoding")

// A Coder either appends the values that it is shown, or fills them in.
// After a decoding error it leaves values alone; Finish reports the error.
type Coder struct {
	data []byte
	// read counts the bytes decoded. Shortening data instead would be a pointer
	// write for each field, which is slow while the collector runs.
	read     int
	decoding bool
	err      error
}

// Encoder returns a Coder that appends to buffer.
func Encoder(buffer []byte) Coder { return Coder{data: buffer} }

// Decoder returns a Coder that reads data. Byte strings will point into data.
func Decoder(data []byte) Coder { return Coder{data: data, decoding: true} }

// Encode returns the encoding of what code describes.
func Encode(code func(*Coder)) []byte {
	c := Encoder(nil)
	code(&c)
	return c.data
}

// Decode fills in what code describes, from all of data.
func Decode(data []byte, code func(*Coder)) error {
	c := Decoder(data)
	code(&c)
	return c.Finish()
}

// Decoding reports the direction.
func (c *Coder) Decoding() bool { return c.decoding }

// Data returns what has been encoded, or what is left to decode.
func (c *Coder) Data() []byte { return c.data[c.read:] }

// Fail ends decoding with err, unless it has failed already.
func (c *Coder) Fail(err error) {
	if c.err == nil {
		c.data, c.read, c.err = nil, 0, err
	}
}

// Failed reports whether decoding has.
func (c *Coder) Failed() bool { return c.err != nil }

// Finish returns the first decoding error. Bytes left over are one.
func (c *Coder) Finish() error {
	if c.read < len(c.data) {
		return ErrMalformed
	}
	return c.err
}

// Uint codes a number. A signed one travels as its two's complement.
func Uint[T ~uint8 | ~uint32 | ~uint64 | ~int | ~int64](c *Coder, v *T) {
	if !c.decoding {
		value := uint64(*v)
		for ; value >= 0x80; value >>= 7 {
			c.data = append(c.data, byte(value)|0x80)
		}
		c.data = append(c.data, byte(value))
		return
	}
	if c.read < len(c.data) && c.data[c.read] < 0x80 { // as most are, and a scan decodes millions
		*v, c.read = T(c.data[c.read]), c.read+1
		return
	}
	value, n := binary.Uvarint(c.Data())
	if n <= 0 || uint64(T(value)) != value {
		c.Fail(ErrMalformed)
		return
	}
	*v, c.read = T(value), c.read+n
}

// Bool codes a byte that is 0 or 1.
func (c *Coder) Bool(v *bool) {
	var b uint8
	if *v {
		b = 1
	}
	Uint(c, &b)
	if c.decoding {
		*v = b != 0
	}
}

// Fixed codes the bytes of an array, with no length.
func (c *Coder) Fixed(v []byte) {
	if c.decoding {
		copy(v, c.take(uint64(len(v))))
	} else {
		c.data = append(c.data, v...)
	}
}

// Bytes codes a byte string. An empty one decodes as nil.
func (c *Coder) Bytes(v *[]byte) {
	length := uint64(len(*v))
	Uint(c, &length)
	if c.decoding {
		*v = c.take(length)
	} else {
		c.data = append(c.data, *v...)
	}
}

// String codes text. Decoding into a string that is already right allocates nothing.
func (c *Coder) String(v *string) {
	length := uint64(len(*v))
	Uint(c, &length)
	if !c.decoding {
		c.data = append(c.data, *v...)
	} else if text := c.take(length); *v != string(text) {
		*v = string(text)
	}
}

// Time codes a time as Unix microseconds.
func (c *Coder) Time(t *time.Time) {
	micros := t.UnixMicro()
	if Uint(c, &micros); c.decoding {
		*t = time.UnixMicro(micros)
	}
}

// Optional codes whether a pointer is set, and reports it. The caller then
// codes what it points to.
func Optional[T any](c *Coder, p **T) bool {
	set := *p != nil
	if c.Bool(&set); set && *p == nil {
		*p = new(T)
	}
	return set
}

// Tail reports whether to code fields that a later format put at the very end:
// when encoding, if they are wanted, and when decoding, if bytes are left.
func (c *Coder) Tail(wanted bool) bool {
	if c.decoding {
		return c.read < len(c.data)
	}
	return wanted
}

// List codes a slice whose items take at least a byte each.
func List[T any](c *Coder, list *[]T, code func(*T, *Coder)) {
	count := uint64(len(*list))
	Uint(c, &count)
	if !c.decoding {
		for i := range *list {
			code(&(*list)[i], c)
		}
		return
	}
	// Memory follows the items that are there, not the count that is claimed.
	*list = nil
	for ; count > 0 && c.err == nil; count-- {
		*list = append(*list, *new(T))
		code(&(*list)[len(*list)-1], c)
	}
}

func (c *Coder) take(length uint64) []byte {
	if length > uint64(len(c.Data())) {
		c.Fail(ErrMalformed)
		return nil
	}
	if length == 0 {
		return nil
	}
	taken := c.Data()[:length:length]
	c.read += int(length)
	return taken
}
