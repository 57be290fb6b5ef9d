package cas

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
)

// MaxSize is the size of the largest blob.
const MaxSize = 64 << 20

// Reasons for which Inflate refuses a frame.
var (
	ErrBadFrame  = errors.New("not valid zstd")
	ErrWrongSize = errors.New("length mismatch")
)

// A Blob is bytes whose hash has been computed. Its zero value is the empty blob.
type Blob struct {
	hash  Hash
	data  []byte
	frame []byte // data as zstd, if it came that way
}

var emptyHash = Sum(nil)

// NewBlob hashes data and keeps it: the caller must never change it again.
func NewBlob(data []byte) Blob { return Blob{hash: Sum(data), data: data} }

// Inflate returns the blob that frame compresses, which must have size bytes.
// It allocates that size and no more, whatever the frame claims.
func Inflate(frame []byte, size int) (Blob, error) {
	data, err := decompress(frame, size, nil)
	if err != nil {
		return Blob{}, err
	}
	blob := NewBlob(data)
	if len(frame) > 0 && len(frame) < size { // otherwise it is padded, or ours is as good
		blob.frame = bytes.Clone(frame)
	}
	return blob, nil
}

// Hash returns the blob's name.
func (b Blob) Hash() Hash {
	if len(b.data) == 0 {
		return emptyHash
	}
	return b.hash
}

// Size returns the number of bytes.
func (b Blob) Size() int { return len(b.data) }

// Bytes returns the bytes, which are read-only.
func (b Blob) Bytes() []byte { return b.data }

// Frame returns the bytes as zstd, compressing them if they did not come that way.
func (b Blob) Frame() []byte {
	if b.frame != nil {
		return b.frame
	}
	return Compress(b.data)
}

// Check returns why a zstd frame is not the blob that r names, or nil.
func (r *Ref) Check(frame []byte) error {
	buffer, _ := scratch.Get().(*[]byte)
	defer scratch.Put(buffer)
	if r.Size <= maxScratch {
		*buffer = slices.Grow((*buffer)[:0], int(r.Size))
	}
	_, err := open(frame, r, *buffer)
	return err
}

// open returns the bytes of a stored frame, if they are the blob that ref names.
// buffer may be nil.
func open(frame []byte, ref *Ref, buffer []byte) ([]byte, error) {
	data, err := decompress(frame, int(ref.Size), buffer)
	if err != nil {
		return nil, errors.New("blob " + ref.Hash.String() + ": " + err.Error()) // unwrapped: it is no client's mistake
	}
	if found := Sum(data); found != ref.Hash {
		return nil, fmt.Errorf("blob %s: the bytes hash to %s", ref.Hash, found)
	}
	return data, nil
}
