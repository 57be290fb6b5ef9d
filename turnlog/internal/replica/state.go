package replica

import (
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// A State is the store at one position of the log: a manifest's tables, under
// layers that hold the segments since. It never changes. Its layers do, but
// only in slots past its position.
type State struct {
	format.Mark
	Tables   table.Set
	Manifest *format.Manifest

	layers []*Layer // newest first
}

// At returns the state at an earlier position, which the tables must not have passed.
func (s *State) At(mark format.Mark) *State {
	return &State{mark, s.Tables, s.Manifest, s.layersThrough(mark.Position)}
}

// Checkpointed returns the state of the tables alone.
func (s *State) Checkpointed() *State { return s.At(s.Manifest.End()) }

// layersThrough returns the layers that start at or before slot.
func (s *State) layersThrough(slot uint64) []*Layer {
	layers := s.layers
	for len(layers) > 0 && layers[0].first > slot {
		layers = layers[1:]
	}
	return layers
}

// Uncovered counts the segments that are in no table yet.
func (s *State) Uncovered() uint64 { return s.Position - s.Manifest.Covered.Slot }

// Unindexed is about how many contexts a search has to read for want of an index.
func (s *State) Unindexed() uint64 { return min(uint64(s.Manifest.Index.Lacks()), s.Counts.Contexts) }

// MemtableSize is the memory that the next checkpoints will free.
func (s *State) MemtableSize() (size int64) {
	for _, l := range s.layers {
		size += l.size()
	}
	return size
}

// Peek returns key's value, or nil, provided that this is known without a request.
func (s *State) Peek(key []byte) (value []byte, known bool) {
	if value := s.recent(key, s.Position); value != nil {
		return value, true
	}
	return s.Tables.Peek(key)
}

// Get returns key's value, or nil.
func (s *State) Get(ctx context.Context, key []byte) ([]byte, error) {
	if value, known := s.Peek(key); known {
		return value, nil
	}
	found := s.Tables.Get(ctx, [][]byte{key})[0]
	return found.Value, found.Err
}

// Load decodes a record that must exist.
func (s *State) Load(ctx context.Context, key []byte, code func(*codec.Coder)) error {
	value, err := s.Get(ctx, key)
	if err != nil {
		return err
	}
	return format.DecodeRecord(key, value, code)
}

// GetMany is Get for many keys, in as few rounds as for one.
func (s *State) GetMany(ctx context.Context, keys [][]byte) []table.Found {
	found := make([]table.Found, len(keys))
	var older [][]byte
	for i, key := range keys {
		if found[i].Value = s.recent(key, s.Position); found[i].Value == nil {
			older = append(older, key)
		}
	}
	if len(older) > 0 {
		stored := s.Tables.Get(ctx, older)
		for i := range found {
			if found[i].Value == nil {
				found[i], stored = stored[0], stored[1:]
			}
		}
	}
	return found
}

// Scan yields the records in a range of one kind.
func (s *State) Scan(ctx context.Context, keys kv.Range) iter.Seq2[kv.Record, error] {
	return kv.Merge(slices.Concat(s.layerCursors(keys), s.Tables.Scan(ctx, keys)))
}

// Stream is Scan for a long range. It leaves the cache alone.
func (s *State) Stream(ctx context.Context, keys kv.Range) iter.Seq2[kv.Record, error] {
	return kv.Merge(slices.Concat(s.layerCursors(keys), s.Tables.StreamRange(ctx, keys)))
}

// Stratum returns cursors over the nth layer from the newest, or over the tables
// if n is the first past the layers. After those, ok is false.
func (s *State) Stratum(ctx context.Context, n int, keys kv.Range, buffer []kv.Cursor) (cursors []kv.Cursor, ok bool) {
	switch {
	case n < len(s.layers):
		return append(buffer, s.layers[n].records.Scan(keys, s.Position)), true
	case n == len(s.layers):
		return s.Tables.ScanWhole(ctx, keys), true
	}
	return nil, false
}

// ResolveBlob is [format.DecodeBlob], and also finds an inline blob's segment.
func (s *State) ResolveBlob(record kv.Record, ref *cas.Ref) error {
	if err := format.DecodeBlob(record, ref); err != nil || ref.At.Home != cas.Inline {
		return err
	}
	for _, l := range s.layers {
		if value, slot := l.records.Get(record.Key, s.Position); value != nil {
			ref.At.Segment = l.segment(slot)
			return nil
		}
	}
	return format.RecordError(record.Key, codec.ErrMalformed) // no table holds an inline blob
}

// Outlived reports whether err is about a table that is gone because it is no
// longer needed, which a read of this state would not meet.
func (s *State) Outlived(err error) bool {
	id, damaged := table.Damaged(err)
	return damaged && errors.Is(err, table.ErrGone) &&
		!slices.ContainsFunc(s.Tables, func(t *table.Table) bool { return t.ID == id })
}

// Unsettled reports whether the records may have anything that is deleted. If
// not, every turn in them lives, just as its record says.
func (s *State) Unsettled() bool { return s.Counts.Deletions > s.Manifest.Erasure.Dropped }

// MayHold is false if the state has no record of a kind, and that is known without a request.
func (s *State) MayHold(kind byte) bool { return s.CountRecent(kind) > 0 || s.Tables.MayHold(kind) }

// Backlog makes no request.
func (s *State) Backlog() model.Backlog {
	erasure := &s.Manifest.Erasure
	b := model.Backlog{Deletions: s.Counts.Deletions - erasure.Swept, Since: erasure.Since}
	if b.Deletions > 0 && b.Since.IsZero() {
		b.Since = s.FirstRecentDeletion()
	}
	return b
}
