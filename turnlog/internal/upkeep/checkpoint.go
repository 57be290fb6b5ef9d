package upkeep

import (
	"context"
	"slices"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/table"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

const (
	// maxTables is where checkpoints, and so in time writers, wait for merges.
	maxTables = 48
	// A checkpoint of more than maxWarmBlobs is a bulk load, whose turns would
	// only wash out of the cache what is being read.
	maxWarmBlobs = 20_000
)

// Checkpoint makes all writes so far independent of the log.
func (c *Crew) Checkpoint(ctx context.Context) error {
	end, err := c.term.Cut(ctx)
	if err != nil {
		return err
	}
	return c.checkpointThrough(ctx, end)
}

func (c *Crew) checkpointThrough(ctx context.Context, end format.Mark) error {
	if err := c.checkpointing.Enter(ctx); err != nil {
		return err
	}
	defer c.checkpointing.Leave()
	return c.checkpointInTurn(ctx, end)
}

// withCheckpoint makes one, and lets no other follow until then has returned.
func (c *Crew) withCheckpoint(ctx context.Context, then func() error) error {
	if err := c.checkpointing.Enter(ctx); err != nil {
		return err
	}
	defer c.checkpointing.Leave()
	end, err := c.term.Cut(ctx)
	if err == nil {
		err = c.checkpointInTurn(ctx, end)
	}
	if err != nil {
		return err
	}
	return then()
}

func (c *Crew) checkpointInTurn(ctx context.Context, end format.Mark) error {
	if end.Position <= c.state().Manifest.Covered.Slot {
		return nil
	}
	frozen := c.state().At(end)
	homes, err := c.houseBlobs(ctx, frozen)
	if err != nil {
		return err
	}
	derived, err := c.derive(ctx, frozen)
	if err != nil {
		return err
	}
	contents := draft{table.Info{Newest: newest(frozen)}, tableRecords(frozen, homes, derived), warmKinds(homes)}
	err = c.addTable(ctx, contents, func(m *format.Manifest, written table.Info) {
		m.Tables, m.Index = slices.Insert(m.Tables, 0, written), derived.index
		m.Cover(end, homes.added(), c.config.Tuning.Clock.Now())
		c.retire(m)
		if m.Erasure.Since.IsZero() {
			m.Erasure.Since = frozen.FirstRecentDeletion()
		}
	})
	if err != nil {
		return err
	}
	if derived.index != frozen.Manifest.Index {
		wait.Nudge(c.backfillWanted)
	}
	c.config.Counters.Checkpoints.Add(1)
	c.config.Log.Debug("made a checkpoint", "covered", end.Position)
	return nil
}

// newest is the time by which lookups of idempotency keys skip a table. It is the
// last write's, unless a clock has gone back.
func newest(frozen *replica.State) int64 {
	latest := frozen.Time
	for _, kind := range format.KeyKinds {
		for record, err := range frozen.Recent(kind) {
			if err == nil { // layers are in memory, and give none
				latest = max(latest, format.KeyTime(record.Value))
			}
		}
	}
	return latest
}

// warmKinds guesses that what was just written will be read and appended to next.
func warmKinds(homes *housing) []byte {
	kinds := []byte{format.KindContext, format.KindName, format.KindActivity, format.KindIndex}
	if len(homes.blobs) > maxWarmBlobs {
		return kinds
	}
	return append(kinds, format.KindTurn)
}

// A lookup finds keys in the tables alone.
type lookup func(ctx context.Context, keys [][]byte) ([]table.Found, error)

// inTables is a lookup that goes on past damage: a key that it hides has no value, and
// that error. This costs a second copy or an index, and not the checkpoint.
func (c *Crew) inTables(ctx context.Context, keys [][]byte) ([]table.Found, error) {
	mergedAway := func(f table.Found) bool { return f.Err != nil && c.state().Outlived(f.Err) }
	found := c.state().Tables.Get(ctx, keys)
	for slices.ContainsFunc(found, mergedAway) {
		found = c.state().Tables.Get(ctx, keys)
	}
	for _, f := range found {
		if bucket.IsDamage(f.Err) && c.term.Confirm(ctx) == nil {
			c.term.Retrying("a checkpoint met damage, and went round it", f.Err)
		} else if f.Err != nil {
			return nil, f.Err
		}
	}
	return found, nil
}

func (c *Crew) checkpointDue() bool {
	current, limits := c.state(), &c.config.Tuning
	uncovered := current.Uncovered()
	return uncovered > 0 && (uncovered >= uint64(limits.CheckpointSegments) ||
		current.MemtableSize() >= min(limits.CheckpointBytes, limits.MemtableBytes))
}

func (c *Crew) keepCheckpointing(ctx context.Context) {
	for c.awaitDue(ctx) && c.awaitMerges(ctx) {
		end, err := c.term.Cut(ctx)
		if err != nil {
			return // the term is over
		}
		// Every attempt ends at the same cut. Each new one would add a layer for all reads to go through.
		for err = c.checkpointThrough(ctx, end); err != nil; err = c.checkpointThrough(ctx, end) {
			if ctx.Err() != nil {
				return
			}
			c.failingSince.CompareAndSwap(nil, new(time.Now()))
			c.term.Retrying("a checkpoint failed; still trying", err)
			wait.Sleep(ctx, retryPause)
		}
		c.failingSince.Store(nil)
	}
}

// FailingFor returns how long checkpoints have failed, with none succeeding.
func (c *Crew) FailingFor() time.Duration {
	if since := c.failingSince.Load(); since != nil {
		return time.Since(*since)
	}
	return 0
}

// awaitDue waits until the log is long enough, or for the interval.
func (c *Crew) awaitDue(ctx context.Context) bool {
	for !c.checkpointDue() {
		select {
		case <-c.checkpointWanted:
		case <-time.After(c.config.Tuning.CheckpointInterval):
			return true
		case <-ctx.Done():
			return false
		}
	}
	return true
}

// awaitMerges waits while there are too many tables, if a merge may yet cure that.
func (c *Crew) awaitMerges(ctx context.Context) bool {
	for len(c.reservation.free(c.state)) >= maxTables && c.reservation.merging() {
		if !wait.Sleep(ctx, wait.RetryPause) {
			return false
		}
	}
	return true
}
