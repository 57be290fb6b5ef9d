package upkeep

import (
	"cmp"
	"context"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/index"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// derived is the records that a checkpoint works out from the contexts that have
// changed. Doing that here spares every write some records, and some reads.
type derived struct {
	activity, postings []kv.Record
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
	d := &derived{activity: activityRecords(changes, stored), index: frozen.Manifest.Index}
	d.postings, err = c.indexRecords(ctx, d.index, changes, stored)
	if bucket.IsDamage(err) { // postings that are not exact would give wrong answers
		d.index, err = format.Index{Generation: d.index.Generation + 1, Missing: frozen.Counts.LastContext}, nil
	}
	return d, err
}

// activityRecords moves each context to its new place in the index by activity.
// stored has the tables' head and origin for each change.
func activityRecords(changes []replica.Change, stored []table.Found) (records []kv.Record) {
	for i := range changes {
		now, value := changes[i].Activity(), stored[2*i].Value
		records = append(records, kv.Record{Key: now.Key(), Value: format.Present})
		var head format.HeadRecord
		if value != nil && head.Decode(format.HeadKey(now.Context), value) == nil && !head.Hidden && head.Active != now.Time {
			records = append(records, kv.Record{Key: format.Activity{Time: head.Active, Context: now.Context}.Key()})
		}
	}
	kv.Sort(records)
	return records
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
		if after := latest.Context(change.ID, &change.Head); indexed {
			update.Move(&before, &after)
		} else {
			update.Move(nil, &after)
		}
	}
	return update.Records(ctx, c.inTables)
}
