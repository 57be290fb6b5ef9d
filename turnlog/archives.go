package turnlog

import (
	"cmp"
	"context"
	"math"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/erasure"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/view"
)

// What export, import and verify need to know of holds.
type (
	// ImportHolds is the last write of an import.
	ImportHolds = model.ImportHolds
	// A Claim keeps a turn and its ancestors alive while a context lives.
	Claim = model.Claim
	// A Discard is a run of turns that their writer has given up, and that others keep alive.
	Discard = model.Discard
	// A MissingHold would let the deletion of one context take turns that another needs.
	MissingHold = view.MissingHold
)

// ErrOvertaken means that what a long read needs has left the bucket. See [View.Steady].
var ErrOvertaken = model.ErrOvertaken

// Condemned returns a test for the blobs that only deleted turns and snapshots had when the reader
// opened, and that wait for erasure. Its memory follows their number. It can fail with ErrOvertaken.
func (r *Reader) Condemned(ctx context.Context) (func(cas.Hash) bool, error) {
	blobs := cas.NewStore(r.tables.Bucket, r.tables.Cache)
	plan, err := erasure.Mark(ctx, r.opened, r.tables.Bucket, blobs, math.MaxInt)
	if err == nil {
		return plan.Condemns, nil
	}
	if err = r.explain(ctx, err); !bucket.IsDamage(err) {
		return nil, err
	}
	// A damaged directory stops an erasure, and must not stop a backup.
	condemned, guessErr := erasure.Guess(ctx, r.opened, blobs)
	if err = r.explain(ctx, cmp.Or(guessErr, err)); guessErr != nil || !bucket.IsDamage(err) {
		return nil, err
	}
	return condemned, nil
}

// Heirs is like Condemned, for the forks whose copied fields came from a deleted context.
func (r *Reader) Heirs(ctx context.Context) (func(ContextID) bool, error) {
	if !r.opened.Unsettled() {
		return func(ContextID) bool { return false }, nil
	}
	heirs, err := erasure.Heirs(ctx, r.opened)
	if err != nil {
		return nil, r.explain(ctx, err)
	}
	return func(id ContextID) bool { return heirs.Contains(uint64(id)) }, nil
}

// explain tells damage from the loss of an object that the store no longer needs.
func (r *Reader) explain(ctx context.Context, err error) error {
	if !bucket.IsDamage(err) {
		return err
	}
	latest, readErr := replica.Read(ctx, *r.tables)
	if readErr == nil && (latest.Outlived(err) || latest.Manifest.Erasure.Rewrite.Table != r.opened.Manifest.Erasure.Rewrite.Table) {
		return ErrOvertaken
	}
	return cmp.Or(readErr, err)
}
