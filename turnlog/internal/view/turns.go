package view

import (
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// Turn returns a living turn, on whatever chain.
func (v *View) Turn(ctx context.Context, id model.TurnID) (model.Turn, error) {
	return read(ctx, v, func(s state) (model.Turn, error) { return s.turn(ctx, id) })
}

func (s state) turn(ctx context.Context, id model.TurnID) (model.Turn, error) {
	at, err := s.place(ctx, id)
	if err != nil {
		return model.Turn{}, err
	}
	var turn [1]model.Turn
	if turn[0], err = s.turnAt(ctx, at); err == nil {
		err = s.recall(ctx, turn[:])
	}
	return turn[0], err
}

// turnAt returns a turn as its record has it.
func (s state) turnAt(ctx context.Context, at format.Place) (model.Turn, error) {
	turn := model.Turn{Context: at.Context, Depth: at.Depth}
	err := s.Load(ctx, format.TurnKey(at, at.Depth), (*format.TurnRecord)(&turn).Code)
	return turn, err
}

// place finds a living turn.
func (s state) place(ctx context.Context, id model.TurnID) (at format.Place, _ error) {
	key := format.PlaceKey(id)
	value, err := s.Get(ctx, key)
	lives := value != nil
	if lives {
		if err = format.DecodeRecord(key, value, at.Code); err == nil {
			lives, err = s.lives(ctx, at)
		}
	}
	if err == nil && !lives {
		err = fmt.Errorf("%w: %d", model.ErrNoTurn, id)
	}
	return at, err
}

// Turns yields every living turn of the store, by ascending id.
func (v *View) Turns(ctx context.Context) iter.Seq2[model.Turn, error] { return v.TurnsAfter(ctx, 0) }

// TurnsAfter is like Turns, for those with a higher id than after.
func (v *View) TurnsAfter(ctx context.Context, after model.TurnID) iter.Seq2[model.Turn, error] {
	keys := kv.Range{From: kv.After(format.PlaceKey(after)), To: format.AllOf(format.KindPlace).To}
	// A page is spread over many contexts, so a large one shares more blocks.
	return expand(inPages(v.scanLiving(ctx, keys, placeIn), model.PageTurns, 8*model.PageTurns), func(places []kv.Record) ([]model.Turn, error) {
		return read(ctx, v, func(s state) ([]model.Turn, error) { return s.turnsAt(ctx, places) })
	})
}

func placeIn(record kv.Record) (at format.Place) {
	_ = format.DecodeRecord(record.Key, record.Value, at.Code) // turnsAt reports it
	return at
}

// turnsAt leaves out a turn that has been erased since its place was read.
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
		if found.Value == nil && s.Manifest.Erasure.Generation > 0 {
			if place, err := s.Get(ctx, places[i].Key); place == nil && err == nil {
				continue
			}
		}
		if err := format.DecodeRecord(keys[i], found.Value, (*format.TurnRecord)(&turns[i]).Code); err != nil {
			return nil, err
		}
	}
	turns = slices.DeleteFunc(turns, func(turn model.Turn) bool { return turn.ID == 0 })
	return turns, s.recall(ctx, turns)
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

// Roots yields each living turn that has a snapshot of its own, in no set order.
func (v *View) Roots(ctx context.Context) iter.Seq2[model.AttachRoot, error] {
	return func(yield func(model.AttachRoot, error) bool) {
		placeOf := func(record kv.Record) format.Place { return format.ParsePlace(record.Key) }
		for record, err := range v.scanLiving(ctx, format.AllOf(format.KindRoot), placeOf) {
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
