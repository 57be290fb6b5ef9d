package httpapi

import (
	"context"
	"slices"

	"github.com/cxstore/cxstore/turnlog"
)

// A search reads the index in stretches. The first is short enough to cost little
// when the turns are near, and long enough for most conversations to take one read.
const firstStretch = 1024

// A search finds the turns of some types in a chain, oldest first, without their payloads.
type search struct {
	chain    turnlog.Chain
	admits   func(*turnlog.Turn) bool
	from     int // the depth at which it goes on
	wanted   int
	finished func() // called if the chain ends before the last turn that is wanted
}

// next returns about a page of turns, or none if there are no more.
func (s *search) next(ctx context.Context) (found []turnlog.Turn, _ error) {
	for stretch := firstStretch; s.wanted > 0 && len(found) < turnlog.PageTurns; stretch = turnlog.PageTurns {
		if s.from >= s.chain.Len() {
			s.finished()
			break
		}
		turns, err := s.chain.Read(ctx, s.from, stretch)
		if err != nil {
			return nil, err
		}
		for i := 0; i < len(turns) && s.wanted > 0; i++ {
			if s.from++; s.admits(&turns[i]) {
				found, s.wanted = append(found, turns[i]), s.wanted-1
			}
		}
	}
	return found, nil
}

// after returns a run of the turns found so far, and then of those that the search finds.
func (s *search) after(ctx context.Context, found []turnlog.Turn) run {
	if len(found) == 0 {
		return nil
	}
	return func(yield func([]turnlog.Turn, error) bool) {
		var err error
		for (len(found) > 0 || err != nil) && yield(found, err) && err == nil {
			found, err = s.next(ctx)
		}
	}
}

// searchOn takes the first turns of the selected types from a depth on.
func (p *foundPage) searchOn(ctx context.Context, from int, s *selection) error {
	rest := search{p.chain, s.admits, from, s.limit, func() { p.searchedTo = p.chain.Tip() }}
	found, err := rest.next(ctx)
	p.turns = rest.after(ctx, found)
	return err
}

// searchBack takes the last turns of the selected types before the depth end. It
// keeps only the oldest page of them, and finds the others again as they are sent.
func (p *foundPage) searchBack(ctx context.Context, chain turnlog.Chain, end int, s *selection) error {
	var oldest []turnlog.Turn // newest first
	count := 0
	for stretch := firstStretch; end > 0 && count < s.limit; end, stretch = end-stretch, turnlog.PageTurns {
		turns, err := chain.Read(ctx, end-stretch, stretch)
		if err != nil {
			return err
		}
		if p.searchedTo == 0 {
			p.searchedTo = turns[len(turns)-1].ID
		}
		for i := len(turns) - 1; i >= 0 && count < s.limit; i-- {
			if s.admits(&turns[i]) {
				oldest, count = append(oldest, turns[i]), count+1
			}
		}
		oldest = oldest[max(len(oldest)-turnlog.PageTurns, 0):]
	}
	if p.searchedRoot = count < s.limit; count > 0 {
		rest := search{chain, s.admits, int(oldest[0].Depth) + 1, count - len(oldest), func() {}}
		slices.Reverse(oldest)
		p.turns = rest.after(ctx, oldest)
	}
	return nil
}
