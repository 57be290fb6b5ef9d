// Package bucket is the storage interface that holds all of a store's state.
// Drivers live in subpackages; retries and metrics wrap the interface.
package bucket

import (
	"context"
	"errors"
	"iter"
)

// Outcomes that callers act on. After any other error from a write, its
// outcome is unknown: it may have landed, or may still land.
var (
	// ErrNotFound means that no object has the key.
	ErrNotFound = errors.New("no such object")
	// ErrExists means that Create found an object, perhaps its own earlier attempt.
	ErrExists = errors.New("object already exists")
	// ErrChanged means that Swap found another version or none, perhaps
	// because its own earlier attempt landed.
	ErrChanged = errors.New("object has changed")
)

// A Version identifies one content of an object, as an ETag does.
type Version string

// An Object is an entry of a listing.
type Object struct {
	Key  string
	Size int64
}

// A Bucket is a strongly consistent object store with conditional writes.
// It is safe for concurrent use, never changes the slices that it is given,
// and returns slices that the caller owns.
type Bucket interface {
	// Get returns a whole object and its version.
	Get(ctx context.Context, key string) ([]byte, Version, error)
	// GetRange returns length bytes from offset, or fewer, even none, if the
	// object ends first. The length must be positive.
	GetRange(ctx context.Context, key string, offset, length int64) ([]byte, error)
	// Create durably stores an object if the key is free.
	Create(ctx context.Context, key string, data []byte) (Version, error)
	// Swap durably replaces an object if it is still at version old.
	Swap(ctx context.Context, key string, data []byte, old Version) (Version, error)
	// List yields the objects whose keys start with prefix and, byte by byte, are
	// greater than after, which need not exist. They come in no set order. An
	// error ends the sequence.
	List(ctx context.Context, prefix, after string) iter.Seq2[Object, error]
	// Delete removes an object. A missing one is no error.
	Delete(ctx context.Context, key string) error
}
