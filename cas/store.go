package cas

import (
	"bytes"
	"context"
	"errors"

	"github.com/cxstore/cxstore/cache"
	"github.com/cxstore/cxstore/internal/bucket"
)

// A Store reads and writes the blobs of a bucket, through a cache.
// It has no index: a blob is found by its [Ref].
type Store struct {
	bucket     bucket.Bucket
	cache      *cache.Cache
	blobs      cache.Typed[[]byte]
	generation uint32
}

// NewStore returns the blob store of b.
func NewStore(b bucket.Bucket, c *cache.Cache) *Store {
	return &Store{bucket: b, cache: c, blobs: cache.Of[[]byte](c)}
}

// In returns a store that puts its objects in a generation. The same bytes have
// another key in each, so deleting an old copy, however late, never harms a new one.
func (s *Store) In(generation uint32) *Store {
	if generation == s.generation {
		return s
	}
	in := *s
	in.generation = generation
	return &in
}

// Remember offers a blob to the cache, because what is written is soon read.
func (s *Store) Remember(blob Blob) {
	hash := blob.Hash()
	s.blobs.Set(hash[:], blob.data, cap(blob.data))
}

// Cached returns a blob's bytes if the cache has them. They are read-only.
func (s *Store) Cached(hash *Hash) ([]byte, bool) { return s.blobs.Get(hash[:]) }

// PutLoose gives a blob an object of its own, and returns where it lies.
// An object that is there already is kept if it is sound, and replaced if not.
func (s *Store) PutLoose(ctx context.Context, ref Ref, frame []byte) (Location, error) {
	ref.At = Location{Home: Loose, Length: uint32(len(frame)), Generation: s.generation}
	return ref.At, s.put(ctx, ref.looseKey(), frame, func(found []byte) bool { return ref.Check(found) == nil })
}

// put stores an object that is named by its content. Callers go on to rely on
// an object that exists, so it must be the same bytes, or others that are sound.
func (s *Store) put(ctx context.Context, key string, data []byte, sound func([]byte) bool) error {
	for swept := false; ; {
		if _, err := s.bucket.Create(ctx, key, data); !errors.Is(err, bucket.ErrExists) {
			return err
		}
		found, version, err := s.bucket.Get(ctx, key)
		if errors.Is(err, bucket.ErrNotFound) && !swept { // by an erasure, just now
			swept = true
			continue
		}
		if err != nil || bytes.Equal(found, data) || sound(found) {
			return err
		}
		if _, err := s.bucket.Swap(ctx, key, data, version); !errors.Is(err, bucket.ErrChanged) {
			return err
		}
	}
}
