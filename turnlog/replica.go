package turnlog

import (
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// A replica is a frontend's copy of the store. A segment is first staged, which
// no reader sees, and then published. One role at a time drives it.
type replica struct {
	storage table.Storage
	// published is told of each segment, in order, once it can be read.
	published func(*state, *segment)
	// skipped is told when the replica jumps over part of the log.
	skipped func()

	end    address    // of the last segment staged
	staged []*segment // those not yet published

	mu      sync.Mutex // the sequencer adds layers while it publishes
	current atomic.Pointer[state]
}

func newReplica(storage table.Storage) *replica {
	r := &replica{storage: storage, published: func(*state, *segment) {}, skipped: func() {}}
	r.current.Store(&state{manifest: blankManifest()})
	return r
}

func (r *replica) state() *state { return r.current.Load() }

// change replaces the current state with an edited copy.
func (r *replica) change(edit func(*state)) *state {
	r.mu.Lock()
	defer r.mu.Unlock()
	next := *r.state()
	edit(&next)
	r.current.Store(&next)
	return &next
}

// layerFor returns the layer to which a new segment's records belong.
func (r *replica) layerFor(s *segment) *layer {
	if layers := r.state().layers; len(layers) > 0 && !s.Fresh {
		return layers[0]
	}
	fresh := &layer{first: s.Slot}
	r.change(func(next *state) { next.layers = append([]*layer{fresh}, next.layers...) })
	return fresh
}

// stage adds the next segment of the log, which decodeSegment has checked.
func (r *replica) stage(s *segment) {
	l := r.layerFor(s)
	_ = s.eachRecord(func(record kv.Record) { l.records.Add(s.Slot, []kv.Record{record}) })
	r.stageBuilt(s, l)
}

// stageBuilt adds the next segment, whose records are in l already.
func (r *replica) stageBuilt(s *segment, l *layer) {
	l.keep(s)
	r.staged = append(r.staged, s)
	r.end = s.address
}

// publish shows what is staged, through a position that a sequencer has reached
// after waiting out all older leases. Showing more could let a later read,
// elsewhere, go back in time.
func (r *replica) publish(position uint64) {
	count := 0
	for count < len(r.staged) && r.staged[count].Slot <= position {
		count++
	}
	if count == 0 {
		return
	}
	last := r.staged[count-1]
	shown := r.change(func(next *state) { next.position, next.time, next.counts = last.Slot, last.Time, last.Counts })
	for _, s := range r.staged[:count] {
		r.published(shown, s)
	}
	r.staged = slices.Delete(r.staged, 0, count)
}

// install moves onto a manifest's tables, and frees the layers that they cover.
// A replica that has not staged that far jumps there. written is a table of m's
// that is open already, if any.
func (r *replica) install(m *manifest, written ...*table.Table) {
	if m.Counter < r.state().manifest.Counter {
		return
	}
	r.publish(m.Covered.Slot)
	behind := r.end.Slot < m.Covered.Slot
	if r.end.Slot <= m.Covered.Slot {
		r.end = m.Covered
	}
	r.change(func(next *state) {
		open := slices.Concat(next.tables, written)
		next.manifest, next.tables = m, make(table.Set, len(m.Tables))
		for i, info := range m.Tables {
			if at := slices.IndexFunc(open, func(t *table.Table) bool { return t.ID == info.ID }); at >= 0 {
				next.tables[i] = open[at]
			} else {
				next.tables[i] = r.storage.Open(info)
			}
		}
		covered := len(next.layersThrough(m.Covered.Slot))
		next.layers = slices.Clone(next.layers[:len(next.layers)-covered])
		if behind {
			next.position, next.time, next.counts = m.Covered.Slot, m.Time, m.Counts
		}
	})
	if behind {
		r.skipped()
	}
}

// forgetUnstaged drops the records of segments that a deposed sequencer built
// but never saw land. Those that did land will come back through the log.
func (r *replica) forgetUnstaged() {
	kept := r.change(func(next *state) { next.layers = next.layersThrough(r.end.Slot) })
	if len(kept.layers) > 0 {
		kept.layers[0].records.Truncate(r.end.Slot)
	}
}
