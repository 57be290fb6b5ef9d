package httpapi

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/turnlog"
)

const (
	// Ranges that are this close mostly share a block of the index, and so share a read.
	maxDepthGap       = 64
	parallelStretches = 32
)

// findDepths takes those turns of some ranges that the chain has.
func (p *foundPage) findDepths(ctx context.Context, ranges []depthRange) error {
	groups := groupNeighbours(ranges)
	found := make([][]turnlog.Turn, len(groups))
	var reads errgroup.Group
	reads.SetLimit(parallelStretches)
	for i, group := range groups {
		reads.Go(func() (err error) {
			found[i], err = readRanges(ctx, p.chain, group)
			return err
		})
	}
	err := reads.Wait()
	p.turns = runOf(slices.Concat(found...)...)
	return err
}

// groupNeighbours splits ranges into those that one read should cover.
func groupNeighbours(ranges []depthRange) (groups [][]depthRange) {
	for len(ranges) > 0 {
		n := 1
		for n < len(ranges) && ranges[n].first-ranges[n-1].last <= maxDepthGap && ranges[n].last-ranges[0].first < firstStretch {
			n++
		}
		groups, ranges = append(groups, ranges[:n]), ranges[n:]
	}
	return groups
}

func readRanges(ctx context.Context, chain turnlog.Chain, ranges []depthRange) (found []turnlog.Turn, _ error) {
	whole := depthRange{ranges[0].first, ranges[len(ranges)-1].last}
	turns, err := chain.Read(ctx, whole.first, whole.len())
	index := func(depth int) int { return min(depth-whole.first, len(turns)) }
	for _, r := range ranges {
		found = append(found, turns[index(r.first):index(r.last+1)]...)
	}
	return found, err
}
