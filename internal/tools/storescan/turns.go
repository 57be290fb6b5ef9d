package storescan

import (
	"cmp"
	"context"
	"iter"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/turnlog"
)

// takeAll takes every turn, and sends every blob.
func (s *scan) takeAll(ctx context.Context) error {
	s.meter.Step(s.counts.Turns, "turns")
	for turn, err := range s.pinnedTurns(ctx, 0) {
		if err == nil {
			err = s.takeTurn(turn)
		}
		if err != nil {
			return err
		}
	}
	s.meter.Step(s.counts.BlobBytes, progress.Bytes)
	return s.sendBlobs(ctx, s.storedBlobs(ctx))
}

// pinnedTurns yields the living turns after an id, but for those of a view that has moved on.
func (s *scan) pinnedTurns(ctx context.Context, after turnlog.TurnID) iter.Seq2[archive.Turn, error] {
	return func(yield func(archive.Turn, error) bool) {
		for turn, err := range s.view.TurnsAfter(ctx, after) {
			if turn.ID > s.counts.LastTurn || !yield(archive.FromTurn(turn), err) {
				return
			}
			s.meter.Add(1)
		}
	}
}

func (s *scan) takeTurn(turn archive.Turn) error {
	s.turnCount++
	if s.isDeleted(turn.Payload) {
		s.reprieved[turn.Payload] = true
	}
	s.needsSecond = s.needsSecond || turn.Redacted
	c := codec.Encoder(be.AppendUint64(make([]byte, 0, 128), uint64(turn.ID)))
	codeTurn(&turn, &c)
	return s.turns.Add(c.Data())
}

// codeTurn codes what follows the id, in a quarter of the room of JSON.
func codeTurn(turn *archive.Turn, c *codec.Coder) {
	codec.Uint(c, &turn.Parent)
	codec.Uint(c, &turn.Context)
	for _, number := range []*uint32{&turn.Depth, &turn.TypeVersion, &turn.Encoding, &turn.Size} {
		codec.Uint(c, number)
	}
	c.String(&turn.Type)
	c.Fixed(turn.Payload[:])
	c.Time(&turn.Time)
	c.Bool(&turn.Redacted)
}

func (s *scan) sendTurns() error {
	s.meter.Step(s.turnCount, "turns")
	roots := s.roots.Cursor()
	defer roots.Close()
	for record, err := range s.turns.All() {
		if err != nil {
			return err
		}
		turn := archive.Turn{ID: turnlog.TurnID(be.Uint64(record))}
		if err := codec.Decode(record[idSize:], func(c *codec.Coder) { codeTurn(&turn, c) }); err != nil {
			return err
		}
		if turn.Time = turn.Time.UTC(); roots.Seek(record[:idSize]) {
			turn.Root = new(cas.Hash(roots.Record()[idSize:]))
		}
		s.meter.Add(1)
		if err := cmp.Or(roots.Err(), s.sink.Turn(turn)); err != nil {
			return err
		}
	}
	return nil
}

func decodeRoot(record []byte) (turnlog.TurnID, cas.Hash) {
	return turnlog.TurnID(be.Uint64(record)), cas.Hash(record[idSize:])
}
