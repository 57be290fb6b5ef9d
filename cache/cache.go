// Package cache keeps immutable values of several types under one byte budget.
//
// Ristretto may drop a Set, and of two Sets may keep the older. So a value must
// never change under its key, and nothing may depend on finding it again.
package cache

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/dgraph-io/ristretto/v2"
)

const (
	// entryOverhead is what ristretto's maps spend on each entry, roughly.
	entryOverhead = 192
	// bytesPerCounter gives about ten frequency counters to a typical entry.
	bytesPerCounter = 512
)

// A Cache is a byte budget. It is safe for concurrent use.
type Cache struct {
	hits, misses atomic.Uint64

	mu     sync.RWMutex // ristretto's Close must not race with its other methods
	values *ristretto.Cache[[]byte, any]

	loads loads
}

// New returns a cache of the given size. One of size 0 keeps nothing.
func New(bytes int64) (*Cache, error) {
	if bytes <= 0 {
		return &Cache{}, nil
	}
	values, err := ristretto.NewCache(&ristretto.Config[[]byte, any]{
		NumCounters:        max(bytes/bytesPerCounter, 1024),
		MaxCost:            bytes,
		BufferItems:        64,
		IgnoreInternalCost: true,
	})
	if err != nil {
		return nil, fmt.Errorf("make a cache of %d bytes: %w", bytes, err)
	}
	return &Cache{values: values}, nil
}

// Close frees the cache, which then keeps nothing.
func (c *Cache) Close() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.values.Close()
	c.values = nil
}

// Stats counts a cache's use.
type Stats struct {
	Hits, Misses uint64
	Bytes        int64
}

// Stats returns the counts since New.
func (c *Cache) Stats() Stats {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return Stats{c.hits.Load(), c.misses.Load(), c.values.MaxCost() - c.values.RemainingCost()}
}

// Settle waits until earlier Sets have been admitted or dropped. After a miss,
// it makes sure that the next read is warm.
func (c *Cache) Settle() {
	c.mu.RLock()
	defer c.mu.RUnlock()
	c.values.Wait()
}

// Typed is the part of a cache that holds values of type V.
type Typed[V any] struct{ cache *Cache }

// Of returns c's values of type V. All types share one space of keys.
func Of[V any](c *Cache) Typed[V] { return Typed[V]{c} }

// Get returns the value under key, if the cache still has it.
func (t Typed[V]) Get(key []byte) (V, bool) {
	t.cache.mu.RLock()
	found, _ := t.cache.values.Get(key)
	t.cache.mu.RUnlock()
	value, ok := found.(V)
	if ok {
		t.cache.hits.Add(1)
	}
	return value, ok
}

// Set offers the cache a value that takes size bytes of memory.
func (t Typed[V]) Set(key []byte, value V, size int) {
	t.cache.mu.RLock()
	defer t.cache.mu.RUnlock()
	t.cache.values.Set(key, value, int64(size)+entryOverhead)
}
