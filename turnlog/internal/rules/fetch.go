package rules

import (
	"context"
	"errors"
	"maps"
	"sync"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/holds"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// Missing is what a decision needs from the bucket.
type Missing struct {
	keys [][]byte
	// witnesses are wanted for turns that their writers do not hold.
	witnesses []format.Place
}

// Any reports whether anything is.
func (m *Missing) Any() bool { return len(m.keys)+len(m.witnesses) > 0 }

// Fetched answers what was missing, while the tables hold the same.
type Fetched struct {
	tables    contents
	values    map[string]table.Found
	witnesses map[format.Place]search
}

// contents changes with a checkpoint, which may move newer values out of the layers,
// and with an erasure. A merge leaves it alone.
type contents struct {
	covered uint64
	rewrite table.ID
}

func contentsOf(s *replica.State) contents {
	return contents{s.Manifest.Covered.Slot, s.Manifest.Erasure.Rewrite.Table}
}

// A search is the outcome of one for a witness, at a position of the log.
type search struct {
	witness  *holds.Witness
	position uint64
	err      error
}

func (f *Fetched) holdsFor(s *replica.State) bool { return f != nil && f.tables == contentsOf(s) }

// Failed reports whether the bucket left anything unanswered.
func (f *Fetched) Failed() bool {
	for _, found := range f.values {
		if errors.Is(found.Err, model.ErrUnavailable) {
			return true
		}
	}
	for _, found := range f.witnesses {
		if errors.Is(found.err, model.ErrUnavailable) {
			return true
		}
	}
	return false
}

// Fetch reads what a decision found missing, and adds what of in.Fetched still holds.
// Of the rest of in, it needs only Now and KeyWindow.
func Fetch(ctx context.Context, from *replica.Replica, missing Missing, in Situation) *Fetched {
	in.State = from.State()
	result := &Fetched{contentsOf(in.State), make(map[string]table.Found, len(missing.keys)), make(map[format.Place]search)}
	if in.Fetched.holdsFor(in.State) {
		maps.Copy(result.values, in.Fetched.values)
		maps.Copy(result.witnesses, in.Fetched.witnesses)
	}
	byKind := make(map[byte][][]byte)
	for _, key := range missing.keys {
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
	for _, at := range missing.witnesses {
		if witness, err := holds.Find(ctx, in.State, at); !from.State().Outlived(err) {
			result.witnesses[at] = search{witness, in.State.Position, err}
		}
	}
	group.Wait()
	return result
}
