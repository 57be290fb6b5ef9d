package upkeep

import (
	"context"
	"slices"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/index"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/table"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

// keepBackfilling adds to the index the contexts that it lacks, newest first.
func (c *Crew) keepBackfilling(ctx context.Context) {
	for {
		if m := c.state().Manifest; !m.Extensible() || m.Index.Lacks() == 0 {
			if !wait.For(ctx, c.backfillWanted) {
				return
			}
			continue
		}
		if !c.awaitMerges(ctx) {
			return
		}
		switch err := c.backfill(ctx); {
		case ctx.Err() != nil:
			return
		case bucket.IsDamage(err) && !c.state().Outlived(err) && c.term.Confirm(ctx) == nil:
			c.config.Log.Error("a table is damaged, so searches read the older contexts one by one; run cxstore verify", "error", err)
			if !wait.For(ctx, c.backfillWanted) {
				return
			}
		case err != nil:
			c.term.Retrying("cannot index older contexts; still trying", err)
			wait.Sleep(ctx, retryPause)
		}
	}
}

// backfill indexes one batch. It takes turns with checkpoints, since each writes
// over the postings that it has read.
func (c *Crew) backfill(ctx context.Context) error {
	if err := c.checkpointing.Enter(ctx); err != nil {
		return err
	}
	defer c.checkpointing.Leave()
	current := c.state()
	next := current.Manifest.Index
	if next.Generation == 0 {
		next = format.Index{Generation: 1, Missing: current.Manifest.Counts.LastContext}
	}
	update := index.NewUpdate(next)
	var err error
	if next.Missing, err = c.gather(ctx, current.Tables, next.Missing, update); err != nil {
		return err
	}
	records, err := update.Records(ctx, c.inTables)
	if err != nil {
		return err
	}
	if len(records) == 0 {
		return c.term.Amend(ctx, func(m *format.Manifest) { m.Index = next })
	}
	return c.addTable(ctx, draft{info: table.Info{Newest: current.Manifest.Time}, records: kv.All(records)}, func(m *format.Manifest, written table.Info) {
		m.Tables, m.Index = slices.Insert(m.Tables, 0, written), next
	})
}

// gather adds a batch of contexts to an update, from an id down, and returns the
// highest id that is left.
func (c *Crew) gather(ctx context.Context, tables table.Set, from model.ContextID, update *index.Update) (model.ContextID, error) {
	const contextOverhead = 128
	var size int64
	for x, err := range format.Contexts(kv.Merge(tables.Scan(ctx, format.ContextsFrom(from)))) {
		if err != nil || size >= c.config.Tuning.BackfillBytes {
			return x.ID, err
		}
		update.Move(nil, &x)
		size += int64(contextOverhead + len(x.Tag) + len(x.Metadata) + len(x.Attributes))
	}
	return 0, nil
}
