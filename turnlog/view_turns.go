package turnlog

import (
	"context"
	"fmt"
	"iter"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
)

// Turn returns a turn, on whatever chain.
func (v *View) Turn(ctx context.Context, id TurnID) (Turn, error) {
	return read(ctx, v, func(s *state) (Turn, error) { return s.turn(ctx, id) })
}

func (s *state) turn(ctx context.Context, id TurnID) (turn Turn, err error) {
	at, err := s.place(ctx, id)
	if err != nil {
		return turn, err
	}
	turn.Context, turn.Depth = at.Context, at.Depth
	err = s.load(ctx, turnKey(at, at.Depth), turn.code)
	return turn, err
}

func (s *state) place(ctx context.Context, id TurnID) (at place, err error) {
	key := placeKey(id)
	switch value, err := s.get(ctx, key); {
	case err != nil:
		return at, err
	case value == nil:
		return at, fmt.Errorf("%w: %d", ErrNoTurn, id)
	default:
		err = decodeRecord(key, value, at.code)
		return at, err
	}
}

// Turns yields every turn of the store, by ascending id.
func (v *View) Turns(ctx context.Context) iter.Seq2[Turn, error] {
	// A page is spread over many contexts, so a large one shares more blocks.
	const largestPage = 8 * PageTurns
	return expand(inPages(v.scan(ctx, allOf(kindPlace)), PageTurns, largestPage), func(places []kv.Record) ([]Turn, error) {
		return read(ctx, v, func(s *state) ([]Turn, error) { return s.turnsAt(ctx, places) })
	})
}

func (s *state) turnsAt(ctx context.Context, places []kv.Record) ([]Turn, error) {
	turns, keys := make([]Turn, len(places)), make([][]byte, len(places))
	for i, record := range places {
		var at place
		if err := decodeRecord(record.Key, record.Value, at.code); err != nil {
			return nil, err
		}
		turns[i].Context, turns[i].Depth, keys[i] = at.Context, at.Depth, turnKey(at, at.Depth)
	}
	for i, found := range s.getMany(ctx, keys) {
		if found.Err != nil {
			return nil, found.Err
		}
		if err := decodeRecord(keys[i], found.Value, turns[i].code); err != nil {
			return nil, err
		}
	}
	return turns, nil
}

// Root returns the root of a turn's file snapshot: its own, or else that of its
// nearest ancestor with one.
func (v *View) Root(ctx context.Context, id TurnID) (root cas.Hash, ok bool, err error) {
	found, err := read(ctx, v, func(s *state) (AttachRoot, error) { return s.nearestRoot(ctx, id) })
	return found.Root, found.Turn != 0, err
}

func (s *state) nearestRoot(ctx context.Context, id TurnID) (root AttachRoot, err error) {
	at, err := s.place(ctx, id)
	for err == nil {
		// A branch's roots sort deepest first.
		for record, err := range s.scan(ctx, kv.Range{From: rootKey(at), To: kv.Prefix(rootPrefix(at)).To}) {
			if err == nil {
				err = decodeRecord(record.Key, record.Value, root.code)
			}
			return root, err
		}
		if at.Start == 0 {
			break
		}
		var fork forkRecord
		err = s.load(ctx, forkKey(at), fork.code)
		at = fork.Parent
	}
	return root, err
}

// Roots yields each turn that has a snapshot of its own, in no set order.
func (v *View) Roots(ctx context.Context) iter.Seq2[AttachRoot, error] {
	return func(yield func(AttachRoot, error) bool) {
		for record, err := range v.scan(ctx, allOf(kindRoot)) {
			var root AttachRoot
			if err == nil {
				err = decodeRecord(record.Key, record.Value, root.code)
			}
			if !yield(root, err) || err != nil {
				return
			}
		}
	}
}
