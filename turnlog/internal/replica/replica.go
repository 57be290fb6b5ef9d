// Package replica is a frontend's copy of the store: the manifest's tables, and
// the segments since then in memory. Segments reach it from the sequencer, or by
// a replay of the log in the bucket.
package replica

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// A Replica takes each segment in two steps. It is first staged, which no reader
// sees, and then published. One role at a time drives it; anyone may call State.
type Replica struct {
	tables   table.Storage
	listener Listener

	end    format.Address    // of the last segment staged
	staged []*format.Segment // those not yet published

	mu      sync.Mutex // the sequencer adds layers while it publishes
	current atomic.Pointer[State]
}

// A Listener hears how a replica moves along the log.
type Listener interface {
	// Published is told of each segment, in order, once it can be read in shown.
	Published(shown *State, s *format.Segment)
	// Skipped is told when the replica jumps over part of the log.
	Skipped()
	// Installed is told of the tables of each new manifest.
	Installed(table.Set)
}

// New returns a replica of an empty store.
func New(tables table.Storage, listener Listener) *Replica {
	r := &Replica{tables: tables, listener: listener}
	r.current.Store(&State{Manifest: format.BlankManifest()})
	return r
}

// State returns what has been published.
func (r *Replica) State() *State { return r.current.Load() }

// Staged returns the last slot that has been staged.
func (r *Replica) Staged() uint64 { return r.end.Slot }

// change replaces the current state with an edited copy.
func (r *Replica) change(edit func(*State)) *State {
	r.mu.Lock()
	defer r.mu.Unlock()
	next := *r.State()
	edit(&next)
	r.current.Store(&next)
	return &next
}

// LayerFor returns the layer to which a new segment's records belong.
func (r *Replica) LayerFor(s *format.Segment) *Layer {
	if layers := r.State().layers; len(layers) > 0 && !s.Fresh {
		return layers[0]
	}
	fresh := &Layer{first: s.Slot}
	r.change(func(next *State) { next.layers = append([]*Layer{fresh}, next.layers...) })
	return fresh
}

// Stage adds the next segment of the log, which DecodeSegment has checked.
func (r *Replica) Stage(s *format.Segment) {
	l := r.LayerFor(s)
	_ = s.EachRecord(func(record kv.Record) { l.Add(s.Slot, []kv.Record{record}) })
	r.StageBuilt(s, l)
}

// StageBuilt adds the next segment, whose records are in l already.
func (r *Replica) StageBuilt(s *format.Segment, l *Layer) {
	l.keep(s)
	r.staged = append(r.staged, s)
	r.end = s.Address
}

// Publish shows what is staged, through a position that a sequencer has reached
// after waiting out all older leases. Showing more could let a later read,
// elsewhere, go back in time.
func (r *Replica) Publish(position uint64) {
	count := 0
	for count < len(r.staged) && r.staged[count].Slot <= position {
		count++
	}
	if count == 0 {
		return
	}
	shown := r.change(func(next *State) { next.Mark = r.staged[count-1].End() })
	for _, s := range r.staged[:count] {
		r.listener.Published(shown, s)
	}
	r.staged = slices.Delete(r.staged, 0, count)
}

// Install moves onto a manifest's tables, and frees the layers that they cover.
// A replica that has not staged that far jumps there. written is a table of m's
// that is open already, if any.
func (r *Replica) Install(m *format.Manifest, written ...*table.Table) {
	if m.Counter < r.State().Manifest.Counter {
		return
	}
	r.Publish(m.Covered.Slot)
	behind := r.end.Slot < m.Covered.Slot
	if r.end.Slot <= m.Covered.Slot {
		r.end = m.Covered
	}
	installed := r.change(func(next *State) {
		next.Manifest, next.Tables = m, r.tables.OpenSet(m.Tables, slices.Concat(next.Tables, written))
		covered := len(next.layersThrough(m.Covered.Slot))
		next.layers = slices.Clone(next.layers[:len(next.layers)-covered])
		if behind {
			next.Mark = m.End()
		}
	})
	if behind {
		r.listener.Skipped()
	}
	r.listener.Installed(installed.Tables)
}

// ForgetUnstaged drops the records of segments that a deposed sequencer built
// but never saw land. Those that did land will come back through the log.
func (r *Replica) ForgetUnstaged() {
	kept := r.change(func(next *State) { next.layers = next.layersThrough(r.end.Slot) })
	if len(kept.layers) > 0 {
		kept.layers[0].records.Truncate(r.end.Slot)
	}
}
