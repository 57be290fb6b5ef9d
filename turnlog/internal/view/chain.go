package view

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// A Chain is a turn and its ancestors, indexed by depth. It changes only if its view
// moves on past a deletion.
type Chain struct {
	view    *View
	tip     model.TurnID
	at      format.Place
	version uint64
	// The tip lived after this many deletions.
	deletions uint64
}

// Chain returns the turns from the root to a context's head.
func (v *View) Chain(ctx context.Context, id model.ContextID) (Chain, error) {
	deletions := v.current().Counts.Deletions
	head, err := read(ctx, v, func(s state) (format.HeadRecord, error) {
		if value, known := s.Peek(format.HeadKey(id)); known {
			return visibleHead(id, value)
		}
		// Whoever asks for a cold context mostly wants its last turns. Fetching
		// them beside the head, and not after it, saves two rounds.
		var warming sync.WaitGroup
		defer warming.Wait()
		warming.Go(func() { s.Tables.WarmEnd(ctx, format.TurnsOf(id)) })
		return s.head(ctx, id)
	})
	if err != nil {
		return Chain{}, err
	}
	return Chain{v, head.Turn, head.At, head.Version(), deletions}, nil
}

// ChainTo returns the turns from the root to a turn, which is the last of them.
func (v *View) ChainTo(ctx context.Context, id model.TurnID) (Chain, error) {
	deletions := v.current().Counts.Deletions
	at, err := read(ctx, v, func(s state) (format.Place, error) { return s.place(ctx, id) })
	if err != nil {
		return Chain{}, err
	}
	return Chain{view: v, tip: id, at: at, deletions: deletions}, nil
}

// Tip returns the last turn, or 0 if there is none.
func (c Chain) Tip() model.TurnID { return c.tip }

// Version returns that of the context whose head this is, or 0 after ChainTo.
func (c Chain) Version() uint64 { return c.version }

// Len returns the number of turns.
func (c Chain) Len() int {
	if c.tip == 0 {
		return 0
	}
	return int(c.at.Depth) + 1
}

// DepthAfter returns the depth that follows a turn, or 0 for turn 0, and whether
// the chain holds that turn, which it does not if the turn has been deleted.
func (c Chain) DepthAfter(ctx context.Context, id model.TurnID) (depth int, held bool, _ error) {
	switch id {
	case 0:
		return 0, true, nil
	case c.tip:
		return c.Len(), true, nil
	}
	if depth, found := c.findNearTip(ctx, id); found {
		return depth + 1, true, nil
	}
	upTo, err := c.view.ChainTo(ctx, id)
	if errors.Is(err, model.ErrNoTurn) && c.view.current().mayHaveDeleted(id) {
		return 0, false, nil
	}
	if err != nil {
		return 0, false, err
	}
	there, err := c.Read(ctx, upTo.Len()-1, 1)
	return upTo.Len(), len(there) > 0 && there[0].ID == id, err
}

// findNearTip spares the two rounds that it takes to look up a cold turn's place. A
// reader who is catching up is mostly near the tip, and wants those turns anyway.
func (c Chain) findNearTip(ctx context.Context, id model.TurnID) (depth int, found bool) {
	const near = 128
	if _, warm := c.view.current().Peek(format.PlaceKey(id)); warm || id > c.tip || id < c.at.Branch {
		return 0, false
	}
	from := max(c.Len()-near, int(c.at.Start))
	turns, _ := c.Read(ctx, from, near) // the lookup will report any error that matters
	index := slices.IndexFunc(turns, func(turn model.Turn) bool { return turn.ID == id })
	return from + index, index >= 0
}

// clip returns the part of a range of depths that the chain has.
func (c Chain) clip(from, count int) (int, int) {
	if from < 0 {
		from, count = 0, max(count, 0)+from
	}
	return from, max(min(count, c.Len()-from), 0)
}

