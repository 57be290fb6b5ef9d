package msgpack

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
	if header := r.Next(); header.Kind == Map {
		for range header.Len() {
			if tag, ok := shortTag(r.rest); ok && tag != key.Tag {
				r.skip(2)
			} else if key.matches(r.Scalar()) {
				return r
			} else {
				r.Skip()
			}
		}
	}
	return Reader{}
}

// Pick finds several keys in one walk. It leaves each of values, which must be
// zero, at the value under the key with its index, if there is one.
func (m Record) Pick(keys []Key, values []Reader) {
	r := NewReader(m)
	header := r.Next()
	if header.Kind != Map {
		return
	}
	for missing, left := len(keys), header.Len(); left > 0; left-- {
		name := r.Scalar()
		tag, tagged := name.Tag()
		for i := range keys {
			if values[i].rest == nil && (tagged && keys[i].Tag == tag || !tagged && keys[i].matches(name)) {
				values[i] = r
				missing--
			}
		}
		if missing == 0 {
			return
		}
		r.Skip()
	}
}

// shortTag reads the usual keys, small integers and one or two digits, several
// times faster than a Token can be made.
func shortTag(data []byte) (tag uint64, ok bool) {
	if len(data) < 3 {
		return 0, false
	}
	first, second := uint64(data[1]-'0'), uint64(data[2]-'0')
	switch data[0] {
	case 0xa1:
		return first, first < 10
	case 0xa2:
		return 10*first + second, first < 10 && second < 10
	default:
		return uint64(data[0]), data[0] < 0x80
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
	if token := m.Value(key); token.Kind == String {
		return token.Bytes(), true
	}
	return nil, false
}

// Texts returns the array under key, if there is one.
func (m Record) Texts(key Key) (texts Texts, ok bool) {
	r := m.find(key)
	return r.Texts()
}

// Texts returns the next value, if it is an array, and leaves it unread.
func (r *Reader) Texts() (texts Texts, ok bool) {
	ahead := *r
	if header := ahead.Next(); header.Kind == Array {
		return Texts{ahead, header.Len()}, true
	}
	return Texts{}, false
}

// Texts is an array of strings.
type Texts struct {
	r     Reader
	count int
}

// All yields the strings, and passes over any other element.
func (t Texts) All(yield func([]byte) bool) {
	for range t.count {
		if token := t.r.Scalar(); token.Kind == String && !yield(token.Bytes()) {
			return
		}
	}
}

// Uint returns the number under key, written as an integer or in digits.
func (m Record) Uint(key Key) (n uint64, ok bool) {
	return m.Value(key).Tag()
}
