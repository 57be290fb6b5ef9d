// Package ctxmeta reads the metadata that a context's first turn carries under
// tag 30: its client tag, title, labels and provenance.
//
// The store keeps that value as raw msgpack, and a search reads it for every
// context, so look-ups here work in place and allocate nothing.
package ctxmeta

import (
	"iter"

	"github.com/cxstore/cxstore/internal/msgpack"
)

// MaxSize is the size of the largest metadata that is kept.
const MaxSize = 64 << 10

// A Key names an entry of a map, which clients key by tag or by name.
type Key struct {
	Tag  uint64
	Name string
}

var metadataKey = Key{30, "context_metadata"}

// The entries of the metadata.
var (
	ClientTag  = Key{1, "client_tag"}
	Title      = Key{2, "title"}
	Labels     = Key{3, "labels"}
	Custom     = Key{4, "custom"}
	Provenance = Key{10, "provenance"}
)

func (k Key) matches(token msgpack.Token) bool {
	if tag, ok := token.Tag(); ok {
		return tag == k.Tag
	}
	return token.Kind == msgpack.String && string(token.Bytes()) == k.Name
}

// A Map is the encoding of a msgpack map. One that is nil or malformed, or is
// some other value, has no entries.
type Map []byte

// Extract returns the metadata in a payload, or nil if there is none or it is
// over MaxSize. The result points into payload.
func Extract(payload []byte) []byte {
	raw := Map(payload).Map(metadataKey)
	if len(raw) > MaxSize {
		return nil
	}
	return raw
}

// Parent returns the parent context that the provenance names, or 0.
func Parent(metadata []byte) uint64 {
	id, _ := Map(metadata).Open(Provenance).ID(ParentContext)
	return id
}

// find returns the input from the start of key's value onwards.
func (m Map) find(key Key) msgpack.Reader {
	r := msgpack.NewReader(m)
	if header := r.Next(); header.Kind == msgpack.Map {
		for range header.Len() {
			if key.matches(r.Scalar()) {
				return r
			}
			r.Skip()
		}
	}
	return msgpack.Reader{}
}

// Map returns the map under key, or nil.
func (m Map) Map(key Key) Map {
	r := m.find(key)
	if r.Peek().Kind != msgpack.Map {
		return nil
	}
	return r.Raw()
}

// Open is like Map, but spares the walk to the map's end: other bytes may
// follow it in the result, which is good only for look-ups.
func (m Map) Open(key Key) Map {
	r := m.find(key)
	return r.Rest()
}

// Text returns the string under key, if there is one.
func (m Map) Text(key Key) (text []byte, ok bool) {
	r := m.find(key)
	if token := r.Next(); token.Kind == msgpack.String {
		return token.Bytes(), true
	}
	return nil, false
}

// Texts yields the strings in the array under key.
func (m Map) Texts(key Key) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		r := m.find(key)
		header := r.Next()
		if header.Kind != msgpack.Array {
			return
		}
		for range header.Len() {
			if token := r.Scalar(); token.Kind == msgpack.String && !yield(token.Bytes()) {
				return
			}
		}
	}
}

// ID returns the id under key, written as an integer or in digits.
func (m Map) ID(key Key) (id uint64, ok bool) {
	r := m.find(key)
	return r.Next().Tag()
}
