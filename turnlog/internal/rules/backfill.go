package rules

import (
	"cmp"

	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// A Backfill is the operation that gives holds to what format 1 wrote.
type Backfill struct {
	forks []format.Hold
	// heads each have a context, and another's turn that its head has been on.
	heads []model.Head
}

// Add takes in what follows from a record of a context, a fork or a turn.
func (o *Backfill) Add(record kv.Record) error {
	if format.IsTurnKey(record.Key) {
		return nil
	}
	if record.Key[0] == format.KindTurn {
		var fork format.ForkRecord
		err := format.DecodeRecord(record.Key, record.Value, fork.Code)
		child := format.ParsePlace(record.Key)
		o.forks = append(o.forks, format.HoldOf(child.On(), fork.Parent))
		return err
	}
	var head format.HeadRecord
	var origin format.OriginRecord
	var err error
	id, part := format.ParseContextKey(record.Key)
	if part == format.PartOrigin {
		err = origin.Decode(record.Key, record.Value)
	} else if err = head.Decode(record.Key, record.Value); head.At.Context == id {
		return err
	}
	if turn := cmp.Or(head.Turn, origin.Base); turn != 0 {
		o.heads = append(o.heads, model.Head{Context: id, Turn: turn})
	}
	return err
}

// Len counts the holds so far.
func (o *Backfill) Len() int { return len(o.forks) + len(o.heads) }

func (o *Backfill) size() int { return 64 * o.Len() }

func (o *Backfill) code(c *codec.Coder) {
	codec.List(c, &o.forks, func(h *format.Hold, c *codec.Coder) {
		for _, branch := range []*format.Branch{&h.On, &h.By} {
			codec.Uint(c, &branch.Context)
			codec.Uint(c, &branch.First)
		}
		h.Code(c)
	})
	codec.List(c, &o.heads, func(h *model.Head, c *codec.Coder) {
		codec.Uint(c, &h.Context)
		codec.Uint(c, &h.Turn)
	})
}

func (o *Backfill) decide(t *txn) (model.Result, error) {
	if t.Counts.Deletions > 0 {
		return model.Result{}, nil // it comes late, and another sequencer has done the work
	}
	t.readOwnWrites()
	for _, fork := range o.forks {
		t.hold(fork)
	}
	for _, head := range o.heads {
		var at format.Place
		t.find(format.PlaceKey(head.Turn), at.Code)
		t.claim(head.Context, at)
	}
	return model.Result{}, nil
}
