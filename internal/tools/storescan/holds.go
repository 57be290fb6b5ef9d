package storescan

import (
	"cmp"
	"context"
	"errors"

	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/spill"
	"github.com/cxstore/cxstore/turnlog"
)

// A holdList sorts a store's claims and discards by context, highest id first.
type holdList struct {
	view   *turnlog.View
	sorter spill.Sorter // ^context, a turn, then the last turn of a discard or 0
	cursor *spill.Cursor
}

func readHolds(ctx context.Context, view *turnlog.View) (*holdList, error) {
	l := &holdList{view: view}
	if !view.HasHolds() {
		return l, nil
	}
	if err := l.fill(ctx); err != nil {
		l.close()
		return nil, err
	}
	l.cursor = l.sorter.Cursor()
	return l, nil
}

func (l *holdList) fill(ctx context.Context) error {
	add := func(id turnlog.ContextID, turn, last turnlog.TurnID) error {
		return l.sorter.Add(be.AppendUint64(be.AppendUint64(holdKey(id), uint64(turn)), uint64(last)))
	}
	for claim, err := range l.view.Claims(ctx) {
		if err = cmp.Or(err, add(claim.Context, claim.Turn, 0)); err != nil {
			return err
		}
	}
	for d, err := range l.view.Discards(ctx) {
		if err = cmp.Or(err, add(d.Context, d.First, d.Last)); err != nil {
			return err
		}
	}
	return nil
}

func holdKey(id turnlog.ContextID) []byte { return be.AppendUint64(nil, ^uint64(id)) }

// of must be asked in the list's order.
func (l *holdList) of(ctx context.Context, c *turnlog.Context) (holds archive.Holds, err error) {
	if l.cursor == nil {
		return holds, nil
	}
	holdsBase := c.Base == 0 || c.Base == c.Head
	for key := holdKey(c.ID); l.cursor.Seek(key); l.cursor.Next() {
		record := l.cursor.Record()
		switch turn, last := turnlog.TurnID(be.Uint64(record[idSize:])), turnlog.TurnID(be.Uint64(record[2*idSize:])); {
		case last != 0:
			holds.Discards = append(holds.Discards, archive.Run{First: turn, Last: last})
		case turn == c.Base:
			holdsBase = true
		case turn != c.Head:
			holds.Claims = append(holds.Claims, turn)
		}
	}
	if !holdsBase { // its claim may reach further along that branch
		holdsBase, err = l.view.Holds(ctx, c.ID, c.Base)
	}
	holds.BaseDiscarded = !holdsBase
	return holds, errors.Join(err, l.cursor.Err())
}

func (l *holdList) close() {
	l.cursor.Close()
	_ = l.sorter.Close() // it holds only scratch data
}
