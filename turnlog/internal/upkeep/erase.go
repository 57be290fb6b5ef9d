package upkeep

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/cxstore/cxstore/turnlog/internal/erasure"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
	"github.com/cxstore/cxstore/turnlog/internal/table"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

const (
	// expiryRecordLife is how long the records of expiry stay, in a store with no retention.
	expiryRecordLife = 30 * 24 * time.Hour
	// A fork that is made while its base is being disinherited needs another pass.
	maxHeirPasses = 4
	// Writes wait about this long for the last rescue. It doubles each time that it is too short.
	firstRescueTime = 2 * time.Second
	minGrace        = 500 * time.Millisecond
)

// erase takes the steps of docs/erasure.md, in as many rounds as it needs.
func (c *Crew) erase(ctx context.Context, asked bool) (report model.Purge, err error) {
	if m := c.state().Manifest; !m.Extensible() || !m.Held {
		return report, model.ErrCannotErase
	}
	if err := erasure.CheckRight(ctx, c.config.Tables.Bucket); err != nil {
		return report, err
	}
	if _, err := c.expire(ctx, 0); err != nil {
		return report, err
	}
	began, current := c.config.Tuning.Clock.Now().UTC(), c.state()
	through := current.Counts.Deletions
	report.Deletions = current.Backlog().Deletions
	for complete := false; !complete; {
		if complete, err = c.eraseRound(ctx, through, asked, &report); err != nil {
			return report, err
		}
	}
	return report, c.term.Amend(ctx, func(m *format.Manifest) {
		if m.Erasure.Swept, m.Erasure.Since = through, began; m.Counts.Deletions == through {
			m.Erasure.Since = time.Time{}
		}
	})
}

// eraseRound reports whether it has taken all that the deletions through one have left.
func (c *Crew) eraseRound(ctx context.Context, through uint64, asked bool, report *model.Purge) (complete bool, _ error) {
	grace := c.config.Tuning.Grace
	if !asked { // both must fit in the half of a short window that is left
		grace = min(grace, max(c.config.EraseWithin/8, minGrace))
	}
	floor, err := c.closeGeneration(ctx, grace)
	if err != nil {
		return false, err
	}
	plan, repacked, err := c.rewrite(ctx, through)
	if err != nil {
		return false, err
	}
	// A repair must know what is replaced, before any of that goes.
	if err := c.saveSpare(ctx); err != nil {
		return false, err
	}
	rewrite := c.state().Manifest.Erasure.Rewrite
	if wait.Sleep(ctx, grace); !asked && plan.Complete() { // readers get longer, while there is time
		left := c.state().Backlog().Since.Add(c.config.EraseWithin).Sub(c.config.Tuning.Clock.Now())
		c.restUnlessAsked(ctx, min(c.config.Tuning.TrimDelay, max(left, 0)/4)-grace)
	}
	if err := c.trimRewritten(ctx, rewrite); err != nil {
		return false, err
	}
	round := plan.Report()
	sweep := func() error {
		return erasure.Sweep(ctx, c.config.Tables.Bucket, func() *replica.State { return c.state().Checkpointed() }, floor, &round)
	}
	if err := c.despiteMerges(sweep); err != nil {
		return false, err
	}
	round.Bytes -= min(repacked, round.Bytes)
	c.config.Counters.ErasedTurns.Add(round.Turns)
	c.config.Counters.ErasedBytes.Add(round.Bytes)
	addRound(report, round)
	return plan.Complete(), nil
}

func addRound(total *model.Purge, round model.Purge) {
	total.Contexts += round.Contexts
	total.Turns += round.Turns
	total.Blobs += round.Blobs
	total.BlobBytes += round.BlobBytes
	total.Objects += round.Objects
	total.Bytes += round.Bytes
	total.Repacked += round.Repacked
	total.Damaged = round.Damaged
}

// despiteMerges starts a read of the tables again if one is merged and trimmed under it.
func (c *Crew) despiteMerges(read func() error) error {
	for {
		if err := read(); !c.state().Outlived(err) {
			return err
		}
	}
}

// closeGeneration returns a floor below which lie all blobs so far, and none to come.
func (c *Crew) closeGeneration(ctx context.Context, grace time.Duration) (floor uint32, err error) {
	err = c.withCheckpoint(ctx, func() error {
		return c.term.Amend(ctx, func(m *format.Manifest) { m.Erasure.Generation++ })
	})
	floor, opened := c.state().Manifest.Erasure.Generation, time.Now()
	if err == nil {
		err = c.despiteMerges(func() error { return c.disinherit(ctx) })
	}
	if err != nil {
		return 0, err
	}
	wait.Sleep(ctx, grace-time.Since(opened))
	return floor, c.term.Amend(ctx, func(m *format.Manifest) { m.Erasure.Floor = floor })
}

