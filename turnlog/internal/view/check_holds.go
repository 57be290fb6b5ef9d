package view

import (
	"cmp"
	"context"
	"fmt"
	"iter"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/holds"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// A MissingHold would let the deletion of one context take turns that another needs.
type MissingHold struct {
	// Context needs it for its head, or else for the parent of the first turn of a Branch.
	Context model.ContextID
	Branch  model.TurnID
}

func (m MissingHold) Error() string {
	if m.Branch == 0 {
		return fmt.Sprintf("context %d does not hold its head", m.Context)
	}
	return fmt.Sprintf("turn %d of context %d does not hold its parent", m.Branch, m.Context)
}

// CheckHolds reads every head and every turn's record, unless the store has no holds yet.
func (v *View) CheckHolds(ctx context.Context) ([]MissingHold, error) {
	if !v.HasHolds() {
		return nil, nil
	}
	heads := kv.Without(v.scan(ctx, format.AllOf(format.KindContext)), func(record kv.Record) bool {
		_, part := format.ParseContextKey(record.Key)
		return part != format.PartHead
	})
	placeOf := func(record kv.Record) format.Place { return format.ParsePlace(record.Key) }
	forks := kv.Without(v.scanLiving(ctx, format.AllOf(format.KindTurn), placeOf), func(record kv.Record) bool { return format.IsTurnKey(record.Key) })
	ofHeads, err := v.checkPages(ctx, heads, state.checkHeads)
	if err != nil {
		return nil, err
	}
	ofForks, err := v.checkPages(ctx, forks, state.checkForks)
	return append(ofHeads, ofForks...), err
}

func (v *View) checkPages(ctx context.Context, records iter.Seq2[kv.Record, error],
	check func(state, context.Context, []kv.Record) ([]MissingHold, error),
) (missing []MissingHold, _ error) {
	for hold, err := range expand(inPages(records, model.PageTurns, model.PageTurns), func(page []kv.Record) ([]MissingHold, error) {
		return read(ctx, v, func(s state) ([]MissingHold, error) { return check(s, ctx, page) })
	}) {
		if err != nil {
			return nil, err
		}
		missing = append(missing, hold)
	}
	return missing, nil
}

// checkHeads passes over one that has changed since it was scanned, as the view moved on.
func (s state) checkHeads(ctx context.Context, records []kv.Record) (missing []MissingHold, _ error) {
	var witnesses []holds.Witness
	var values, keys [][]byte
	for _, record := range records {
		var head format.HeadRecord
		if err := head.Decode(record.Key, record.Value); err != nil {
			return nil, err
		}
		if id, _ := format.ParseContextKey(record.Key); !head.Hidden && head.Turn != 0 {
			w := holds.Witness{Context: id, At: head.At}
			_, claim := w.Keys()
			witnesses, values, keys = append(witnesses, w), append(values, record.Value), append(keys, claim)
		}
	}
	for i, claim := range s.GetMany(ctx, keys) {
		held, err := witnesses[i].Holds(values[i], claim.Value)
		if err = cmp.Or(claim.Err, err); err == nil && !held {
			var now []byte
			if now, err = s.Get(ctx, format.HeadKey(witnesses[i].Context)); string(now) == string(values[i]) {
				missing = append(missing, MissingHold{Context: witnesses[i].Context})
			}
		}
		if err != nil {
			return nil, err
		}
	}
	return missing, nil
}

func (s state) checkForks(ctx context.Context, records []kv.Record) (missing []MissingHold, _ error) {
	wanted, keys := make([]format.Hold, len(records)), make([][]byte, len(records))
	for i, record := range records {
		var fork format.ForkRecord
		if err := format.DecodeRecord(record.Key, record.Value, fork.Code); err != nil {
			return nil, err
		}
		at := format.ParsePlace(record.Key)
		wanted[i] = format.HoldOf(at.On(), fork.Parent)
		keys[i] = wanted[i].Key()
	}
	for i, found := range s.GetMany(ctx, keys) {
		var hold format.Hold
		if found.Value != nil {
			found.Err = hold.Decode(kv.Record{Key: keys[i], Value: found.Value})
		}
		if found.Err != nil {
			return nil, found.Err
		}
		if hold != wanted[i] {
			missing = append(missing, MissingHold{wanted[i].By.Context, wanted[i].By.First})
		}
	}
	return missing, nil
}
