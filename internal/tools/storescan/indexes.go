package storescan

import (
	"context"
	"errors"

	"github.com/cxstore/cxstore/internal/tools/archive"
)

// checkIndexes compares the indexes with the contexts that were pinned at a position.
func (s *scan) checkIndexes(ctx context.Context, pinned uint64) error {
	if s.indexes == nil {
		return nil
	}
	s.meter.Step(0, "contexts")
	flaws, err := s.indexes.Compare(ctx, s.view)
	if err != nil {
		return err
	}
	if len(flaws) > 0 && s.view.Position() != pinned {
		cause := errors.New("the store's tables were replaced while they were checked; verify again")
		flaws = []*archive.Damage{{Object: "the indexes", Cause: cause, Harmless: true}}
	}
	for _, flaw := range flaws {
		if err := s.sink.Damaged(flaw); err != nil {
			return err
		}
	}
	return nil
}
