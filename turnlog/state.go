package turnlog

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/memtable"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// A state is the store at one position of the log: a manifest's tables, under
// layers that hold the segments since. It never changes. Its layers do, but
// only in slots past its position.
type state struct {
	position uint64
	time     int64
	counts   Counts
	layers   []*layer // newest first
	tables   table.Set
	manifest *manifest
}

// A layer holds the segments from a fresh one up to the next. A checkpoint
// always ends between layers, so it frees them whole.
type layer struct {
	first   uint64
	records memtable.Table

	segmentBytes atomic.Int64
	mu           sync.Mutex
	segments     []*cas.Object // from slot first, for their inline blobs
}

func (l *layer) size() int64 { return l.records.Size() + l.segmentBytes.Load() }

func (l *layer) keep(s *segment) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.segments = append(l.segments, &cas.Object{Key: s.key(), Data: s.data})
	l.segmentBytes.Add(int64(cap(s.data)))
}

func (l *layer) segment(slot uint64) *cas.Object {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.segments[slot-l.first]
}

// memtableSize is the memory that the next checkpoints will free.
func (s *state) memtableSize() (size int64) {
	for _, l := range s.layers {
		size += l.size()
	}
	return size
}

// layersThrough returns the layers that start at or before slot.
func (s *state) layersThrough(slot uint64) []*layer {
	layers := s.layers
	for len(layers) > 0 && layers[0].first > slot {
		layers = layers[1:]
	}
	return layers
}

// recent returns the value that the layers have for key as of slot, or nil.
func (s *state) recent(key []byte, slot uint64) []byte {
	for _, l := range s.layers {
		if value, _ := l.records.Get(key, slot); value != nil {
			return value
		}
	}
	return nil
}

// peek returns key's value, or nil, provided that this is known without a request.
func (s *state) peek(key []byte) (value []byte, known bool) {
	if value := s.recent(key, s.position); value != nil {
		return value, true
	}
	return s.tables.Peek(key)
}

// get returns key's value, or nil.
func (s *state) get(ctx context.Context, key []byte) ([]byte, error) {
	if value, known := s.peek(key); known {
		return value, nil
	}
	found := s.tables.Get(ctx, [][]byte{key})[0]
	return found.Value, found.Err
}

// load decodes a record that must exist.
func (s *state) load(ctx context.Context, key []byte, code func(*codec.Coder)) error {
	value, err := s.get(ctx, key)
	if err != nil {
		return err
	}
	return decodeRecord(key, value, code)
}

// getMany is get for many keys, in as few rounds as for one.
func (s *state) getMany(ctx context.Context, keys [][]byte) []table.Found {
	found := make([]table.Found, len(keys))
	var older [][]byte
	for i, key := range keys {
		if found[i].Value = s.recent(key, s.position); found[i].Value == nil {
			older = append(older, key)
		}
	}
	if len(older) > 0 {
		stored := s.tables.Get(ctx, older)
		for i := range found {
			if found[i].Value == nil {
				found[i], stored = stored[0], stored[1:]
			}
		}
	}
	return found
}

// scanRecent returns the layers' cursors over keys of one kind.
func (s *state) scanRecent(keys kv.Range) []kv.Cursor {
	cursors := make([]kv.Cursor, len(s.layers))
	for i, l := range s.layers {
		cursors[i] = l.records.Scan(keys, s.position)
	}
	return cursors
}

// scan yields the records in a range of one kind.
func (s *state) scan(ctx context.Context, keys kv.Range) iter.Seq2[kv.Record, error] {
	return kv.Merge(slices.Concat(s.scanRecent(keys), s.tables.Scan(ctx, keys)))
}

// findBlob fills in the size and location of the blob that ref's hash names.
func (s *state) findBlob(ctx context.Context, ref *cas.Ref) error {
	key := hashKey(kindBlob, ref.Hash)
	value, err := s.get(ctx, key)
	if err != nil {
		return err
	}
	return s.resolveBlob(kv.Record{Key: key, Value: value}, ref)
}

// decodeBlob fills in ref from its record.
func decodeBlob(record kv.Record, ref *cas.Ref) error {
	ref.Hash = cas.Hash(record.Key[1:])
	if record.Value == nil {
		return fmt.Errorf("%w: %s", ErrNoBlob, ref.Hash)
	}
	c := codec.Decoder(record.Value)
	(*blobRecord)(ref).code(&c)
	return recordError(record.Key, c.Finish())
}

// resolveBlob is decodeBlob, and also finds an inline blob's segment.
func (s *state) resolveBlob(record kv.Record, ref *cas.Ref) error {
	if err := decodeBlob(record, ref); err != nil || ref.At.Home != cas.Inline {
		return err
	}
	for _, l := range s.layers {
		if value, slot := l.records.Get(record.Key, s.position); value != nil {
			ref.At.Segment = l.segment(slot)
			return nil
		}
	}
	return recordError(record.Key, codec.ErrMalformed) // no table holds an inline blob
}
