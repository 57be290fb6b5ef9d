package storescan

import (
	"context"
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/inventory"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/internal/tools/spill"
	"github.com/cxstore/cxstore/turnlog"
)

// maxVouchers bounds the search for a turn of the chain that is not deleted.
const maxVouchers = 64

// takeNew takes the turns and sends the blobs that a chain lacks, and leaves only the
// bundles and contexts that it lacks. It reads no other blob, and as a rule no other
// turn, unless the store has deleted any.
func (s *scan) takeNew(ctx context.Context) error {
	if !archive.OfferIncrement(s.sink) {
		return errors.New("an increment cannot stand for a whole store")
	}
	s.Since.Restart(s.counts)
	var taken spill.IDSet[turnlog.TurnID]
	for _, step := range []func() error{
		func() error { return s.takeNewTurns(ctx, &taken) },
		func() error { return s.takeChangedRoots(ctx, &taken) },
		s.keepChangedContexts,
		s.keepNewBundles,
	} {
		if err := step(); err != nil {
			return err
		}
	}
	s.meter.Step(0, progress.Bytes)
	if err := s.sendBlobs(ctx, s.Since.NewBlobs(s.storedBlobs(ctx))); err != nil {
		return err
	}
	return s.Since.Finish()
}

func (s *scan) takeNewTurns(ctx context.Context, taken *spill.IDSet[turnlog.TurnID]) error {
	vouched, err := s.lastVouched(ctx)
	if err != nil {
		return err
	}
	s.meter.Step(0, "turns")
	held := s.Since.CountTurns()
	if !s.Since.Deleting() {
		if _, err := s.takeTurnsAfter(ctx, vouched, vouched, taken); err != nil || held+s.turnCount == s.counts.Turns {
			return err
		}
		// An import has since filled ids that it had reserved, or else turns are gone.
	}
	found, err := s.takeTurnsAfter(ctx, 0, vouched, taken)
	if err == nil && found != held && !s.Since.Deleting() {
		return inventory.Diverged(archive.Count(held-found, "turn"))
	}
	return err
}

// lastVouched returns the last turn up to which the chain's are known to be the store's.
// Turns get their ids in order, so one that is the same vouches for those before it.
func (s *scan) lastVouched(ctx context.Context) (turnlog.TurnID, error) {
	tried := 0
	for id, fingerprint := range s.Since.Prints() {
		turn, err := s.view.Turn(ctx, id)
		switch gone := errors.Is(err, turnlog.ErrNoTurn); {
		case err != nil && !gone:
			return 0, err
		case !gone && archive.FromTurn(turn).Fingerprint() == fingerprint:
			return s.unlessBridged(ctx, id)
		case !s.Since.Deleting() || id > s.counts.LastTurn || !gone && !turn.Redacted:
			return 0, inventory.Diverged(fmt.Sprint("turn ", id))
		}
		if tried++; tried == maxVouchers {
			break
		}
	}
	return 0, nil
}

// unlessBridged tells the damaged store from one restored from its archives, which has
// stand-ins where the chain's turns name lost blobs. An erasure looks the same.
func (s *scan) unlessBridged(ctx context.Context, vouched turnlog.TurnID) (turnlog.TurnID, error) {
	for hash, err := range s.Since.Gaps() {
		if err == nil {
			_, err = s.view.FindBlob(ctx, hash)
		}
		switch gone := errors.Is(err, turnlog.ErrNoBlob); {
		case gone && s.Since.Deleting():
			return 0, nil
		case gone:
			return 0, inventory.Diverged("the lost blob " + hash.String())
		case err != nil:
			return 0, err
		}
	}
	return vouched, nil
}

// takeTurnsAfter takes the turns of which the chain has no record that is vouched for, and counts the others.
func (s *scan) takeTurnsAfter(ctx context.Context, after, vouched turnlog.TurnID, taken *spill.IDSet[turnlog.TurnID]) (held uint64, _ error) {
	for turn, err := range s.pinnedTurns(ctx, after) {
		has := s.Since.HasTurn(turn.ID)
		if err == nil && s.Since.Deleting() {
			has, err = s.Since.Living(turn)
		}
		if err != nil {
			return held, err
		}
		if has && turn.ID <= vouched {
			held++
		} else if !taken.Has(turn.ID) {
			taken.Add(turn.ID)
			if err := s.takeTurn(turn); err != nil {
				return held, err
			}
		}
	}
	return held, nil
}

// takeChangedRoots takes again each turn of the chain that has got another snapshot.
func (s *scan) takeChangedRoots(ctx context.Context, taken *spill.IDSet[turnlog.TurnID]) error {
	for record, err := range s.roots.All() {
		if err != nil {
			return err
		}
		id, root := decodeRoot(record)
		same, err := s.Since.HasRoot(id, root, taken.Has(id))
		if err == nil && !same && !taken.Has(id) {
			var turn turnlog.Turn
			if turn, err = s.view.Turn(ctx, id); err == nil {
				err = s.takeTurn(archive.FromTurn(turn))
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *scan) keepChangedContexts() error {
	return s.redoContexts(func(c archive.Context) error {
		if same, err := s.Since.HasContext(c); same || err != nil {
			return err
		}
		return s.addContext(c)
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
