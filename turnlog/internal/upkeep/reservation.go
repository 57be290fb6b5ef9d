package upkeep

import (
	"context"
	"errors"
	"iter"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/table"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

// errGaveWay ends a merge of tables that an erasure is going to rewrite.
var errGaveWay = errors.New("gave way to an erasure")

// A reservation keeps merges off the oldest tables, while an erasure rewrites those.
type reservation struct {
	changed wait.Signal
	// clearing stops every merge, until the tables are chosen.
	clearing atomic.Bool

	mu     sync.Mutex
	merges int
	held   bool
	tables int // counted from the oldest
}

// free returns the tables that may be merged.
func (r *reservation) free(current func() *replica.State) table.Set {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.freeLocked(current().Tables)
}

func (r *reservation) freeLocked(tables table.Set) table.Set {
	if r.clearing.Load() {
		return nil
	}
	return tables[:max(len(tables)-r.tables, 0)]
}

// beginMerge reports whether a run is still free. If so, endMerge must follow.
func (r *reservation) beginMerge(run table.Set, current func() *replica.State) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Contains(r.freeLocked(current().Tables), run[len(run)-1]) {
		return false
	}
	r.merges++
	return true
}

func (r *reservation) endMerge() {
	r.mu.Lock()
	r.merges--
	r.mu.Unlock()
	r.changed.Raise()
}

// untilCleared cuts a merge's records short when an erasure wants its tables.
func (r *reservation) untilCleared(records iter.Seq2[kv.Record, error]) iter.Seq2[kv.Record, error] {
	return func(yield func(kv.Record, error) bool) {
		for record, err := range records {
			if r.clearing.Load() {
				err = errGaveWay
			}
			if !yield(record, err) {
				return
			}
		}
	}
}

// clear returns when no merge runs, and lets none begin before hold or release.
func (r *reservation) clear(ctx context.Context) error {
	r.clearing.Store(true)
	r.changed.Until(ctx, func() bool { return !r.merging() })
	return context.Cause(ctx)
}

func (r *reservation) hold(tables int) { r.set(true, tables) }

func (r *reservation) release() { r.set(false, 0) }

func (r *reservation) set(held bool, tables int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.held, r.tables = held, tables
	r.clearing.Store(false)
}

func (r *reservation) isHeld() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.held
}

func (r *reservation) merging() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.merges > 0
}