func (c *Crew) disinherit(ctx context.Context) error {
	for pass := 0; pass < maxHeirPasses && c.state().Unsettled(); pass++ {
		heirs, err := erasure.Heirs(ctx, c.state())
		if err != nil || heirs.IsEmpty() {
			return err
		}
		var batch []model.ContextID
		for id := range roaring64.Values(heirs) {
			if batch = append(batch, model.ContextID(id)); len(batch) == contextsPerWrite || id == heirs.Maximum() {
				if _, err := c.term.Do(ctx, rules.Disinherit(batch)); err != nil {
					return err
				}
				batch = nil
			}
		}
	}
	return nil
}

// rewrite replaces the tables so far with one that lacks what was deleted.
func (c *Crew) rewrite(ctx context.Context, through uint64) (plan *erasure.Plan, repacked uint64, err error) {
	defer wait.Nudge(c.tablesChanged)
	defer c.reservation.release()
	var old *replica.State
	var id table.ID
	if err = c.reservation.clear(ctx); err == nil {
		err = c.withCheckpoint(ctx, func() error {
			old, id = c.state().Checkpointed(), c.beginTable()
			c.reservation.hold(len(old.Tables))
			return nil
		})
	}
	if err != nil {
		return nil, 0, err
	}
	defer func() { c.workshop.finish(id.Number, err != nil) }()

	if plan, err = erasure.Mark(ctx, old, c.config.Tables.Bucket, c.blobs(), c.config.Tuning.EraseBlobs); err != nil {
		return nil, 0, err
	}
	if repacked, err = plan.Repack(ctx); err != nil {
		return nil, 0, err
	}
	info := table.Info{Tier: 1, Newest: newestOf(old.Tables)}
	for _, t := range old.Tables {
		info.Tier = max(info.Tier, t.Tier)
	}
	records := plan.Records(ctx, c.expirer.now().Add(-cmp.Or(c.config.Retention, expiryRecordLife)))
	rewritten, err := c.write(ctx, id, draft{info, kv.Without(records, c.obsolete(true)), []byte{format.KindContext, format.KindName}})
	if err != nil {
		return nil, 0, err
	}
	return plan, repacked, c.rescueAnd(ctx, plan, func() error { return c.swapIn(ctx, plan, old, rewritten, through) })
}

// rescueAnd calls swap at a moment when every blob that a write has named is rescued,
// or is still in the log.
func (c *Crew) rescueAnd(ctx context.Context, plan *erasure.Plan, swap func() error) error {
	rescue := func(ctx context.Context) error {
		return c.despiteMerges(func() error { return plan.Rescue(ctx, c.state()) })
	}
	for patience := firstRescueTime; ; patience *= 2 {
		// Most of the work is done first, while no write waits.
		if err := cmp.Or(c.Checkpoint(ctx), rescue(ctx)); err != nil {
			return err
		}
		var tooSlow bool
		c.term.Condemning(true)
		err := c.withCheckpoint(ctx, func() error {
			hurried, cancel := context.WithTimeout(ctx, patience)
			defer cancel()
			if err := rescue(hurried); err != nil {
				tooSlow = hurried.Err() != nil && ctx.Err() == nil
				return err
			}
			return swap()
		})
		if c.term.Condemning(false); !tooSlow {
			return err
		}
	}
}

// swapIn lists the rewritten table in place of the old ones, and the rescued blobs on top.
func (c *Crew) swapIn(ctx context.Context, plan *erasure.Plan, old *replica.State, rewritten *table.Table, through uint64) (err error) {
	written := []*table.Table{rewritten}
	if rescued := plan.Rescued(); len(rescued) > 0 {
		id := c.beginTable()
		defer func() { c.workshop.finish(id.Number, err != nil) }()
		top, err := c.write(ctx, id, draft{info: table.Info{Newest: c.state().Manifest.Time}, records: kv.All(rescued)})
		if err != nil {
			return err
		}
		written = append(written, top)
	}
	defer c.reservation.release() // before the next checkpoint
	return c.term.Amend(ctx, func(m *format.Manifest) {
		later := len(m.Tables) - len(old.Tables)
		c.retire(m, m.Tables[later:]...)
		m.Tables = append(m.Tables[:later], rewritten.Info)
		for _, top := range written[1:] {
			m.Tables = slices.Insert(m.Tables, 0, top.Info)
		}
		e := &m.Erasure
		e.Erase(plan.Erased())
		e.Rewrite.Table, e.Rewrite.Covered, e.Rewrite.Counts = rewritten.ID, format.Address{Epoch: c.term.Epoch, Slot: old.Position}, old.Counts
		if plan.Erased().Blobs > 0 {
			e.Rewrite.TookBlobs = c.config.Tuning.Clock.Now().UTC()
		}
		if plan.Complete() {
			e.Dropped = through
		}
	}, written...)
}
