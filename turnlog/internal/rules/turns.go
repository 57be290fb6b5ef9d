package rules

import (
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// appendTurns adds turns at a context's head. metadata is that of the first.
func (t *txn) appendTurns(x *openContext, turns []preparedTurn, metadata []byte) ([]model.Placed, error) {
	if !x.head.Appended && metadata != nil {
		t.describe(x, metadata)
	}
	x.head.Appended = true
	placed := make([]model.Placed, len(turns))
	for i := range turns {
		content := &turns[i]
		t.Counts.LastTurn++
		turn := content.record()
		turn.ID, turn.Parent, turn.Context, turn.Time = t.Counts.LastTurn, x.head.Turn, x.id, time.UnixMicro(x.head.Active)
		if content.Time != nil {
			turn.Time = *content.Time
		}
		t.addTurn(&x.head, &turn)
		if content.Root != nil {
			if err := t.attach(x.head.At, format.RootRecord{Turn: turn.ID, Root: *content.Root}); err != nil {
				return nil, err
			}
		}
		t.addPayload(&content.Payload)
		t.note(model.TurnAppended, uint64(turn.ID))
		placed[i] = model.Placed{ID: turn.ID, Parent: turn.Parent, Depth: x.head.At.Depth, Hash: turn.Payload.Hash}
	}
	return placed, nil
}

// putHead is moveHead, but 0 empties the context.
func (t *txn) putHead(head *format.HeadRecord, to model.TurnID) bool {
	if to == 0 {
		head.Turn, head.At, head.OwnsTip = 0, format.Place{}, false
	}
	return t.moveHead(head, to)
}

// moveHead points head at another turn, unless that is 0, and reports whether
// the turn lives.
func (t *txn) moveHead(head *format.HeadRecord, to model.TurnID) bool {
	if to == 0 || to == head.Turn {
		return true
	}
	head.Turn, head.OwnsTip = to, false
	return t.findLiving(to, &head.At)
}

// addTurn stores a child of head's turn, and moves head to it.
func (t *txn) addTurn(head *format.HeadRecord, turn *format.TurnRecord) {
	at := format.Place{Context: turn.Context, Branch: turn.ID}
	switch {
	case head.Turn == 0:
	case head.OwnsTip:
		at = head.At
		at.Depth++
	default:
		at.Start, at.Depth = head.At.Depth+1, head.At.Depth+1
		fork := t.forkFrom(head.At)
		t.put(format.ForkKey(at), fork.Code)
		t.hold(format.HoldOf(at.On(), head.At))
	}
	t.put(format.TurnKey(at, at.Depth), turn.Code)
	t.put(format.PlaceKey(turn.ID), at.Code)
	t.Counts.Turns++
	head.Turn, head.At, head.OwnsTip = turn.ID, at, true
}

// forkFrom returns the record of a branch that starts after parent. It jumps
// twice as far as its parent if the two jumps before were equally long.
func (t *txn) forkFrom(parent format.Place) format.ForkRecord {
	var above, aboveJump format.ForkRecord
	if parent.Start > 0 {
		t.load(format.ForkKey(parent), above.Code)
	}
	fork := format.ForkRecord{Parent: parent, Jump: parent, Level: above.Level + 1, JumpLevel: above.Level}
	if above.Jump.Start > 0 {
		t.load(format.ForkKey(above.Jump), aboveJump.Code)
		if above.Level-above.JumpLevel == above.JumpLevel-aboveJump.JumpLevel {
			fork.Jump, fork.JumpLevel = aboveJump.Jump, aboveJump.JumpLevel
		}
	}
	return fork
}
