package wire

import (
	"fmt"
	"time"
	"unicode/utf8"
)

// ID is a body of one u64: the base turn of CTX_CREATE and CTX_FORK, the
// context of GET_HEAD, or the SUBSCRIBE that UNSUBSCRIBE ends.
type ID uint64

// Encode appends the body to dst.
func (m ID) Encode(dst []byte) []byte { return le.AppendUint64(dst, uint64(m)) }

// Decode reads the body.
func (m *ID) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = ID(d.u64("id"))
	return d.err
}

// Hash is the BLAKE3-256 of a blob's uncompressed bytes, and the body of GET_BLOB.
type Hash [32]byte

// Encode appends the body to dst.
func (m Hash) Encode(dst []byte) []byte { return append(dst, m[:]...) }

// Decode reads the body.
func (m *Hash) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = d.hash("hash")
	return d.err
}

// Raw is a body without structure.
type Raw []byte

// Encode appends the body to dst.
func (m Raw) Encode(dst []byte) []byte { return append(dst, m...) }

// appendSized appends a field with its length, a u32, before it.
func appendSized[B string | []byte](dst []byte, field B) []byte {
	return append(le.AppendUint32(dst, uint32(len(field))), field...)
}

func appendBool(dst []byte, set bool) []byte { return append(dst, bit(set, uint8(1))) }

func appendDuration(dst []byte, d time.Duration) []byte { return le.AppendUint64(dst, uint64(d)) }

func appendTexts(dst []byte, texts []string) []byte {
	dst = AppendCount(dst, len(texts))
	for _, text := range texts {
		dst = appendSized(dst, text)
	}
	return dst
}

// appendOptional appends a field unless it is nil.
func appendOptional[T any](dst []byte, field *T, add func([]byte, T) []byte) []byte {
	if field == nil {
		return dst
	}
	return add(dst, *field)
}

// optional takes a field if its bit is set.
func optional[T any](bit uint32, take func(name string) T, name string) *T {
	if bit == 0 {
		return nil
	}
	return new(take(name))
}

// bit returns mask if set, and otherwise zero.
func bit[T uint8 | uint32 | Flags](set bool, mask T) T {
	if set {
		return mask
	}
	return 0
}

// A decoder takes fields off the front of a body. After its first failure it
// returns zeros, so callers check err once, at the end.
type decoder struct {
	rest []byte
	err  error
}

func (d *decoder) fail(status uint32, format string, args ...any) {
	if d.err == nil {
		d.err = Errorf(status, format, args...)
	}
	d.rest = nil
}

var zeros Hash

// fixed takes a field of up to 32 bytes.
func (d *decoder) fixed(n int, name string) []byte {
	if len(d.rest) < n {
		d.truncated(name)
		return zeros[:n]
	}
	field := d.rest[:n]
	d.rest = d.rest[n:]
	return field
}

func (d *decoder) truncated(name string) { d.fail(400, "the body ends within the field %s", name) }

func (d *decoder) u8(name string) uint8   { return d.fixed(1, name)[0] }
func (d *decoder) bool(name string) bool  { return d.u8(name) != 0 }
func (d *decoder) u16(name string) uint16 { return le.Uint16(d.fixed(2, name)) }
func (d *decoder) u32(name string) uint32 { return le.Uint32(d.fixed(4, name)) }
func (d *decoder) u64(name string) uint64 { return le.Uint64(d.fixed(8, name)) }
func (d *decoder) hash(name string) Hash  { return Hash(d.fixed(len(zeros), name)) }

func (d *decoder) duration(name string) time.Duration { return time.Duration(d.u64(name)) }

// take takes n bytes. An empty field is nil.
func (d *decoder) take(n uint32, name string) []byte {
	if uint64(n) > uint64(len(d.rest)) {
		d.truncated(name)
		return nil
	}
	if n == 0 {
		return nil
	}
	field := d.rest[:n:n]
	d.rest = d.rest[n:]
	return field
}

func (d *decoder) sized(name string) []byte { return d.take(d.u32(name), name) }

func (d *decoder) text(name string) string { return string(d.sized(name)) }

func (d *decoder) texts(name string, limit int) (texts []string) {
	for count := d.count(name, limit); count > 0 && d.err == nil; count-- {
		texts = append(texts, d.text(name))
	}
	return texts
}

// count takes the length of a list.
func (d *decoder) count(name string, limit int) int {
	count := d.u32(name)
	if uint64(count) > uint64(limit) {
		d.fail(413, "there are %d %s; the limit is %d", count, name, limit)
		return 0
	}
	return int(count)
}

func (d *decoder) limited(name string, limit int) []byte {
	field := d.sized(name)
	if len(field) > limit {
		d.tooLarge(name, uint64(len(field)), limit)
	}
	return field
}

func (d *decoder) tooLarge(name string, size uint64, limit int) {
	d.fail(413, "%s is %d bytes long; the limit is %s", name, size, binarySize(limit))
}

func binarySize(n int) string {
	if n >= 1<<20 {
		return fmt.Sprintf("%d MiB", n>>20)
	}
	return fmt.Sprintf("%d KiB", n>>10)
}

// typeID takes a type id. It returns previous if that is the same, which it
// nearly always is, to save an allocation.
func (d *decoder) typeID(previous string) string {
	field := d.sized("type_id")
	switch {
	case len(field) > MaxTypeLen:
		d.fail(422, "type_id is %d bytes long; the limit is %s", len(field), binarySize(MaxTypeLen))
	case string(field) == previous:
		return previous
	case !utf8.Valid(field):
		d.fail(422, "type_id is not UTF-8")
	default:
		return string(field)
	}
	return ""
}
