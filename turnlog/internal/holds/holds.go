// Package holds tells living turns from deleted ones.
//
// A deletion writes nothing for its turns. A turn lives while a living context holds
// it or one of its descendants, and only a living turn can gain a hold, so one that
// is dead stays dead. [Find] answers for one turn, and a [Survey] for all.
package holds

import (
	"cmp"
	"context"
	"iter"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
)

// A Witness is a context, and a place that it holds by itself.
type Witness struct {
	Context model.ContextID
	At      format.Place
}

// Keys returns those of the records on which Holds depends.
func (w *Witness) Keys() (head, claim []byte) {
	own := format.ClaimOf(w.Context, w.At)
	return format.HeadKey(w.Context), own.Key()
}

// Holds reports whether it is true, given the values of its Keys. A deleted context
// keeps its head while it has a turn or a claim, so one with no head is not written yet.
func (w *Witness) Holds(headValue, claimValue []byte) (bool, error) {
	var head format.HeadRecord
	if headValue != nil {
		if err := head.Decode(format.HeadKey(w.Context), headValue); err != nil || head.Deleted != 0 {
			return false, err
		}
	}
	if claimValue == nil {
		return w.Context == w.At.Context, nil
	}
	claim := format.ClaimOf(w.Context, w.At)
	err := claim.Decode(kv.Record{Key: claim.Key(), Value: claimValue})
	return err == nil && w.At.Depth < claim.End, err
}

// Find returns a witness for a turn or a descendant, or nil if the turn is dead.
func Find(ctx context.Context, s *replica.State, at format.Place) (*Witness, error) {
	writer := &Witness{at.Context, at}
	if holds, err := writer.HoldsIn(ctx, s); holds || err != nil {
		return writer, err
	}
	for doubtful := []format.Place{at}; len(doubtful) > 0; {
		at, doubtful = doubtful[len(doubtful)-1], doubtful[:len(doubtful)-1]
		for hold, err := range In(s.Scan(ctx, format.HoldsOn(at.On()))) {
			if err = cmp.Or(err, ctx.Err()); err != nil {
				return nil, err
			}
			if at.Depth >= hold.End {
				continue
			}
			w := &Witness{hold.By.Context, at}
			if !hold.IsClaim() {
				w.At = format.Place{Context: hold.By.Context, Branch: hold.By.First, Start: hold.End, Depth: hold.End}
				doubtful = append(doubtful, w.At)
			}
			if holds, err := w.HoldsIn(ctx, s); holds || err != nil {
				return w, err
			}
		}
	}
	return nil, nil
}

// HoldsIn is Holds, with the records of a state.
func (w *Witness) HoldsIn(ctx context.Context, s *replica.State) (bool, error) {
	head, claim := w.Keys()
	found := s.GetMany(ctx, [][]byte{head, claim})
	if err := cmp.Or(found[0].Err, found[1].Err); err != nil {
		return false, err
	}
	return w.Holds(found[0].Value, found[1].Value)
}

// In yields the holds in a scan of their records, until an error.
func In(records iter.Seq2[kv.Record, error]) iter.Seq2[format.Hold, error] {
	return func(yield func(format.Hold, error) bool) {
		for record, err := range records {
			var hold format.Hold
			if err == nil {
				err = hold.Decode(record)
			}
			if !yield(hold, err) || err != nil {
				return
			}
		}
	}
}
