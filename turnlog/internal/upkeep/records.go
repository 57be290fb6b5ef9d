package upkeep

import (
	"context"
	"iter"

	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
)

// tableRecords yields a checkpoint's table: the frozen records, with blobs and
// turns pointing at the blobs' homes. Each value is valid until the next.
func tableRecords(frozen *replica.State, homes *housing, activity []kv.Record) iter.Seq2[kv.Record, error] {
	return func(yield func(kv.Record, error) bool) {
		rehouse := rehouser{homes: homes}
		for _, kind := range format.Kinds() {
			records := frozen.Recent(kind)
			if kind == format.KindActivity {
				records = kv.Merge([]kv.Cursor{kv.Slice(activity)})
			}
			for record, err := range records {
				if err == nil && homes.inEarlierTable(record.Key) {
					continue
				}
				if err == nil {
					record.Value, err = rehouse.value(record)
				}
				if !yield(record, err) {
					return
				}
			}
		}
	}
}

// A rehouser holds the buffers for rewriting records.
type rehouser struct {
	homes  *housing
	turn   format.TurnRecord
	buffer []byte
}

// value returns a record's value, with any blob in it pointing at its home.
func (r *rehouser) value(record kv.Record) ([]byte, error) {
	c := codec.Encoder(r.buffer[:0])
	switch {
	case record.Key[0] == format.KindBlob:
		(*format.BlobRecord)(&r.homes.of(format.ParseBlobKey(record.Key)).Ref).Code(&c)
	case format.IsTurnKey(record.Key):
		if err := r.turn.Decode(record); err != nil {
			return nil, err
		}
		r.turn.Payload.At = r.homes.of(r.turn.Payload.Hash).At
		r.turn.Code(&c)
	default:
		return record.Value, nil
	}
	r.buffer = c.Data()
	return r.buffer, nil
}

// activityRecords moves each context that was written to its new place in the
// index by activity. Doing this here spares every append two records.
func activityRecords(ctx context.Context, frozen *replica.State, inTables lookup) ([]kv.Record, error) {
	active, err := frozen.RecentActivity()
	if err != nil {
		return nil, err
	}
	var records []kv.Record
	heads := make([][]byte, len(active))
	for i, now := range active {
		records, heads[i] = append(records, kv.Record{Key: now.Key(), Value: format.Present}), format.HeadKey(now.Context)
	}
	earlier, err := inTables(ctx, heads)
	if err != nil {
		return nil, err
	}
	for i, found := range earlier {
		var head format.HeadRecord
		if found.Value != nil && head.Decode(heads[i], found.Value) == nil && !head.Hidden && head.Active != active[i].Time {
			outdated := format.Activity{Time: head.Active, Context: active[i].Context}
			records = append(records, kv.Record{Key: outdated.Key()})
		}
	}
	kv.Sort(records)
	return records, nil
}
