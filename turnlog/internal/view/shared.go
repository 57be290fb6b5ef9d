package view

import (
	"context"
	"fmt"

	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// Shared returns how many turns the chain shares with the one that ends at a turn,
// so that whoever has a copy of that knows what to keep. The turn may have been
// deleted. Once it is erased too, nothing is known to be shared.
func (c Chain) Shared(ctx context.Context, id model.TurnID) (int, error) {
	if id == 0 || c.view == nil {
		return 0, nil
	}
	return read(ctx, c.view, func(s state) (int, error) {
		var at format.Place
		if found, err := s.find(ctx, format.PlaceKey(id), at.Code); err != nil {
			return 0, err
		} else if !found && !s.mayHaveDeleted(id) {
			return 0, fmt.Errorf("%w: %d", model.ErrNoTurn, id)
		}
		return s.shared(ctx, at, c.at)
	})
}

// mayHaveDeleted is for a turn that is not found.
func (s state) mayHaveDeleted(id model.TurnID) bool {
	return s.Counts.Deletions > 0 && id <= s.Counts.LastTurn
}

// shared climbs from two places until they are on one branch.
func (s state) shared(ctx context.Context, a, b format.Place) (int, error) {
	for a.Branch != 0 && b.Branch != 0 {
		if a.On() == b.On() {
			return int(min(a.Depth, b.Depth)) + 1, nil
		}
		if a.Branch < b.Branch { // a branch is older than those that start on it
			a, b = b, a
		}
		var fork format.ForkRecord // a root has none, and an erased branch none left
		if _, err := s.find(ctx, format.ForkKey(a), fork.Code); err != nil {
			return 0, err
		}
		a = fork.Parent
	}
	return 0, nil
}

func (s state) find(ctx context.Context, key []byte, code func(*codec.Coder)) (bool, error) {
	value, err := s.Get(ctx, key)
	if value == nil || err != nil {
		return false, err
	}
	return true, format.DecodeRecord(key, value, code)
}
