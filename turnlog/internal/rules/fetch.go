package rules

import (
	"context"
	"errors"
	"maps"
	"sync"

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

// Fetch reads from the tables the keys that a decision found missing, and adds those
// of in.Fetched that still hold. Of the rest of in, it needs only Now and KeyWindow.
func Fetch(ctx context.Context, from *replica.Replica, keys [][]byte, in Situation) *Fetched {
	in.State = from.State()
	result := &Fetched{in.State.Manifest.Covered.Slot, make(map[string]table.Found, len(keys))}
	if in.Fetched.holdsFor(in.State) {
		maps.Copy(result.values, in.Fetched.values)
	}
	byKind := make(map[byte][][]byte)
	for _, key := range keys {
		byKind[key[0]] = append(byKind[key[0]], key)
	}
	var mu sync.Mutex
	var group sync.WaitGroup
	for kind, keys := range byKind {
		group.Go(func() {
			found := in.tablesFor(kind).Get(ctx, keys)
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
