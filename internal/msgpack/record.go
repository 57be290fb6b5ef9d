package msgpack

import "iter"

// A Key names an entry of a map, which clients key by tag or by name.
type Key struct {
	Tag  uint64
	Name string
}

// Matches reports whether a map's key is k.
func (k Key) Matches(token Token) bool {
	if tag, ok := token.Tag(); ok {
		return tag == k.Tag
	}
	return token.Kind == String && string(token.Bytes()) == k.Name
}

// A Record is the encoding of a map of fields, read in place. One that is nil
// or malformed, or is some other value, has no entries.
type Record []byte

// find returns the input from the start of key's value onwards.
func (m Record) find(key Key) Reader {
	r := NewReader(m)
	if header := r.Next(); header.Kind == Map {
		for range header.Len() {
			if key.Matches(r.Scalar()) {
				return r
			}
			r.Skip()
		}
	}
	return Reader{}
}

// Record returns the map under key, or nil.
func (m Record) Record(key Key) Record {
	r := m.find(key)
	if r.Peek().Kind != Map {
		return nil
	}
	return r.Raw()
}

// Open is like Record, but spares the walk to the map's end: other bytes may
// follow it in the result, which is good only for look-ups.
func (m Record) Open(key Key) Record {
	r := m.find(key)
	return r.rest
}

// Value returns the first token of the value under key; Nil if there is none.
func (m Record) Value(key Key) Token {
	r := m.find(key)
	return r.Next()
}

// Text returns the string under key, if there is one.
func (m Record) Text(key Key) (text []byte, ok bool) {
	if token := m.Value(key); token.Kind == String {
		return token.Bytes(), true
	}
	return nil, false
}

// Texts yields the strings in the array under key.
func (m Record) Texts(key Key) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		r := m.find(key)
		header := r.Next()
		if header.Kind != Array {
			return
		}
		for range header.Len() {
			if token := r.Scalar(); token.Kind == String && !yield(token.Bytes()) {
				return
			}
		}
	}
}

// Uint returns the number under key, written as an integer or in digits.
func (m Record) Uint(key Key) (n uint64, ok bool) {
	return m.Value(key).Tag()
}
