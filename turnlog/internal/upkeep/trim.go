package upkeep

import (
	"context"
	"slices"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
	"github.com/cxstore/cxstore/turnlog/internal/table"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

const (
	// trimsPerDelay groups retirements, which keeps their list and the listings few.
	trimsPerDelay = 4
)

// nextDue returns when what is retired now may be deleted.
func (c *Crew) nextDue() time.Time {
	delay := c.config.Tuning.TrimDelay
	step := delay / trimsPerDelay
	return c.now().Add(delay + step).Truncate(step).UTC()
}

// retire lists the covered segments, and some tables, for deletion after a delay.
func (c *Crew) retire(m *format.Manifest, tables ...table.Info) {
	due := c.nextDue()
	if n := len(m.Retired); n == 0 || m.Retired[n-1].Due.Before(due) {
		m.Retired = append(m.Retired, format.Retirement{Due: due})
	}
	last := &m.Retired[len(m.Retired)-1]
	last.Through, last.Tables = m.Covered.Slot, slices.Clip(last.Tables)
	for _, info := range tables {
		last.Tables = append(last.Tables, info.ID)
	}
}

func (c *Crew) trimDue(m *format.Manifest) bool {
	return len(m.Retired) > 0 && !c.now().Before(m.Retired[0].Due)
}

// keepTrimming deletes what is obsolete: first whatever earlier terms left
// behind, and then what comes due. With nothing due it makes no request.
func (c *Crew) keepTrimming(ctx context.Context, forced bool) {
	// Followers may lag behind the last sequencer, and our clock may be ahead of
	// its own. They get time to find their writes' answers in the log.
	if forced && !wait.Sleep(ctx, min(c.config.Tuning.TrimDelay, model.RequestTimeout)) {
		return
	}
	for again := true; ; {
		if again || c.trimDue(c.state().Manifest) || c.workshop.hasLitter() {
			err := c.trim(ctx)
			if again = err != nil; again && ctx.Err() == nil {
				c.term.Retrying("cannot delete obsolete objects; will try again", err)
			}
		}
		if !wait.Sleep(ctx, c.config.Tuning.TrimDelay/trimsPerDelay) {
			return
		}
	}
}

// trim drops due retirements from the manifest, and then deletes all that the
// manifest does not need. So a crash in between leaves nothing behind for good.
func (c *Crew) trim(ctx context.Context) error {
	if err := c.trimming.Enter(ctx); err != nil {
		return err
	}
	defer c.trimming.Leave()
	finished := c.workshop.survey()
	err := c.term.Amend(ctx, func(m *format.Manifest) {
		for ; c.trimDue(m); m.Retired = m.Retired[1:] {
			m.Trimmed = max(m.Trimmed, m.Retired[0].Through)
		}
		for i, latest := 0, c.nextDue(); i < len(m.Retired); i++ {
			if m.Retired[i].Due.After(latest) { // set by a clock that was ahead
				m.Retired[i].Due = latest
			}
		}
		if m.Extensible() && m.Swept.Before(c.swept) {
			m.Swept = c.swept
		}
	})
	if err != nil {
		return err
	}
	// We may be deposed at any moment. All that is chosen here stays obsolete then.
	m := c.state().Manifest
	err = storage.DeleteWhere(ctx, c.config.Tables.Bucket, table.Prefix, "", func(object bucket.Object) bool {
		id, ok := table.ParseKey(object.Key)
		abandoned := id.Epoch == c.term.Epoch && (finished(id.Number) || id.Number >= table.FirstOfRepair)
		return ok && !m.Needs(id) && (id.Epoch < c.term.Epoch || abandoned)
	})
	if err != nil {
		return err
	}
	return c.sweepLog(ctx, m)
}

// sweepLog deletes the segments that m does not need. It starts where the last
// sweep left some, because a versioned bucket lists slowly over what was deleted.
func (c *Crew) sweepLog(ctx context.Context, m *format.Manifest) error {
	if c.swept.Before(m.Swept) {
		c.swept = m.Swept
	}
	swept := m.Covered
	err := storage.DeleteWhere(ctx, c.config.Tables.Bucket, format.LogPrefix, c.swept.Key(), func(object bucket.Object) bool {
		at, ok := format.ParseLogKey(object.Key)
		// Seals stay for ever: a paused sequencer may wake at any time, and only
		// its seal keeps it from acknowledging writes that nobody will read.
		if !ok || object.Size <= format.SealLen {
			return false
		}
		if void := at.Epoch < m.Covered.Epoch && at.Slot > m.Covered.Slot; void || at.Slot <= m.Trimmed {
			return true
		}
		if at.Slot--; at.Before(swept) {
			swept = at
		}
		return false
	})
	if err == nil {
		c.swept = swept
	}
	return err
}

// trimRewritten deletes, ahead of its time, all that an erasure's table has replaced.
func (c *Crew) trimRewritten(ctx context.Context, r format.Rewrite) error {
	err := c.term.Amend(ctx, func(m *format.Manifest) {
		m.Trimmed = max(m.Trimmed, r.Covered.Slot)
		for i := range m.Retired {
			m.Retired[i].Tables = slices.DeleteFunc(slices.Clone(m.Retired[i].Tables), func(id table.ID) bool { return id.Compare(r.Table) < 0 })
		}
	})
	if err == nil {
		err = c.trim(ctx)
	}
	if err != nil {
		return err
	}
	// A paused sequencer may have filled a slot behind where trimming starts, or past its seal.
	return storage.DeleteWhere(ctx, c.config.Tables.Bucket, format.LogPrefix, "", func(object bucket.Object) bool {
		at, ok := format.ParseLogKey(object.Key)
		return ok && object.Size > format.SealLen && !r.Covered.Before(at)
	})
}
