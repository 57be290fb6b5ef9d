package storescan

import (
	"context"
	"errors"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/fstree"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/internal/tools/spill"
	"github.com/cxstore/cxstore/turnlog"
)

const (
	parallelReads = 16
	maxRemembered = 1 << 19 // directories; forgetting one costs only time
)

// A closure gathers what the selected contexts need.
type closure struct {
	*scan
	mu          sync.Mutex // guards the rest, and the turns, while chains are read in parallel
	taken       spill.IDSet[turnlog.TurnID]
	needs       spill.Sorter // a blob's hash, then its ref if a turn has it
	directories map[cas.Hash]bool
}

// takeChains takes the turns that lead to the heads and bases of the selected
// contexts, and sends their payloads and snapshots.
func (s *scan) takeChains(ctx context.Context) error {
	c := &closure{scan: s, directories: make(map[cas.Hash]bool)}
	defer c.needs.Close()

	if err := c.readChains(ctx); err != nil {
		return err
	}
	if err := s.redoContexts(func(selected archive.Context) error { return c.addWithTakenHolds(ctx, selected) }); err != nil {
		return err
	}
	for record, err := range s.roots.All() {
		if err != nil {
			return err
		}
		if turn, root := decodeRoot(record); c.taken.Has(turn) {
			if err := c.takeSnapshot(ctx, root); err != nil {
				return err
			}
		}
	}
	s.meter.Step(0, progress.Bytes)
	return s.sendBlobs(ctx, c.needed(ctx))
}

func (c *closure) readChains(ctx context.Context) error {
	c.meter.Step(0, "turns")
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelReads)
	err := c.eachContext(func(selected archive.Context) error {
		group.Go(func() error {
			if err := c.takeChain(ctx, selected.Head); err != nil || selected.BaseDiscarded {
				return err
			}
			// An append to an explicit parent can take the base off the head's chain.
			return c.takeChain(ctx, selected.Base)
		})
		return ctx.Err()
	})
	if failure := group.Wait(); failure != nil {
		return failure
	}
	return err
}

// addWithTakenHolds leaves a context only those holds that are on taken turns.
func (c *closure) addWithTakenHolds(ctx context.Context, selected archive.Context) (err error) {
	selected.Claims = slices.DeleteFunc(selected.Claims, func(id turnlog.TurnID) bool { return !c.taken.Has(id) })
	selected.Discards = slices.DeleteFunc(selected.Discards, func(run archive.Run) bool { return !c.taken.Has(run.First) })
	for i := range selected.Discards {
		if selected.Discards[i].Last, err = c.lastTaken(ctx, selected.Discards[i].Last); err != nil {
			return err
		}
	}
	return c.addContext(selected)
}

// lastTaken is for a chain that has a taken turn, and so begins with all that it has of them.
func (c *closure) lastTaken(ctx context.Context, tip turnlog.TurnID) (last turnlog.TurnID, _ error) {
	chain, err := c.view.ChainTo(ctx, tip)
	for low, high := 0, chain.Len(); low < high && err == nil; {
		var turn []turnlog.Turn
		middle := (low + high) / 2
		if turn, err = chain.Read(ctx, middle, 1); err == nil && c.taken.Has(turn[0].ID) {
			last, low = turn[0].ID, middle+1
		} else {
			high = middle
		}
	}
	return last, err
}

// takeChain goes back from tip until it meets a turn that is taken: whoever
// took that one takes its ancestors.
func (c *closure) takeChain(ctx context.Context, tip turnlog.TurnID) error {
	c.mu.Lock()
	done := tip == 0 || c.taken.Has(tip)
	c.mu.Unlock()
	if done {
		return nil
	}
	chain, err := c.view.ChainTo(ctx, tip)
	if err != nil {
		return err
	}
	// Pages start small, since a fork soon meets its base.
	from := chain.Len()
	for size := 64; from > 0 && !done; size = min(4*size, turnlog.PageTurns) {
		page, err := chain.Read(ctx, max(0, from-size), min(from, size))
		if err != nil {
			return err
		}
		count, err := c.takePage(page)
		if err != nil {
			return err
		}
		from, done = from-count, count < size
	}
	return nil
}

// takePage takes the page's turns from the end, and returns how many were new.
func (c *closure) takePage(page []turnlog.Turn) (count int, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, turn := range slices.Backward(page) {
		if c.taken.Has(turn.ID) {
			break
		}
		c.taken.Add(turn.ID)
		err := errors.Join(c.takeTurn(archive.FromTurn(turn)), c.needs.Add(encodeRef(turn.Payload.Hash[:], turn.Payload)))
		if err != nil {
			return 0, err
		}
		count++
	}
	c.meter.Add(count)
	return count, nil
}

// takeSnapshot takes what there is of a snapshot: a store does not ask a
// client for more than the root, nor that the root be a directory.
func (c *closure) takeSnapshot(ctx context.Context, root cas.Hash) error {
	if len(c.directories) > maxRemembered {
		clear(c.directories)
	}
	if err := c.needs.Add(root[:]); err != nil {
		return err
	}
	for waiting := []cas.Hash{root}; len(waiting) > 0; {
		directory := waiting[len(waiting)-1]
		waiting = waiting[:len(waiting)-1]
		if c.directories[directory] || c.lost[directory] {
			continue
		}
		c.directories[directory] = true
		entries, err := fstree.List(ctx, c.view, directory)
		if damage, ok := errors.AsType[*bucket.Damage](err); ok {
			c.lost[directory], err = true, c.sendLoss(directory, damage)
		}
		if errors.Is(err, turnlog.ErrNoBlob) {
			err = c.checkNeverStored(ctx, directory)
		}
		if err != nil && !errors.Is(err, fstree.ErrMalformed) {
			return err
		}
		for _, entry := range entries {
			if entry.Kind == fstree.Directory {
				waiting = append(waiting, entry.Hash)
			}
			if err := c.needs.Add(entry.Hash[:]); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkNeverStored tells a directory that was not uploaded from one that has just been erased.
func (c *closure) checkNeverStored(ctx context.Context, directory cas.Hash) error {
	switch _, err := c.view.FindBlob(ctx, directory); {
	case err == nil:
		return turnlog.ErrOvertaken
	case errors.Is(err, turnlog.ErrNoBlob):
		return nil
	default:
		return err
	}
}
