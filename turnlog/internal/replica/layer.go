package replica

import (
	"sync"
	"sync/atomic"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/memtable"
)

// A Layer holds the segments from a fresh one up to the next. A checkpoint
// always ends between layers, so it frees them whole.
type Layer struct {
	first   uint64
	records memtable.Table

	segmentBytes atomic.Int64
	mu           sync.Mutex
	segments     []*cas.Object // from slot first, for their inline blobs
}

// Add takes in the records of a slot that is being built. Later decisions see
// them at once, and readers only when that slot is published.
func (l *Layer) Add(slot uint64, records []kv.Record) { l.records.Add(slot, records) }

func (l *Layer) size() int64 { return l.records.Size() + l.segmentBytes.Load() }

func (l *Layer) keep(s *format.Segment) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.segments = append(l.segments, &cas.Object{Key: s.Key(), Data: s.Data})
	l.segmentBytes.Add(int64(cap(s.Data)))
}

func (l *Layer) segment(slot uint64) *cas.Object {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.segments[slot-l.first]
}
