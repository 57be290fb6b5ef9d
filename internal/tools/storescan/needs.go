package storescan

import (
	"context"
	"errors"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/internal/tools/spill"
	"github.com/cxstore/cxstore/turnlog"
)

// sendNeeds sends each needed blob once. Payloads go in the order of their
// chains, which is how packs hold them.
func (c *closure) sendNeeds(ctx context.Context) error {
	c.meter.Step(0, progress.Bytes)
	var carriers spill.IDSet[turnlog.TurnID] // the first turn to have each payload
	var last *cas.Hash
	var files []cas.Hash
	for record, err := range c.needs.All() {
		if err != nil {
			return err
		}
		hash, by := cas.Hash(record), turnlog.TurnID(be.Uint64(record[len(cas.Hash{}):]))
		if last != nil && hash == *last || c.lost[hash] {
			continue
		}
		last = &hash
		if by != noTurn {
			carriers.Add(by)
		} else if files = append(files, hash); len(files) == turnlog.PageTurns {
			if err := c.sendStored(ctx, files); err != nil {
				return err
			}
			files = files[:0]
		}
	}
	if err := c.sendStored(ctx, files); err != nil {
		return err
	}
	return c.sendPayloads(ctx, &carriers)
}

// sendStored sends those of the blobs that the store has.
func (c *closure) sendStored(ctx context.Context, hashes []cas.Hash) error {
	refs, err := FindBlobs(ctx, c.view, hashes)
	if err != nil {
		return err
	}
	for _, ref := range refs {
		if ref != nil {
			c.queue = append(c.queue, *ref)
		}
	}
	return c.sendQueue(ctx)
}

func (c *closure) sendPayloads(ctx context.Context, carriers *spill.IDSet[turnlog.TurnID]) error {
	for _, part := range c.stretches {
		chain, err := c.view.ChainTo(ctx, part.tip)
		if err != nil {
			return err
		}
		for page, err := range chain.Pages(ctx, part.from, chain.Len()-part.from) {
			if err != nil {
				return err
			}
			for _, turn := range page {
				if !carriers.Has(turn.ID) {
					continue
				}
				if err := c.queueBlob(ctx, turn.Payload); err != nil {
					return err
				}
			}
		}
	}
	return c.sendQueue(ctx)
}

// FindBlobs looks blobs up in parallel. Its result has nil for each that is not stored.
func FindBlobs(ctx context.Context, view *turnlog.View, hashes []cas.Hash) ([]*cas.Ref, error) {
	refs := make([]*cas.Ref, len(hashes))
	group, ctx := errgroup.WithContext(ctx)
	for worker := range min(parallelReads, len(hashes)) {
		group.Go(func() error {
			for i := worker; i < len(hashes); i += parallelReads {
				if ref, err := view.FindBlob(ctx, hashes[i]); err == nil {
					refs[i] = &ref
				} else if !errors.Is(err, turnlog.ErrNoBlob) {
					return err
				}
			}
			return nil
		})
	}
	return refs, group.Wait()
}
