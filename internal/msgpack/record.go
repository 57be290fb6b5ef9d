package msgpack

import "slices"

// A Key names an entry of a map, which clients key by tag or by name.
type Key struct {
	Tag  uint64
	Name string
}

func (k Key) matches(token Token) bool {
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
	for range r.mapLen() {
		if tag, width := shortTag(r.rest); width > 0 && tag != key.Tag {
			r.skip(2)
		} else if r.keyAmong([]Key{key}) == 0 {
			return r
		} else {
			r.Skip()
		}
	}
	return Reader{}
}

// Pick finds several keys in one walk. It leaves each of values, which must be
// zero, at the value under the key with its index, if there is one.
func (m Record) Pick(keys []Key, values []Reader) {
	r, missing := NewReader(m), len(keys)
	for range r.mapLen() {
		if i := r.keyAmong(keys); i >= 0 && values[i].rest == nil {
			values[i].rest = r.rest
			if missing--; missing == 0 {
				return
			}
		}
		r.Skip()
	}
}

// An Entry is the encodings of a key and of its value.
type Entry struct{ Key, Value []byte }

// Is reports whether the entry is the one that key names.
func (e Entry) Is(key Key) bool {
	r := NewReader(e.Key)
	return key.matches(r.Scalar())
}

// Entries returns them all, in order.
func (m Record) Entries() (entries []Entry) {
	r := NewReader(m)
	for range r.mapLen() {
		if e := (Entry{r.Raw(), r.Raw()}); e.Value != nil {
			entries = append(entries, e)
		}
	}
	return entries
}

// NewRecord is the inverse of [Record.Entries].
func NewRecord(entries []Entry) Record {
	m := AppendMap(nil, len(entries))
	for _, e := range entries {
		m = append(append(m, e.Key...), e.Value...)
	}
	return m
}

// mapLen reads a map's header. Any other value has no entries.
func (r *Reader) mapLen() int {
	if header := r.Next(); header.Kind == Map {
		return header.Len()
	}
	return 0
}

// keyAmong reads an entry's key, and returns its index in keys or -1.
func (r *Reader) keyAmong(keys []Key) int {
	tag, width := shortTag(r.rest)
	if width == 0 {
		token := r.Scalar()
		return slices.IndexFunc(keys, func(key Key) bool { return key.matches(token) })
	}
	r.rest = r.rest[width:]
	return slices.IndexFunc(keys, func(key Key) bool { return key.Tag == tag })
}

// shortTag reads the usual keys, small integers and one or two digits, several
// times faster than a Token can be made. The width of any other key is 0.
func shortTag(data []byte) (tag uint64, width int) {
	if len(data) < 3 {
		return 0, 0
	}
	switch first, second := uint64(data[1]-'0'), uint64(data[2]-'0'); {
	case data[0] < 0x80:
		return uint64(data[0]), 1
	case data[0] == 0xa1 && first < 10:
		return first, 2
	case data[0] == 0xa2 && first < 10 && second < 10:
		return 10*first + second, 3
	default:
		return 0, 0
	}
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
	r := m.find(key)
	return r.Text()
}

// Texts returns the array under key, if there is one.
func (m Record) Texts(key Key) (texts Texts, ok bool) {
	r := m.find(key)
	return r.Texts()
}

// Texts reads the header of the next value, and returns its elements if it is
// an array.
func (r *Reader) Texts() (texts Texts, ok bool) {
	if header := r.Next(); header.Kind == Array {
		return Texts{r.rest, header.Len()}, true
	}
	return Texts{}, false
}

// Texts is an array of strings.
type Texts struct {
	elements []byte
	count    int
}

// All yields the strings, and passes over any other element.
func (t Texts) All(yield func([]byte) bool) {
	r := NewReader(t.elements)
	for range t.count {
		if text, ok := r.Text(); ok && !yield(text) {
			return
		}
	}
}

// Uint returns the number under key, written as an integer or in digits.
func (m Record) Uint(key Key) (n uint64, ok bool) {
	return m.Value(key).Tag()
}
