package view

import (
	"context"
	"fmt"
	"iter"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// Turn returns a turn, on whatever chain.
func (v *View) Turn(ctx context.Context, id model.TurnID) (model.Turn, error) {
	return read(ctx, v, func(s state) (model.Turn, error) { return s.turn(ctx, id) })
}

func (s state) turn(ctx context.Context, id model.TurnID) (turn model.Turn, err error) {
	at, err := s.place(ctx, id)
	if err != nil {
		return turn, err
	}
	turn.Context, turn.Depth = at.Context, at.Depth
	err = s.Load(ctx, format.TurnKey(at, at.Depth), (*format.TurnRecord)(&turn).Code)
	return turn, err
}

func (s state) place(ctx context.Context, id model.TurnID) (at format.Place, err error) {
	key := format.PlaceKey(id)
	switch value, err := s.Get(ctx, key); {
	case err != nil:
		return at, err
	case value == nil:
		return at, fmt.Errorf("%w: %d", model.ErrNoTurn, id)
	default:
		err = format.DecodeRecord(key, value, at.Code)
		return at, err
	}
}

// Turns yields every turn of the store, by ascending id.
func (v *View) Turns(ctx context.Context) iter.Seq2[model.Turn, error] { return v.TurnsAfter(ctx, 0) }

// TurnsAfter is like Turns, for those with a higher id than after.
func (v *View) TurnsAfter(ctx context.Context, after model.TurnID) iter.Seq2[model.Turn, error] {
	keys := kv.Range{From: kv.After(format.PlaceKey(after)), To: format.AllOf(format.KindPlace).To}
	// A page is spread over many contexts, so a large one shares more blocks.
	return expand(inPages(v.scan(ctx, keys), model.PageTurns, 8*model.PageTurns), func(places []kv.Record) ([]model.Turn, error) {
		return read(ctx, v, func(s state) ([]model.Turn, error) { return s.turnsAt(ctx, places) })
	})
}

func (s state) turnsAt(ctx context.Context, places []kv.Record) ([]model.Turn, error) {
	turns, keys := make([]model.Turn, len(places)), make([][]byte, len(places))
	for i, record := range places {
		var at format.Place
		if err := format.DecodeRecord(record.Key, record.Value, at.Code); err != nil {
			return nil, err
		}
		turns[i].Context, turns[i].Depth, keys[i] = at.Context, at.Depth, format.TurnKey(at, at.Depth)
	}
	for i, found := range s.GetMany(ctx, keys) {
		if found.Err != nil {
			return nil, found.Err
		}
		if err := format.DecodeRecord(keys[i], found.Value, (*format.TurnRecord)(&turns[i]).Code); err != nil {
			return nil, err
		}
	}
	return turns, nil
}

// Root returns the root of a turn's file snapshot: its own, or else that of its
// nearest ancestor with one.
func (v *View) Root(ctx context.Context, id model.TurnID) (root cas.Hash, ok bool, err error) {
	found, err := read(ctx, v, func(s state) (format.RootRecord, error) { return s.nearestRoot(ctx, id) })
	return found.Root, found.Turn != 0, err
}

func (s state) nearestRoot(ctx context.Context, id model.TurnID) (root format.RootRecord, err error) {
	at, err := s.place(ctx, id)
	for err == nil {
		// A branch's roots sort deepest first.
		for record, err := range s.Scan(ctx, format.RootsUpTo(at)) {
			if err == nil {
				err = format.DecodeRecord(record.Key, record.Value, root.Code)
			}
			return root, err
		}
		if at.Start == 0 {
			break
		}
		var fork format.ForkRecord
		err = s.Load(ctx, format.ForkKey(at), fork.Code)
		at = fork.Parent
	}
	return root, err
}

// Roots yields each turn that has a snapshot of its own, in no set order.
func (v *View) Roots(ctx context.Context) iter.Seq2[model.AttachRoot, error] {
	return func(yield func(model.AttachRoot, error) bool) {
		for record, err := range v.scan(ctx, format.AllOf(format.KindRoot)) {
			var root format.RootRecord
			if err == nil {
				err = format.DecodeRecord(record.Key, record.Value, root.Code)
			}
			if !yield(model.AttachRoot(root), err) || err != nil {
				return
			}
		}
	}
}
