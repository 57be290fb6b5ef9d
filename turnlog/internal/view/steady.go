package view

import (
	"context"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/holds"
)

// Steady returns a view for a long read, in which the turns that live now go on living
// when it moves on. It cannot move past an erasure: a read then fails with ErrOvertaken.
func (v *View) Steady(ctx context.Context) (*View, error) {
	return read(ctx, v, func(s state) (*View, error) {
		survey, err := v.surveyOf(ctx, s)
		steady := New(s.State, v.blobs, v.source)
		steady.steady = survey
		return steady, err
	})
}

// CountDead counts the deleted turns that are not erased yet, and so are among [View.Counts].
func (v *View) CountDead(ctx context.Context) (count uint64, _ error) {
	survey, err := read(ctx, v, func(s state) (*holds.Survey, error) { return v.surveyOf(ctx, s) })
	if err != nil || !v.current().Unsettled() {
		return 0, err
	}
	for record, err := range v.scan(ctx, format.AllOf(format.KindPlace)) {
		if err != nil {
			return 0, err
		}
		if !survey.Lives(placeIn(record)) {
			count++
		}
	}
	return count, nil
}
