package storescan

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/inventory"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/internal/tools/spill"
	"github.com/cxstore/cxstore/turnlog"
)

// sendNew sends the blobs and turns that a chain lacks, and leaves only the
// bundles and contexts that it lacks. It reads no other blob, and as a rule no other turn.
func (s *scan) sendNew(ctx context.Context) error {
	if !archive.OfferIncrement(s.sink) {
		return errors.New("an increment cannot stand for a whole store")
	}
	var turns spill.Sorter // id, then JSON
	defer turns.Close()
	for _, step := range []func() error{
		func() error { return s.takeNewTurns(ctx, &turns) },
		func() error { return s.takeChangedRoots(ctx, &turns) },
		func() error { return s.checkGaps(ctx) },
		s.keepChangedContexts,
		s.keepNewBundles,
	} {
		if err := step(); err != nil {
			return err
		}
	}
	s.meter.Step(0, progress.Bytes)
	if err := s.sendBlobs(ctx, s.Since.NewBlobs(s.view.Blobs(ctx))); err != nil {
		return err
	}
	if err := s.Since.Finish(); err != nil {
		return err
	}
	s.meter.Step(0, "turns")
	return s.sendSortedTurns(&turns)
}

func (s *scan) takeNewTurns(ctx context.Context, into *spill.Sorter) error {
	held, last, fingerprint := s.Since.Turns()
	// Turns get their ids in order and never change, so the last one vouches for those before it.
	if last != 0 {
		turn, err := s.view.Turn(ctx, last)
		if errors.Is(err, turnlog.ErrNoTurn) || err == nil && archive.FromTurn(turn).Fingerprint() != fingerprint {
			return inventory.Diverged(fmt.Sprint("turn ", last))
		}
		if err != nil {
			return err
		}
	}
	s.meter.Step(0, "turns")
	taken, _, err := s.takeTurns(s.view.TurnsAfter(ctx, last), s.counts.LastTurn, into)
	if err != nil || held+taken == s.counts.Turns {
		return err
	}
	// An import has since filled ids that it had reserved, or else turns are gone.
	_, found, err := s.takeTurns(s.view.Turns(ctx), last, into)
	if err == nil && found != held {
		return inventory.Diverged(archive.Count(held-found, "turn"))
	}
	return err
}

// takeTurns takes, up to an id, the turns that the chain lacks, and counts the others.
func (s *scan) takeTurns(turns iter.Seq2[turnlog.Turn, error], last turnlog.TurnID, into *spill.Sorter) (taken, held uint64, _ error) {
	for turn, err := range turns {
		if err != nil || turn.ID > last {
			return taken, held, err
		}
		s.meter.Add(1)
		if s.Since.HasTurn(turn.ID) {
			held++
			continue
		}
		if err := addSorted(into, uint64(turn.ID), archive.FromTurn(turn)); err != nil {
			return taken, held, err
		}
		taken++
	}
	return taken, held, nil
}

// takeChangedRoots takes again each turn of the chain that has got another snapshot.
func (s *scan) takeChangedRoots(ctx context.Context, into *spill.Sorter) error {
	for record, err := range s.roots.All() {
		if err != nil {
			return err
		}
		id, root := decodeRoot(record)
		same, err := s.Since.HasRoot(id, root)
		if err == nil && !same && s.Since.HasTurn(id) {
			var turn turnlog.Turn
			if turn, err = s.view.Turn(ctx, id); err == nil {
				err = addSorted(into, uint64(id), archive.FromTurn(turn))
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// checkGaps tells the damaged store from one restored from its archives, which
// has stand-ins where the chain's turns name lost blobs.
func (s *scan) checkGaps(ctx context.Context) error {
	for hash, err := range s.Since.Gaps() {
		if err == nil {
			_, err = s.view.FindBlob(ctx, hash)
		}
		if errors.Is(err, turnlog.ErrNoBlob) {
			return inventory.Diverged("the lost blob " + hash.String())
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *scan) keepChangedContexts() error {
	all := s.contexts
	defer all.Close()
	s.contexts = spill.Sorter{}
	return eachSorted(&all, func(c archive.Context) error {
		if same, err := s.Since.HasContext(c); same || err != nil {
			return err
		}
		return addSorted(&s.contexts, uint64(c.ID), c)
	})
}

func (s *scan) keepNewBundles() error {
	for ; len(s.bundles) > 0; s.bundles = s.bundles[1:] {
		if has, err := s.Since.HasBundle(s.bundles[0].Body); !has {
			return err
		}
	}
	return nil
}
