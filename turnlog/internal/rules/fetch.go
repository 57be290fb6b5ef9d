package rules

import (
	"context"
	"errors"
	"maps"
	"sync"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// Fetched is what the tables had for some keys when they covered a slot.
type Fetched struct {
	covered uint64
	values  map[string]table.Found
}

// holdsFor is false after a checkpoint, which may have moved newer values out of the layers.
func (f *Fetched) holdsFor(s *replica.State) bool {
	return f != nil && f.covered == s.Manifest.Covered.Slot
}

// Failed reports whether the bucket left a key unanswered.
func (f *Fetched) Failed() bool {
	for _, found := range f.values {
		if errors.Is(found.Err, model.ErrUnavailable) {
			return true
		}
	}
	return false
}

// Fetch reads from the tables the keys that a decision found missing, and adds
// those of earlier that still hold. earlier may be nil. Idempotency keys from
// before keysSince, in Unix microseconds, are of no interest.
func Fetch(ctx context.Context, from *replica.Replica, keys [][]byte, earlier *Fetched, keysSince int64) *Fetched {
	current := from.State()
	result := &Fetched{current.Manifest.Covered.Slot, make(map[string]table.Found, len(keys))}
	if earlier.holdsFor(current) {
		maps.Copy(result.values, earlier.values)
	}
	byKind := make(map[byte][][]byte)
	for _, key := range keys {
		byKind[key[0]] = append(byKind[key[0]], key)
	}
	var mu sync.Mutex
	var group sync.WaitGroup
	for kind, keys := range byKind {
		group.Go(func() {
			found := tablesFor(current.Tables, kind, keysSince).Get(ctx, keys)
			mu.Lock()
			defer mu.Unlock()
			for i, key := range keys {
				if !from.State().Outlived(found[i].Err) {
					result.values[string(key)] = found[i]
				}
			}
		})
	}
	group.Wait()
	return result
}

// tablesFor leaves out the tables that are too old to matter to a kind.
func tablesFor(tables table.Set, kind byte, keysSince int64) table.Set {
	if kind == format.KindKey {
		return tables.Since(keysSince)
	}
	return tables
}
