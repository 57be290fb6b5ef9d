package turnlog

import (
	"bytes"
	"context"
	"iter"
	"slices"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

const (
	// maxTables is where checkpoints, and so in time writers, wait for merges.
	maxTables = 48
	// backgroundPause separates the attempts of a checkpoint or a merge.
	backgroundPause = time.Second
	// A checkpoint of more than maxWarmBlobs is a bulk load, whose turns would
	// only wash out of the cache what is being read.
	maxWarmBlobs = 20_000
)

// keepCheckpointing moves the log into tables as time passes and as it grows.
func (t *term) keepCheckpointing() {
	for {
		if !t.checkpointDue() {
			select {
			case <-t.checkpointWanted:
				continue
			case <-time.After(t.config.Tuning.CheckpointInterval):
			case <-t.ctx.Done():
				return
			}
		}
		for len(t.replica.state().tables) >= maxTables && t.workshop.busy() {
			if !sleep(t.ctx, retryPause) {
				return
			}
		}
		if err := t.checkpoint(t.ctx); err != nil {
			if t.ctx.Err() != nil {
				return
			}
			t.warn("a checkpoint failed; still trying", err)
			sleep(t.ctx, backgroundPause)
			t.checkpointFailed.Store(true)
		}
	}
}

func (t *term) checkpointDue() bool {
	current, limits := t.replica.state(), &t.config.Tuning
	uncovered := current.position - current.manifest.Covered.Slot
	return uncovered > 0 && (t.checkpointFailed.Load() || uncovered >= uint64(limits.CheckpointSegments) ||
		current.memtableSize() >= min(limits.CheckpointBytes, limits.MemtableBytes))
}

// checkpoint makes all writes so far independent of the log: it gives their
// blobs homes, writes their records as a table, and swaps the manifest.
func (t *term) checkpoint(ctx context.Context) error {
	if err := t.checkpointing.enter(ctx); err != nil {
		return err
	}
	defer t.checkpointing.leave()
	t.checkpointFailed.Store(false)
	end := t.sequencer.cut()
	if !t.awaitCommit(ctx, end.slot) {
		return context.Cause(ctx)
	}
	frozen := &state{position: end.slot, layers: t.replica.state().layersThrough(end.slot)}
	if len(frozen.layers) == 0 {
		return nil
	}
	homes, err := t.houseBlobs(ctx, frozen)
	if err != nil {
		return err
	}
	activity, err := t.activityRecords(ctx, frozen)
	if err != nil {
		return err
	}
	// What was just written is what will be read and appended to next.
	warm := []byte{kindContext, kindActivity}
	if len(homes.homes) <= maxWarmBlobs {
		warm = append(warm, kindTurn)
	}
	err = t.addTable(ctx, table.Info{Newest: end.time}, tableRecords(frozen, homes, activity), warm, func(m *manifest, info table.Info) {
		m.Tables = slices.Insert(m.Tables, 0, info)
		distinct := m.Counts.withoutBlobs(m.Duplicates)
		m.Duplicates = end.counts.withoutBlobs(distinct).withoutBlobs(homes.added).onlyBlobs()
		m.Covered.Slot, m.Counts, m.Time, m.Checkpointed = end.slot, end.counts, end.time, time.Now().UTC()
		m.retire(t.config.Tuning.TrimDelay)
	})
	if err == nil {
		t.stats.checkpoints.Add(1)
		t.log.Debug("made a checkpoint", "covered", end.slot)
	}
	return err
}

// inTables looks keys up in the tables alone. A key that damage hides reads as
// absent: that costs a second copy or a stale index entry, and not the checkpoint.
func (t *term) inTables(ctx context.Context, keys [][]byte) ([]table.Found, error) {
	for {
		found := t.replica.state().tables.Get(ctx, keys)
		if slices.ContainsFunc(found, func(f table.Found) bool { return f.Err != nil && t.replica.state().outlived(f.Err) }) {
			continue
		}
		for _, f := range found {
			if bucket.IsDamage(f.Err) && t.confirm(ctx) == nil { // as in a merge, only a lease holder can tell
				t.warn("a checkpoint met damage, and went round it", f.Err)
			} else if f.Err != nil {
				return nil, f.Err
			}
		}
		return found, nil
	}
}

// activityRecords moves each context that was written to its new place in the
// index by activity. Doing this here spares every append two records.
func (t *term) activityRecords(ctx context.Context, frozen *state) ([]kv.Record, error) {
	active, err := frozen.recentActivity()
	if err != nil {
		return nil, err
	}
	var records []kv.Record
	keys := make([][]byte, len(active))
	for i, a := range active {
		keys[i] = contextKey(a.id, partHead)
		records = append(records, kv.Record{Key: a.key(), Value: present})
	}
	earlier, err := t.inTables(ctx, keys)
	if err != nil {
		return nil, err
	}
	for i, found := range earlier {
		var head headRecord
		if found.Value != nil && codec.Decode(found.Value, head.code) == nil && !head.Hidden {
			records = append(records, kv.Record{Key: activityKey(head.Active, active[i].id)})
		}
	}
	slices.SortFunc(records, func(a, b kv.Record) int { return bytes.Compare(a.Key, b.Key) })
	return records, nil
}

// tableRecords yields a checkpoint's table: the frozen records, with blobs and
// turns pointing at the blobs' homes. Each value is valid until the next.
func tableRecords(frozen *state, homes *housing, activity []kv.Record) iter.Seq2[kv.Record, error] {
	return func(yield func(kv.Record, error) bool) {
		var rehouse rehouser
		for _, kind := range kinds {
			cursors := frozen.scanRecent(allOf(kind))
			if kind == kindActivity {
				cursors = []kv.Cursor{kv.Slice(activity)}
			}
			for record, err := range kv.Merge(cursors) {
				keep := true
				if err == nil {
					keep, err = rehouse.rewrite(&record, homes)
				}
				if (keep || err != nil) && !yield(record, err) {
					return
				}
			}
		}
	}
}

// A rehouser holds the buffers for rewriting records.
type rehouser struct {
	turn  Turn
	value []byte
}

// rewrite points a record at its blob's home, and reports whether to keep it.
func (r *rehouser) rewrite(record *kv.Record, homes *housing) (keep bool, err error) {
	c := codec.Encoder(r.value[:0])
	switch {
	case record.Key[0] == kindBlob:
		home := homes.of(cas.Hash(record.Key[1:]))
		if home.known {
			return false, nil
		}
		(*blobRecord)(&home.Ref).code(&c)
	case record.Key[0] == kindTurn && len(record.Key) == turnKeyLen:
		if err := r.turn.decode(*record); err != nil {
			return false, err
		}
		r.turn.Payload.At = homes.of(r.turn.Payload.Hash).At
		r.turn.code(&c)
	default:
		return true, nil
	}
	r.value = c.Data()
	record.Value = r.value
	return true, nil
}
