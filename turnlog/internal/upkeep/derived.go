package upkeep

import (
	"bytes"
	"cmp"
	"context"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/index"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// derived is the records that a checkpoint works out from the contexts that have
// changed. Doing that here spares every write some records, and some reads.
type derived struct {
	activity, deadlines, postings []kv.Record
	// index is what the manifest must say with them.
	index format.Index
}

func (c *Crew) derive(ctx context.Context, frozen *replica.State) (*derived, error) {
	changes, err := frozen.RecentChanges()
	if err != nil {
		return nil, err
	}
	keys := make([][]byte, 0, 2*len(changes))
	for i := range changes {
		keys = format.ContextKeys(keys, changes[i].ID)
	}
	stored, err := c.inTables(ctx, keys)
	if err != nil {
		return nil, err
	}
	d := &derived{
		activity: moves(changes, stored, activityKey), deadlines: moves(changes, stored, format.DeadlineKey), index: frozen.Manifest.Index,
	}
	d.postings, err = c.indexRecords(ctx, d.index, changes, stored)
	if bucket.IsDamage(err) { // postings that are not exact would give wrong answers
		d.index, err = format.Index{Generation: d.index.Generation + 1, Missing: frozen.Counts.LastContext}, nil
	}
	return d, err
}

// moves takes each context to its new place in an index, where keyOf gives it one
// or none. stored has the tables' head and origin for each change.
func moves(changes []replica.Change, stored []table.Found, keyOf func(model.ContextID, *format.HeadRecord) []byte) (records []kv.Record) {
	var head format.HeadRecord
	for i := range changes {
		id, value := changes[i].ID, stored[2*i].Value
		was, is := []byte(nil), keyOf(id, &changes[i].Head)
		if value != nil && head.Decode(format.HeadKey(id), value) == nil {
			was = keyOf(id, &head)
		}
		if bytes.Equal(was, is) {
			continue
		}
		if was != nil {
			records = append(records, kv.Record{Key: was})
		}
		if is != nil {
			records = append(records, kv.Record{Key: is, Value: format.Present})
		}
	}
	kv.Sort(records)
	return records
}

func activityKey(id model.ContextID, head *format.HeadRecord) []byte {
	if head.Hidden {
		return nil
	}
	return format.Activity{Time: head.Active, Context: id}.Key()
}

// indexRecords does the same for the contexts that an index has.
func (c *Crew) indexRecords(ctx context.Context, of format.Index, changes []replica.Change, stored []table.Found) ([]kv.Record, error) {
	update := index.NewUpdate(of)
	for i, change := range changes {
		if change.ID <= of.Lacks() {
			continue
		}
		head, origin := stored[2*i], stored[2*i+1]
		if err := cmp.Or(head.Err, origin.Err); err != nil {
			return nil, err
		}
		before, indexed, err := format.DecodeContext(change.ID, head.Value, origin.Value)
		latest := format.OriginRecord(before)
		if err == nil && change.Origin != nil {
			err = latest.Decode(format.OriginKey(change.ID), change.Origin)
		}
		if err != nil {
			return nil, err
		}
		switch after, deleted := latest.Context(change.ID, &change.Head), change.Head.Hidden; {
		case indexed && deleted:
			update.Move(&before, nil)
		case indexed:
			update.Move(&before, &after)
		case !deleted:
			update.Move(nil, &after)
		}
	}
	return update.Records(ctx, c.inTables)
}
