package storescan

import (
	"context"
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/turnlog"
)

func (w *walk) checkStructure(ctx context.Context) error {
	reader, err := turnlog.OpenReader(ctx, w.Bucket, cacheBytes)
	if err != nil {
		return err
	}
	defer reader.Close()
	flaws, err := reader.View().CheckTables(ctx)
	if err != nil {
		return err
	}
	seals, err := reader.CheckSeals(ctx)
	if err != nil {
		return err
	}
	for _, seal := range seals {
		flaws = append(flaws, turnlog.TableDamage{Damage: seal})
	}
	for _, flaw := range flaws {
		damage := &archive.Damage{Object: flaw.Damage.Key, Cause: flaw.Damage.Cause}
		for id := max(flaw.FirstContext, 1); id <= min(flaw.LastContext, reader.View().Counts().LastContext); id++ {
			damage.Contexts = append(damage.Contexts, id)
		}
		if err := w.sink.Damaged(damage); err != nil {
			return err
		}
	}
	return nil
}

// checkIndexesAndHolds does so once in a walk.
func (s *scan) checkIndexesAndHolds(ctx context.Context) error {
	if !s.checksAll() || s.checked {
		return nil
	}
	s.meter.Step(0, "contexts")
	flaws, err := s.indexes.Compare(ctx, s.view)
	if err != nil {
		return err
	}
	if len(flaws) > 0 && s.hasMoved() {
		cause := errors.New("the store's tables were replaced while they were checked; verify again")
		flaws = []*archive.Damage{{Object: "the indexes", Cause: cause, Harmless: true}}
	}
	missing, err := s.view.CheckHolds(ctx)
	if err != nil {
		return err
	}
	for _, hold := range missing {
		flaws = append(flaws, &archive.Damage{Object: "the holds", Cause: hold, Contexts: []turnlog.ContextID{hold.Context}})
	}
	for _, flaw := range flaws {
		if err := s.sink.Damaged(flaw); err != nil {
			return err
		}
	}
	s.checked = true
	return nil
}

// checkCounts compares the whole store with the log's counts, which alone show the
// loss of something that nothing else names. Blobs that were written again are
// counted twice for a while, so they cannot be compared.
func (s *scan) checkCounts(contexts uint64) error {
	for _, count := range []struct {
		noun           string
		counted, found uint64
	}{
		{"turn", s.counts.Turns, s.turnCount + s.deadTurns},
		{"context", s.counts.Contexts, contexts},
		{"bundle", uint64(s.counts.Bundles), uint64(len(s.bundles))},
	} {
		// A view that has moved on may show an import's later turns among the earlier ids.
		if count.found < count.counted || count.found > count.counted && !s.hasMoved() {
			cause := fmt.Errorf("the store has taken %s, and holds %d", archive.Count(count.counted, count.noun), count.found)
			if err := s.sink.Damaged(&archive.Damage{Object: "the count of " + count.noun + "s", Cause: cause}); err != nil {
				return err
			}
		}
	}
	return nil
}
