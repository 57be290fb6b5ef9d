package view

import (
	"context"
	"iter"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/holds"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
)

// Deletions yields the records of those with a higher id than after, oldest first.
// Those of expiry are not kept for ever.
func (v *View) Deletions(ctx context.Context, after uint64) iter.Seq2[model.Deletion, error] {
	keys := kv.Range{From: kv.After(format.DeletionKey(after)), To: format.AllOf(format.KindDeletion).To}
	return func(yield func(model.Deletion, error) bool) {
		for record, err := range v.scan(ctx, keys) {
			var d model.Deletion
			if err == nil {
				d, err = format.DecodeDeletion(record)
			}
			if !yield(d, err) || err != nil {
				return
			}
		}
	}
}

// Backlog says what waits for erasure.
func (v *View) Backlog() model.Backlog { return v.current().Backlog() }

// lives is for a place that s has.
func (s state) lives(ctx context.Context, at format.Place) (bool, error) {
	if s.steady != nil {
		return s.steady.Lives(at), nil
	}
	if !s.Unsettled() {
		return true, nil
	}
	witness, err := holds.Find(ctx, s.State, at)
	return witness != nil, err
}

type surveyed struct {
	*holds.Survey
	of *replica.State
}

// surveyOf tells living turns from dead ones in bulk. The view keeps the last.
func (v *View) surveyOf(ctx context.Context, s state) (*holds.Survey, error) {
	if s.steady != nil {
		return s.steady, nil
	}
	if !s.Unsettled() {
		return new(holds.Survey), nil
	}
	if last := v.survey.Load(); last != nil && last.of == s.State {
		return last.Survey, nil
	}
	survey, err := holds.Take(func(keys kv.Range) iter.Seq2[kv.Record, error] { return s.Stream(ctx, keys) })
	if err == nil {
		v.survey.Store(&surveyed{survey, s.State})
	}
	return survey, err
}

// scanLiving is scan, for a kind whose records each belong to the turn at a place.
func (v *View) scanLiving(ctx context.Context, keys kv.Range, placeOf func(kv.Record) format.Place) iter.Seq2[kv.Record, error] {
	return v.resumable(ctx, keys.From, func(s state, from []byte) iter.Seq2[kv.Record, error] {
		survey, err := v.surveyOf(ctx, s)
		if err != nil {
			return kv.Failure(err)
		}
		return kv.Without(s.Scan(ctx, kv.Range{From: from, To: keys.To}), func(record kv.Record) bool { return !survey.Lives(placeOf(record)) })
	})
}

// recall applies the redactions that were made everywhere, and are not in the turns' records yet.
func (s state) recall(ctx context.Context, turns []model.Turn) error {
	if !s.Unsettled() || !s.MayHold(format.KindRecall) {
		return nil
	}
	changed := make([]*format.TurnRecord, len(turns))
	for i := range turns {
		changed[i] = (*format.TurnRecord)(&turns[i])
	}
	for len(changed) > 0 {
		keys := make([][]byte, len(changed))
		for i, turn := range changed {
			keys[i] = format.RecallKey(turn.Payload.Hash)
		}
		asked := changed
		changed = nil
		for i, found := range s.GetMany(ctx, keys) {
			var recalls format.Recalls
			if found.Value != nil {
				found.Err = format.DecodeRecord(keys[i], found.Value, recalls.Code)
			}
			if found.Err != nil {
				return found.Err
			}
			if recalls.Apply(asked[i]) {
				changed = append(changed, asked[i])
			}
		}
	}
	return nil
}
