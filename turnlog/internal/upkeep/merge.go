package upkeep

import (
	"context"
	"errors"
	"iter"
	"slices"
	"sync"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/table"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

// Tables of one tier merge into one of the next, so a store has O(log n) of
// them, and rewrites a record O(log n) times. A tier that lags takes more at once.
const (
	MinMergeWidth = 4
	maxMergeWidth = 16
)

// keepMerging runs a merge in each tier that needs one, so that a long merge of
// old tables never holds up the short ones.
func (c *Crew) keepMerging(ctx context.Context) {
	type outcome struct {
		tier int
		err  error
	}
	busy, damaged := make(map[int]bool), make(map[table.ID]bool)
	outcomes := make(chan outcome)
	var merges sync.WaitGroup
	defer merges.Wait()
	for {
		for run := range mergeable(c.reservation.free(c.state), damaged) {
			if tier := run[0].Tier; !busy[tier] {
				busy[tier] = true
				merges.Go(func() {
					select {
					case outcomes <- outcome{tier, c.merge(ctx, run)}:
					case <-ctx.Done():
					}
				})
			}
		}
		select {
		case o := <-outcomes:
			busy[o.tier] = false
			if id, ok := table.Damaged(o.err); ok && c.term.Confirm(ctx) == nil {
				damaged[id] = true
				c.config.Log.Error("a table is damaged, and is left out of merges", "error", o.err)
			} else if o.err != nil && ctx.Err() == nil && !errors.Is(o.err, errGaveWay) {
				c.term.Retrying("a merge failed; still trying", o.err)
				wait.Sleep(ctx, retryPause)
			}
		case <-c.tablesChanged:
		case <-ctx.Done():
			return
		}
	}
}

// mergeable yields the oldest tables of each run of one tier that is long enough.
func mergeable(tables table.Set, damaged map[table.ID]bool) iter.Seq[table.Set] {
	return func(yield func(table.Set) bool) {
		for len(tables) > 0 {
			length := 0
			for length < len(tables) && tables[length].Tier == tables[0].Tier && !damaged[tables[length].ID] {
				length++
			}
			if length >= MinMergeWidth && !yield(tables[max(length-maxMergeWidth, 0):length]) {
				return
			}
			tables = tables[max(length, 1):]
		}
	}
}

// merge replaces neighbouring tables with one, streaming.
func (c *Crew) merge(ctx context.Context, run table.Set) error {
	if !c.reservation.beginMerge(run, c.state) {
		return errGaveWay
	}
	defer c.reservation.endMerge()
	listed := c.state().Tables
	oldest := run[len(run)-1].ID == listed[len(listed)-1].ID
	records := c.reservation.untilCleared(kv.Without(kv.Merge(run.Stream(ctx)), c.obsolete(oldest)))
	info := table.Info{Tier: run[0].Tier + 1, Newest: newestOf(run)}
	err := c.addTable(ctx, draft{info, records, []byte{format.KindContext, format.KindName}}, func(m *format.Manifest, merged table.Info) {
		first := slices.IndexFunc(m.Tables, func(listed table.Info) bool { return listed.ID == run[0].ID })
		c.retire(m, m.Tables[first:first+len(run)]...)
		m.Tables = slices.Replace(m.Tables, first, first+len(run), merged)
	})
	if err == nil {
		c.config.Counters.Merges.Add(1)
	}
	return err
}

func newestOf(tables table.Set) (micros int64) {
	for _, t := range tables {
		micros = max(micros, t.Newest)
	}
	return micros
}

// obsolete returns a test for the records that a merge may drop. oldest says that
// no table lies under those that it takes.
func (c *Crew) obsolete(oldest bool) func(kv.Record) bool {
	current, window := c.state(), c.term.Settings().KeyWindow()
	// If the clock has been stepped, the earlier reading drops less.
	now := min(c.now().UnixMicro(), c.config.Tuning.Clock.Now().UnixMicro())
	return func(record kv.Record) bool {
		switch kind := record.Key[0]; kind {
		case format.KindKeyHash, format.KindKey, format.KindCommit:
			return format.KeyTime(record.Value) < now-max(format.WindowOf(kind, window), c.config.Tuning.MinKeyLife).Microseconds()
		case format.KindIndex:
			return current.Manifest.Index.Outdates(record, oldest)
		}
		return false
	}
}
