package turnlog

import (
	"iter"
	"slices"
	"time"

	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// Tables of one tier merge into one of the next, so a store has O(log n) of
// them, and rewrites a record O(log n) times. A tier that lags takes more at once.
const (
	minMergeWidth = 4
	maxMergeWidth = 16
	// minKeyLife keeps idempotency keys for frontends with a longer window than ours.
	minKeyLife = 24 * time.Hour
)

// keepMerging runs a merge in each tier that needs one, so that a long merge of
// old tables never holds up the short ones.
func (t *term) keepMerging() {
	type outcome struct {
		tier int
		err  error
	}
	busy, damaged := make(map[int]bool), make(map[table.ID]bool)
	outcomes := make(chan outcome)
	for {
		for run := range mergeable(t.replica.state().tables, damaged) {
			if tier := run[0].Tier; !busy[tier] {
				busy[tier] = true
				t.tasks.Go(func() {
					select {
					case outcomes <- outcome{tier, t.merge(run)}:
					case <-t.ctx.Done():
					}
				})
			}
		}
		select {
		case o := <-outcomes:
			busy[o.tier] = false
			// Without a lease, a missing table may be one that our successor has trimmed.
			if id, ok := damagedTable(o.err); ok && t.confirm(t.ctx) == nil {
				damaged[id] = true
				t.log.Error("a table is damaged, and is left out of merges", "error", o.err)
			} else if o.err != nil && t.ctx.Err() == nil {
				t.warn("a merge failed; still trying", o.err)
				sleep(t.ctx, backgroundPause)
			}
		case <-t.tablesChanged:
		case <-t.ctx.Done():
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
			if length >= minMergeWidth && !yield(tables[max(length-maxMergeWidth, 0):length]) {
				return
			}
			tables = tables[max(length, 1):]
		}
	}
}

// merge replaces neighbouring tables with one, streaming.
func (t *term) merge(run table.Set) error {
	oldestKey := time.Now().Add(-max(t.config.IdempotencyWindow, minKeyLife)).UnixMicro()
	records := func(yield func(kv.Record, error) bool) {
		for record, err := range kv.Merge(run.Stream(t.ctx)) {
			if (err != nil || !isKeyBefore(record, oldestKey)) && !yield(record, err) {
				return
			}
		}
	}
	info := table.Info{Tier: run[0].Tier + 1, Newest: run[0].Newest}
	err := t.addTable(t.ctx, info, records, []byte{kindContext}, func(m *manifest, merged table.Info) {
		first := slices.IndexFunc(m.Tables, func(listed table.Info) bool { return listed.ID == run[0].ID })
		m.retire(t.config.Tuning.TrimDelay, m.Tables[first:first+len(run)]...)
		m.Tables = slices.Replace(m.Tables, first, first+len(run), merged)
	})
	if err == nil {
		t.stats.merges.Add(1)
	}
	return err
}

func isKeyBefore(record kv.Record, micros int64) bool {
	if record.Key[0] != kindKey {
		return false
	}
	var written int64
	c := codec.Decoder(record.Value)
	codec.Uint(&c, &written) // a keyRecord starts with its time
	return written < micros
}
