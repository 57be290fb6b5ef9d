package turnlog

import (
	"context"
	"math"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog/internal/erasure"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
)

// Purge has the sequencer erase all that has been deleted or has expired, and what failed
// writes have left. It returns when that is out of the bucket, which takes 10 s or more.
// It is safe to interrupt and to repeat, and writes go on meanwhile.
func (s *Store) Purge(ctx context.Context) (Purge, error) { return s.node.Purge(ctx) }

// PlanPurge estimates what [Store.Purge] would free, but for what has yet to be found
// expired. Its memory follows what has been deleted.
func (r *Reader) PlanPurge(ctx context.Context) (Purge, error) {
	if !r.opened.Manifest.Extensible() {
		return Purge{}, model.ErrCannotErase
	}
	current, err := replica.Read(ctx, *r.tables)
	if err != nil {
		return Purge{}, err
	}
	plan, err := erasure.Mark(ctx, current, r.tables.Bucket, cas.NewStore(r.tables.Bucket, r.tables.Cache), math.MaxInt)
	if err != nil {
		return Purge{}, err
	}
	report, err := plan.Estimate(ctx)
	report.Deletions = current.Backlog().Deletions
	return report, err
}
