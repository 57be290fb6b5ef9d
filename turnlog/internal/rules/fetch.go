package rules

import (
	"context"
	"errors"
	"maps"
	"sync"

	"github.com/cxstore/cxstore/cas"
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
	// walks are the roots of snapshots that must be whole.
	walks []cas.Hash
}

// Any reports whether anything is.
func (m *Missing) Any() bool { return len(m.keys)+len(m.witnesses)+len(m.walks) > 0 }

// Fetched answers what was missing, while the tables hold the same.
type Fetched struct {
	tables    contents
	values    map[string]table.Found
	witnesses map[format.Place]search
	walks     map[cas.Hash]walk // these outlast a checkpoint
	failed    bool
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
func (f *Fetched) Failed() bool { return f.failed }

// keeps reports whether an outcome is worth keeping, as it is not if a merge has overtaken it.
func (f *Fetched) keeps(err error, from *replica.Replica) bool {
	f.failed = f.failed || errors.Is(err, model.ErrUnavailable)
	return !from.State().Outlived(err)
}

// Fetch reads what a decision found missing, and adds what of in.Fetched still holds.
// Of the rest of in, it needs only Now, KeyWindow and Blobs.
func Fetch(ctx context.Context, from *replica.Replica, missing Missing, in Situation) *Fetched {
	in.State = from.State()
	result := &Fetched{
		tables: contentsOf(in.State), values: make(map[string]table.Found, len(missing.keys)),
		witnesses: make(map[format.Place]search), walks: make(map[cas.Hash]walk),
	}
	if in.Fetched != nil {
		maps.Copy(result.walks, in.Fetched.walks)
	}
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
				if result.keeps(found[i].Err, from) {
					result.values[string(key)] = found[i]
				}
			}
		})
	}
	group.Wait()
	for _, at := range missing.witnesses {
		if witness, err := holds.Find(ctx, in.State, at); result.keeps(err, from) {
			result.witnesses[at] = search{witness, in.State.Position, err}
		}
	}
	for _, root := range missing.walks {
		if found := walkSnapshot(ctx, in.State, in.Blobs, root); result.keeps(found.err, from) {
			result.walks[root] = found
		}
	}
	return result
}
