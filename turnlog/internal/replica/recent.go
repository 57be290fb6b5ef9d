package replica

import (
	"iter"
	"math"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// These read the layers alone, and so never wait.

// recent returns the value that the layers have for key as of slot, or nil.
func (s *State) recent(key []byte, slot uint64) []byte {
	for _, l := range s.layers {
		if value, _ := l.records.Get(key, slot); value != nil {
			return value
		}
	}
	return nil
}

// Committed returns the layers' value for key at the state's position, or nil.
func (s *State) Committed(key []byte) []byte { return s.recent(key, s.Position) }

// Decided returns the layers' last value for key, committed or not, or nil.
// Only the sequencer may rely on it.
func (s *State) Decided(key []byte) []byte { return s.recent(key, math.MaxUint64) }

// DecidedLately reports whether the newest layer has key, committed or not.
func (s *State) DecidedLately(key []byte) bool {
	if len(s.layers) == 0 {
		return false
	}
	value, _ := s.layers[0].records.Get(key, math.MaxUint64)
	return value != nil
}

func (s *State) layerCursors(keys kv.Range) []kv.Cursor {
	cursors := make([]kv.Cursor, len(s.layers))
	for i, l := range s.layers {
		cursors[i] = l.records.Scan(keys, s.Position)
	}
	return cursors
}

// Recent yields the layers' records of one kind, in key order.
func (s *State) Recent(kind byte) iter.Seq2[kv.Record, error] {
	return kv.Merge(s.layerCursors(format.AllOf(kind)))
}

// CountRecent returns at least the number of records that Recent yields.
func (s *State) CountRecent(kind byte) (count int) {
	for _, l := range s.layers {
		count += l.records.Len(kind)
	}
	return count
}

// RecentBlobs yields the blobs that the layers record, once for each layer.
func (s *State) RecentBlobs() iter.Seq2[cas.Ref, error] {
	return func(yield func(cas.Ref, error) bool) {
		for _, l := range s.layers {
			for record, slot := range l.records.Written(format.AllOf(format.KindBlob), s.Position) {
				var ref cas.Ref
				err := format.DecodeBlob(record, &ref)
				if ref.At.Home == cas.Inline {
					ref.At.Segment = l.segment(slot)
				}
				if !yield(ref, err) {
					return
				}
			}
		}
	}
}

// A Change is what the layers have of a context that is visible, or deleted.
type Change struct {
	ID   model.ContextID
	Head format.HeadRecord
	// Origin is that record's value, or nil if it has not changed. It never does alone.
	Origin []byte
}

// Activity is the context's present place in the index by activity.
func (c *Change) Activity() format.Activity {
	return format.Activity{Time: c.Head.Active, Context: c.ID}
}

// RecentChanges returns those in the layers, highest first.
func (s *State) RecentChanges() ([]Change, error) {
	var changes []Change
	for record, err := range s.Recent(format.KindContext) {
		if err != nil {
			return nil, err
		}
		id, part := format.ParseContextKey(record.Key)
		if last := len(changes) - 1; part == format.PartOrigin && last >= 0 && changes[last].ID == id {
			changes[last].Origin = record.Value
		} else if part == format.PartHead {
			change := Change{ID: id}
			if err := change.Head.Decode(record.Key, record.Value); err != nil {
				return nil, err
			}
			if !change.Head.Hidden || change.Head.Deleted != 0 {
				changes = append(changes, change)
			}
		}
	}
	return changes, nil
}

// FirstRecentDeletion returns the time of the layers' first, if they have one.
func (s *State) FirstRecentDeletion() time.Time {
	for record, err := range s.Recent(format.KindDeletion) {
		if err == nil { // layers are in memory, and give none
			first, _ := format.DecodeDeletion(record) // a checksum has covered it
			return first.Time.UTC()
		}
	}
	return time.Time{}
}
