package turnlog

import (
	"context"
	"errors"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

const (
	// trimsPerDelay groups retirements, which keeps their list and the listings few.
	trimsPerDelay   = 4
	parallelDeletes = 16
)

// retire lists the covered segments, and some tables, for deletion after a delay.
func (m *manifest) retire(delay time.Duration, tables ...table.Info) {
	step := delay / trimsPerDelay
	due := time.Now().Add(delay + step).Truncate(step).UTC()
	if n := len(m.Retired); n == 0 || m.Retired[n-1].Due.Before(due) {
		m.Retired = append(m.Retired, retirement{Due: due})
	}
	last := &m.Retired[len(m.Retired)-1]
	last.Through, last.Tables = m.Covered.Slot, slices.Clip(last.Tables)
	for _, info := range tables {
		last.Tables = append(last.Tables, info.ID)
	}
}

func (m *manifest) trimDue() bool { return len(m.Retired) > 0 && !time.Now().Before(m.Retired[0].Due) }

// needsTable reports whether a table is live, or retired and not yet due.
func (m *manifest) needsTable(id table.ID) bool {
	return slices.ContainsFunc(m.Tables, func(info table.Info) bool { return info.ID == id }) ||
		slices.ContainsFunc(m.Retired, func(r retirement) bool { return slices.Contains(r.Tables, id) })
}

// keepTrimming deletes what is obsolete: first whatever earlier terms left
// behind, and then what comes due. With nothing due it makes no request.
func (t *term) keepTrimming() {
	for again := true; ; {
		if again || t.replica.state().manifest.trimDue() || t.workshop.hasLitter() {
			err := t.trim()
			if again = err != nil; again && t.ctx.Err() == nil {
				t.warn("cannot delete obsolete objects; will try again", err)
			}
		}
		if !sleep(t.ctx, t.config.Tuning.TrimDelay/trimsPerDelay) {
			return
		}
	}
}

// trim drops due retirements from the manifest, and then deletes all that the
// manifest does not need. So a crash in between leaves nothing behind for good.
func (t *term) trim() error {
	finished := t.workshop.survey()
	err := t.amend(t.ctx, func(m *manifest) {
		for ; m.trimDue(); m.Retired = m.Retired[1:] {
			m.Trimmed = m.Retired[0].Through
		}
	})
	if err != nil {
		return err
	}
	// We may be deposed at any moment. All that is chosen here stays obsolete then.
	m := t.replica.state().manifest
	err = t.deleteWhere(table.Prefix, func(object bucket.Object) bool {
		id, ok := table.ParseKey(object.Key)
		return ok && !m.needsTable(id) && (id.Epoch < t.epoch || id.Epoch == t.epoch && finished(id.Number))
	})
	if err != nil {
		return err
	}
	return t.deleteWhere(logPrefix, func(object bucket.Object) bool {
		at, ok := parseLogKey(object.Key)
		void := at.Epoch < m.Covered.Epoch && at.Slot > m.Covered.Slot // it landed after a seal
		// Seals stay for ever: a paused sequencer may wake at any time, and only
		// its seal keeps it from acknowledging writes that nobody will read.
		return ok && object.Size > sealLen && (at.Slot <= m.Trimmed || void)
	})
}

func (t *term) deleteWhere(prefix string, obsolete func(bucket.Object) bool) error {
	group, ctx := errgroup.WithContext(t.ctx)
	group.SetLimit(parallelDeletes)
	for object, err := range t.bucket.List(ctx, prefix) {
		if err != nil || ctx.Err() != nil {
			group.Go(func() error { return errors.Join(err, context.Cause(ctx)) })
			break
		}
		if obsolete(object) {
			group.Go(func() error { return t.bucket.Delete(ctx, object.Key) })
		}
	}
	return group.Wait()
}
