package cas

import (
	"bytes"
	"cmp"

	"github.com/cxstore/cxstore/internal/codec"
)

// A Ref names a blob and, if known, says where it lies.
type Ref struct {
	Hash Hash
	Size uint32
	At   Location `json:"-"`
}

// A Home is a kind of place for a blob.
type Home uint8

// The values are stored.
const (
	Unknown Home = iota // ask the index
	Loose               // in an object of its own
	Packed              // in a pack
	Inline              // in a log segment, until the next checkpoint
)

// A Location is where a blob's zstd frame lies.
type Location struct {
	Home           Home
	Offset, Length uint32 // of the frame in its object
	Pack           Hash
	// Generation is in the object's key, unless it is 0. See [Store.In].
	Generation uint32
	// Segment is the object that holds an Inline frame. It is not stored.
	Segment *Object
}

// An Object is an object of the bucket that is held in memory.
type Object struct {
	Key  string
	Data []byte
}

// InMemory returns the location of a frame that is in no object yet, for [Store.PutPack].
func InMemory(frame []byte) Location {
	return Location{Home: Inline, Length: uint32(len(frame)), Segment: &Object{Data: frame}}
}

// Key returns the key of the object that holds the blob.
func (r *Ref) Key() string {
	switch {
	case r.At.Home == Packed:
		return r.At.packKey()
	case r.At.Segment != nil:
		return r.At.Segment.Key
	}
	return r.looseKey()
}

// withGeneration marks a stored Home that a generation follows.
const withGeneration Home = 4

// Code encodes or decodes the location.
func (l *Location) Code(c *codec.Coder) {
	form := l.Home
	if l.Generation != 0 {
		form += withGeneration
	}
	codec.Uint(c, &form)
	if form == Loose+withGeneration || form == Packed+withGeneration {
		form -= withGeneration
		codec.Uint(c, &l.Generation)
	} else if c.Decoding() {
		l.Generation = 0
	}
	if c.Decoding() {
		l.Home = form
	}
	switch form {
	case Unknown:
		return
	case Loose:
	case Packed:
		c.Fixed(l.Pack[:])
		codec.Uint(c, &l.Offset)
	case Inline:
		codec.Uint(c, &l.Offset)
	default:
		c.Fail(codec.Newer("kind %d of blob location", l.Home))
	}
	codec.Uint(c, &l.Length)
}

// Compare orders locations so that neighbours in a pack follow each other.
func (l *Location) Compare(other *Location) int {
	return cmp.Or(bytes.Compare(l.Pack[:], other.Pack[:]), cmp.Compare(l.Generation, other.Generation), cmp.Compare(l.Offset, other.Offset))
}

// Frame returns an Inline blob's frame, or what its segment has of it.
func (l *Location) Frame() []byte { return clip(l.Segment.Data, int64(l.Offset), int64(l.Length)) }

func (l *Location) end() int64 { return int64(l.Offset) + int64(l.Length) }

// clip returns the part of a range that lies within data.
func clip(data []byte, offset, length int64) []byte {
	size := int64(len(data))
	return data[min(offset, size):min(offset+length, size)]
}
