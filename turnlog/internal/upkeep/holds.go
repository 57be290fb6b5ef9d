package upkeep

import (
	"context"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

// backfillHolds gives holds to the forks of a store that had format 1, and then lets
// deletions begin. It only ever adds, so it is safe to interrupt and to repeat.
func (c *Crew) backfillHolds(ctx context.Context) {
	for !c.state().Manifest.Extensible() {
		if !wait.For(ctx, c.holdsWanted) {
			return
		}
	}
	if c.state().Manifest.Held {
		return
	}
	if _, err := c.term.Cut(ctx); err != nil { // later writes bring their own holds
		return
	}
	for _, kind := range []byte{format.KindContext, format.KindTurn} {
		rest := format.AllOf(kind)
		for err := c.holdFrom(ctx, &rest); err != nil; err = c.holdFrom(ctx, &rest) {
			if bucket.IsDamage(err) && !c.state().Outlived(err) && c.term.Confirm(ctx) == nil {
				c.config.Log.Error("a table is damaged, so nothing can be deleted; run cxstore verify", "error", err)
				return
			}
			if !wait.Sleep(ctx, retryPause) {
				return
			}
			c.term.Retrying("cannot find the older forks; still trying", err)
		}
	}
	if c.term.Amend(ctx, func(m *format.Manifest) { m.Held = true }) == nil {
		wait.Nudge(c.expirer.wanted)
		_ = c.saveSpare(ctx) // an erasure makes sure of it, and before one a repair can do this again
	}
}

// holdFrom goes through some records, and moves the start of their range on as it does.
func (c *Crew) holdFrom(ctx context.Context, rest *kv.Range) error {
	var batch rules.Backfill
	for record, err := range c.state().Stream(ctx, *rest) {
		if err == nil {
			err = batch.Add(record)
		}
		if err == nil && batch.Len() >= model.PageTurns {
			if _, err = c.term.Do(ctx, new(batch)); err == nil {
				batch, rest.From = rules.Backfill{}, kv.After(record.Key)
			}
		}
		if err != nil {
			return err
		}
	}
	if batch.Len() == 0 {
		return nil
	}
	_, err := c.term.Do(ctx, &batch)
	return err
}

func (c *Crew) saveSpare(ctx context.Context) error {
	return storage.SaveSpare(ctx, c.config.Tables.Bucket, c.state().Manifest)
}
