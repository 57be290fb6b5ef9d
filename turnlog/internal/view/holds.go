package view

import (
	"context"
	"iter"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/holds"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// HasHolds reports whether the store knows what each context holds, as it does once it can delete.
func (v *View) HasHolds() bool { return v.current().Manifest.Held }

// Imported reports whether an import has made a context visible, even if that has been deleted since.
func (v *View) Imported(ctx context.Context, id model.ContextID) (bool, error) {
	var head format.HeadRecord
	value, err := read(ctx, v, func(s state) ([]byte, error) { return s.Get(ctx, format.HeadKey(id)) })
	if value != nil {
		err = head.Decode(format.HeadKey(id), value)
	}
	return value != nil && (!head.Hidden || head.Deleted != 0), err
}

// Holds reports whether a context holds a turn by itself: it wrote or claims it, and has not discarded it.
func (v *View) Holds(ctx context.Context, id model.ContextID, turn model.TurnID) (bool, error) {
	return read(ctx, v, func(s state) (bool, error) {
		w, key := holds.Witness{Context: id}, format.PlaceKey(turn)
		value, err := s.Get(ctx, key)
		if value == nil {
			return false, err
		}
		if err := format.DecodeRecord(key, value, w.At.Code); err != nil {
			return false, err
		}
		return w.HoldsIn(ctx, s.State)
	})
}

// Claims yields those of all living contexts, in no set order.
func (v *View) Claims(ctx context.Context) iter.Seq2[model.Claim, error] {
	return fromClaims(ctx, v, func(s state, survey *holds.Survey, page []format.Hold) (claims []model.Claim, _ error) {
		var keys [][]byte
		for _, h := range page {
			if h.By.Context != h.On.Context && survey.Counts(&h) {
				claims, keys = append(claims, model.Claim{Context: h.By.Context}), append(keys, format.TurnKey(placeOn(h.On, 0), h.End-1))
			}
		}
		for i, found := range s.GetMany(ctx, keys) {
			var turn format.TurnRecord
			if found.Err == nil {
				found.Err = format.DecodeRecord(keys[i], found.Value, turn.Code)
			}
			if claims[i].Turn = turn.ID; found.Err != nil {
				return nil, found.Err
			}
		}
		return claims, nil
	})
}

// Discards yields those of all living contexts, in no set order.
func (v *View) Discards(ctx context.Context) iter.Seq2[model.Discard, error] {
	return fromClaims(ctx, v, func(s state, survey *holds.Survey, page []format.Hold) (discards []model.Discard, _ error) {
		var lowered []format.Place
		var keys [][]byte
		for _, h := range page {
			if at := placeOn(h.On, h.End); h.By.Context == at.Context && !survey.Deleted(at.Context) && survey.Lives(at) {
				key := format.TurnKey(at, h.End)
				if h.End == 0 { // which stands for the branch's start, at whatever depth
					key = format.PlaceKey(at.Branch)
				}
				lowered, keys = append(lowered, at), append(keys, key)
			}
		}
		// Most discarded turns are erased, and this finds that out for all at once.
		for i, found := range s.GetMany(ctx, keys) {
			var d model.Discard
			if found.Value != nil {
				d, found.Err = s.livingFrom(ctx, survey, lowered[i])
			}
			if found.Err != nil {
				return nil, found.Err
			}
			if d.First != 0 {
				discards = append(discards, d)
			}
		}
		return discards, nil
	})
}

// livingFrom returns the living turns of a branch, from a place on.
func (s state) livingFrom(ctx context.Context, survey *holds.Survey, at format.Place) (model.Discard, error) {
	run := model.Discard{Context: at.Context}
	var turn format.TurnRecord
	for record, err := range s.Scan(ctx, kv.Range{From: format.TurnKey(at, at.Depth), To: kv.Prefix(format.ForkKey(at)).To}) {
		if err == nil {
			err = turn.Decode(record)
		}
		if err != nil || !survey.Lives(placeOn(at.On(), turn.Depth)) {
			return run, err
		}
		if run.Last = turn.ID; run.First == 0 {
			run.First = turn.ID
		}
	}
	return run, nil
}

// fromClaims yields what load makes of each page of the store's claims.
func fromClaims[T any](ctx context.Context, v *View, load func(state, *holds.Survey, []format.Hold) ([]T, error)) iter.Seq2[T, error] {
	claims := kv.Without(v.scan(ctx, format.AllOf(format.KindHold)), func(record kv.Record) bool {
		var h format.Hold
		return h.Decode(record) == nil && !h.IsClaim()
	})
	return expand(inPages(holds.In(claims), model.PageTurns, model.PageTurns), func(page []format.Hold) ([]T, error) {
		return read(ctx, v, func(s state) ([]T, error) {
			survey, err := v.surveyOf(ctx, s)
			if err != nil {
				return nil, err
			}
			return load(s, survey, page)
		})
	})
}

// placeOn cannot tell the branch's Start.
func placeOn(b format.Branch, depth uint32) format.Place {
	return format.Place{Context: b.Context, Branch: b.First, Depth: depth}
}
