package storescan

import (
	"context"
	"iter"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/turnlog"
)

// sendAll sends every blob and every turn.
func (s *scan) sendAll(ctx context.Context) error {
	if err := s.sendEveryBlob(ctx); err != nil {
		return err
	}
	s.meter.Step(s.counts.Turns, "turns")
	roots := s.newRootCursor()
	defer roots.stop()
	for turn, err := range s.view.Turns(ctx) {
		if err != nil || turn.ID > s.counts.LastTurn { // the view may have moved on
			return err
		}
		if err := s.sendTurn(archive.FromTurn(turn), roots); err != nil {
			return err
		}
	}
	return nil
}

func (s *scan) sendTurn(turn archive.Turn, roots *rootCursor) (err error) {
	if turn.Root, err = roots.of(turn.ID); err != nil {
		return err
	}
	s.meter.Add(1)
	return s.sink.Turn(turn)
}

// A rootCursor finds the snapshot roots of turns that come in ascending order.
type rootCursor struct {
	next func() ([]byte, error, bool)
	stop func()
	turn turnlog.TurnID
	root cas.Hash
}

func (s *scan) newRootCursor() *rootCursor {
	next, stop := iter.Pull2(s.roots.All())
	return &rootCursor{next: next, stop: stop}
}

// of returns nil if the turn has no root of its own.
func (c *rootCursor) of(turn turnlog.TurnID) (*cas.Hash, error) {
	for c.turn < turn {
		record, err, ok := c.next()
		if !ok || err != nil {
			return nil, err
		}
		c.turn, c.root = decodeRoot(record)
	}
	if c.turn != turn {
		return nil, nil
	}
	return new(c.root), nil
}

func decodeRoot(record []byte) (turnlog.TurnID, cas.Hash) {
	return turnlog.TurnID(be.Uint64(record)), cas.Hash(record[idSize:])
}
