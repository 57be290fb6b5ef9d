package storescan

import (
	"context"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/internal/tools/spill"
	"github.com/cxstore/cxstore/turnlog"
)

// sendAll sends every blob and every turn.
func (s *scan) sendAll(ctx context.Context) error {
	s.meter.Step(s.counts.BlobBytes, progress.Bytes)
	if err := s.sendBlobs(ctx, s.view.Blobs(ctx)); err != nil {
		return err
	}
	s.meter.Step(s.counts.Turns, "turns")
	roots := s.roots.Cursor()
	defer roots.Close()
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

func (s *scan) sendSortedTurns(turns *spill.Sorter) error {
	roots := s.roots.Cursor()
	defer roots.Close()
	return eachSorted(turns, func(turn archive.Turn) error { return s.sendTurn(turn, roots) })
}

// sendTurn adds the turn's own snapshot root. Turns must come in ascending order.
func (s *scan) sendTurn(turn archive.Turn, roots *spill.Cursor) error {
	for ; roots.Record() != nil; roots.Next() {
		id, root := decodeRoot(roots.Record())
		if id > turn.ID {
			break
		}
		if id == turn.ID {
			turn.Root = new(root)
		}
	}
	if err := roots.Err(); err != nil {
		return err
	}
	s.meter.Add(1)
	return s.sink.Turn(turn)
}

func decodeRoot(record []byte) (turnlog.TurnID, cas.Hash) {
	return turnlog.TurnID(be.Uint64(record)), cas.Hash(record[idSize:])
}
