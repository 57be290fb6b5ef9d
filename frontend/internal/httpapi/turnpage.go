package httpapi

import (
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/cxstore/cxstore/turnlog"
)

var errHeadMoved = errors.New("read again from an earlier turn")

// A run is turns, oldest first, in batches whose payloads are read together.
type run = iter.Seq2[[]turnlog.Turn, error]

// A foundPage is what a selection found in a context.
type foundPage struct {
	context    turnlog.ContextID
	chain      turnlog.Chain
	redactions uint64
	turns      run // nil if there are none

	// A search by type passes over turns, and the cursors then say how far it came.
	// These may be set as late as the end of the run.
	searchedTo   turnlog.TurnID
	searchedRoot bool
}

// findPage reads only the index. The page has its context's id even with an error.
func findPage(ctx context.Context, view *turnlog.View, id turnlog.ContextID, s *selection) (_ *foundPage, err error) {
	// The view may move on, so the count comes first: a turn must not be older than it.
	p := &foundPage{context: id, redactions: view.Counts().LastRedaction}
	if p.chain, err = view.Chain(ctx, id); err != nil {
		return p, err
	}
	switch {
	case s.depths != nil:
		return p, p.findDepths(ctx, s.depths)
	case s.only != 0:
		return p, p.findOne(ctx, view, s.only)
	case s.forward:
		return p, p.findAfter(ctx, s)
	default:
		return p, p.findBefore(ctx, view, s)
	}
}

// findBefore takes the turns that end at the head, or at the parent of s.before.
// Parents never change, so paging is proof against appends and forks.
func (p *foundPage) findBefore(ctx context.Context, view *turnlog.View, s *selection) (err error) {
	chain, end := p.chain, p.chain.Len()
	if s.before != 0 {
		if chain, err = view.ChainTo(ctx, s.before); err != nil {
			return err
		}
		end = chain.Len() - 1
	}
	if s.types != nil {
		return p.searchBack(ctx, chain, end, s)
	}
	count := min(s.limit, end)
	p.turns = chain.Pages(ctx, end-count, count)
	return nil
}

// findAfter takes the turns that follow s.after, or the first if that is 0.
// A reader whose turn has been taken back must be told, or its copy would be wrong.
func (p *foundPage) findAfter(ctx context.Context, s *selection) error {
	from, held, err := p.chain.DepthAfter(ctx, s.after)
	switch {
	case err != nil:
		return err
	case !held:
		return fmt.Errorf("turn %d is not on the way to the head of context %d, which may have been moved; %w", s.after, p.context, errHeadMoved)
	case s.types != nil:
		return p.searchOn(ctx, from, s)
	case s.limit > 0 && from < p.chain.Len():
		p.turns = p.chain.Pages(ctx, from, s.limit)
	}
	return nil
}

// findOne takes a turn that the context holds or wrote.
func (p *foundPage) findOne(ctx context.Context, view *turnlog.View, id turnlog.TurnID) error {
	turn, err := view.Turn(ctx, id)
	if p.turns = runOf(turn); err != nil || turn.Context == p.context {
		return err
	}
	_, held, err := p.chain.DepthAfter(ctx, id)
	if err == nil && !held {
		err = notFound("turn %d is not in context %d", id, p.context)
	}
	return err
}

func runOf(turns ...turnlog.Turn) run {
	return func(yield func([]turnlog.Turn, error) bool) { yield(turns, nil) }
}
