package storescan

import (
	"context"
	"errors"
	"math"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/fstree"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/spill"
	"github.com/cxstore/cxstore/turnlog"
)

const (
	parallelReads = 16
	maxRemembered = 1 << 19 // directories; forgetting one costs only time

	// noTurn stands for a snapshot in a need. It sorts last, so a blob is
	// fetched through a turn, which knows where it lies, if there is one.
	noTurn turnlog.TurnID = math.MaxUint64
)

// A closure gathers what the selected contexts need.
type closure struct {
	*scan
	mu          sync.Mutex // guards the rest while chains are read in parallel
	taken       spill.IDSet[turnlog.TurnID]
	turns       spill.Sorter // id, then JSON
	turnCount   uint64
	stretches   []stretch
	needs       spill.Sorter // a blob's hash, then the turn that needs it
	directories map[cas.Hash]bool
	lost        map[cas.Hash]bool // directories that have been sent as damage
}

// A stretch is the part of a chain that no other chain had brought in.
type stretch struct {
	tip  turnlog.TurnID
	from int // depth
}

// sendChains sends the turns that lead to the heads and bases of the selected
// contexts, after their payloads and snapshots.
func (s *scan) sendChains(ctx context.Context) error {
	c := &closure{scan: s, directories: make(map[cas.Hash]bool), lost: make(map[cas.Hash]bool)}
	defer c.turns.Close()
	defer c.needs.Close()

	if err := c.takeChains(ctx); err != nil {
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
	if err := c.sendNeeds(ctx); err != nil {
		return err
	}

	s.meter.Step(c.turnCount, "turns")
	return s.sendSortedTurns(&c.turns)
}

func (c *closure) takeChains(ctx context.Context) error {
	c.meter.Step(0, "turns")
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelReads)
	err := eachSorted(&c.contexts, func(selected archive.Context) error {
		group.Go(func() error {
			// An append to an explicit parent can take the base off the head's chain.
			return errors.Join(c.takeChain(ctx, selected.Head), c.takeChain(ctx, selected.Base))
		})
		return ctx.Err()
	})
	if failure := group.Wait(); failure != nil {
		return failure
	}
	return err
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
	c.mu.Lock()
	defer c.mu.Unlock()
	c.stretches = append(c.stretches, stretch{tip, from})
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
		err := errors.Join(addSorted(&c.turns, uint64(turn.ID), archive.FromTurn(turn)), c.need(turn.Payload.Hash, turn.ID))
		if err != nil {
			return 0, err
		}
		count++
	}
	c.turnCount += uint64(count)
	c.meter.Add(count)
	return count, nil
}

func (c *closure) need(blob cas.Hash, by turnlog.TurnID) error {
	return c.needs.Add(be.AppendUint64(blob[:], uint64(by)))
}

// takeSnapshot takes what there is of a snapshot: a store does not ask a
// client for more than the root, nor that the root be a directory.
func (c *closure) takeSnapshot(ctx context.Context, root cas.Hash) error {
	if len(c.directories) > maxRemembered {
		clear(c.directories)
	}
	if err := c.need(root, noTurn); err != nil {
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
		if err != nil && !errors.Is(err, turnlog.ErrNoBlob) && !errors.Is(err, fstree.ErrMalformed) {
			return err
		}
		for _, entry := range entries {
			if entry.Kind == fstree.Directory {
				waiting = append(waiting, entry.Hash)
			}
			if err := c.need(entry.Hash, noTurn); err != nil {
				return err
			}
		}
	}
	return nil
}