// Read returns those of count turns from a depth on that the chain has, oldest
// first. Its cost follows the turns asked for, and not their distance from the tip.
func (c Chain) Read(ctx context.Context, from, count int) ([]model.Turn, error) {
	if from, count = c.clip(from, count); count == 0 {
		return nil, nil
	}
	return read(ctx, c.view, func(s state) ([]model.Turn, error) {
		turns := make([]model.Turn, count)
		if s.Counts.Deletions != c.deletions {
			if _, err := s.place(ctx, c.tip); err != nil {
				return nil, err
			}
		}
		err := s.readChain(ctx, c.at, uint32(from), turns)
		if err == nil {
			err = s.recall(ctx, turns)
		}
		if err != nil {
			return nil, err
		}
		return turns, nil
	})
}

// Pages yields what Read would return, PageTurns at a time.
func (c Chain) Pages(ctx context.Context, from, count int) iter.Seq2[[]model.Turn, error] {
	from, count = c.clip(from, count)
	return func(yield func([]model.Turn, error) bool) {
		for done := 0; done < count; done += model.PageTurns {
			if page, err := c.Read(ctx, from+done, min(count-done, model.PageTurns)); !yield(page, err) || err != nil {
				return
			}
		}
	}
}

// readChain fills turns with the ancestors of at, from a depth on. It works
// backwards, a branch at a time.
func (s state) readChain(ctx context.Context, at format.Place, from uint32, turns []model.Turn) error {
	for len(turns) > 0 {
		last := from + uint32(len(turns)) - 1
		for at.Start > last {
			var fork format.ForkRecord
			if err := s.Load(ctx, format.ForkKey(at), fork.Code); err != nil {
				return err
			}
			if at = fork.Parent; fork.Jump.Depth >= last {
				at = fork.Jump
			}
		}
		first := max(at.Start, from)
		if err := s.readBranch(ctx, at, first, turns[first-from:]); err != nil {
			return err
		}
		turns = turns[:first-from]
	}
	return nil
}

// readBranch fills turns from at's branch, from a depth on. Newer layers mostly hold
// deeper turns, so it asks each only for what is left, and the tables last.
func (s state) readBranch(ctx context.Context, at format.Place, first uint32, turns []model.Turn) error {
	keys := kv.Range{From: format.TurnKey(at, first)}
	var buffer [1]kv.Cursor
	for next := 0; len(turns) > 0; next++ {
		keys.To = kv.After(format.TurnKey(at, first+uint32(len(turns))-1))
		cursors, ok := s.Stratum(ctx, next, keys, buffer[:0])
		if !ok {
			return fmt.Errorf("the store's index lacks turns of context %d from depth %d: run cxstore verify", at.Context, first)
		}
		var damage error
		for _, cursor := range cursors {
			// Damage matters only if no other table has the turns, or it may hide a redaction.
			damage = cmp.Or(damage, fillTurns(turns, first, cursor))
			if damage != nil && s.Unsettled() {
				return damage
			}
			for len(turns) > 0 && turns[len(turns)-1].ID != 0 {
				turns = turns[:len(turns)-1]
			}
			if len(turns) == 0 {
				return nil
			}
		}
		if damage != nil {
			return damage
		}
	}
	return nil
}

// fillTurns decodes a cursor's turns into those of their places that are still empty.
func fillTurns(turns []model.Turn, first uint32, cursor kv.Cursor) error {
	var typeID string // neighbours mostly share it
	for {
		record, err := cursor.Next()
		if record.Key == nil {
			return err
		}
		i := int(format.TurnKeyDepth(record.Key) - first)
		if i < len(turns) && turns[i].ID == 0 {
			turn := (*format.TurnRecord)(&turns[i])
			turn.Type = typeID
			if err := turn.Decode(record); err != nil {
				turn.ID = 0
				return err
			}
			typeID = turn.Type
		}
		if i >= len(turns)-1 {
			return nil
		}
	}
}
