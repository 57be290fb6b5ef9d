package upkeep

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// An erasure starts when half of EraseWithin has passed, and one that fails is tried
// again up to about twelve times in the other half.
const retriesPerWindow = 24

type eraser struct {
	wanted   chan struct{}
	requests chan chan<- purged
	// waiting belongs to keepErasing. The next erasure to start answers them.
	waiting []chan<- purged

	running atomic.Bool
	problem atomic.Pointer[string]
}

type purged struct {
	report model.Purge
	err    error
}

func newEraser() eraser {
	return eraser{wanted: make(chan struct{}, 1), requests: make(chan chan<- purged)}
}

// Purge erases all that has been deleted so far. That goes on if ctx ends first.
func (c *Crew) Purge(ctx context.Context) (model.Purge, error) {
	if c.config.AppendOnly {
		return model.Purge{}, fmt.Errorf("%w: the sequencer runs with --append-only, and erases nothing", model.ErrAppendOnly)
	}
	answer := make(chan purged, 1)
	select {
	case c.eraser.requests <- answer:
	case <-ctx.Done():
	}
	select {
	case outcome := <-answer:
		return outcome.report, outcome.err
	case <-ctx.Done():
		return model.Purge{}, context.Cause(ctx)
	}
}

// Erasing says when the backlog is due, whether an erasure runs, and why the last failed.
func (c *Crew) Erasing(b model.Backlog) (due time.Time, running bool, problem string) {
	if c.erasesByItself() && b.Deletions > 0 && !b.Since.IsZero() {
		due = b.Since.Add(c.config.EraseWithin)
	}
	return due, c.eraser.running.Load(), *cmp.Or(c.eraser.problem.Load(), new(string))
}

func (c *Crew) erasesByItself() bool { return c.config.EraseWithin > 0 && !c.config.AppendOnly }

// keepErasing makes no request while nothing is deleted.
func (c *Crew) keepErasing(ctx context.Context) {
	e, within := &c.eraser, c.config.EraseWithin
	for c.awaitErasure(ctx) {
		askers := e.waiting
		e.waiting = nil
		e.running.Store(true)
		report, err := c.erase(ctx, len(askers) > 0)
		if bucket.IsDamage(err) { // unless a successor has erased what we were reading
			err = cmp.Or(c.term.Confirm(ctx), err)
		}
		if e.running.Store(false); ctx.Err() != nil {
			return
		}
		if e.problem.Store(nil); err == nil {
			c.config.Counters.Erasures.Add(1)
			c.config.Log.Info("erased what was deleted", "deletions", report.Deletions, "turns", report.Turns, "bytes", report.Bytes)
		} else {
			e.problem.Store(new(err.Error()))
			c.config.Counters.FailedErasures.Add(1)
			c.config.Log.Error("cannot erase what was deleted", "error", err)
		}
		for _, answer := range askers {
			answer <- purged{report, err}
		}
		if err != nil {
			c.restUnlessAsked(ctx, max(within/retriesPerWindow, c.config.Tuning.Grace))
		}
	}
}

func (c *Crew) awaitErasure(ctx context.Context) bool {
	e := &c.eraser
	for len(e.waiting) == 0 {
		if backlog := c.state().Backlog(); backlog.Deletions > 0 && c.erasesByItself() {
			half := c.config.EraseWithin / 2
			c.restUnlessAsked(ctx, min(backlog.Since.Add(half).Sub(c.config.Tuning.Clock.Now()), half))
			break
		}
		select {
		case <-e.wanted:
		case answer := <-e.requests:
			e.waiting = append(e.waiting, answer)
		case <-ctx.Done():
			return false
		}
	}
	return ctx.Err() == nil
}

// restUnlessAsked waits for a time, or until someone wants a purge.
func (c *Crew) restUnlessAsked(ctx context.Context, d time.Duration) {
	if len(c.eraser.waiting) > 0 || d <= 0 {
		return
	}
	select {
	case <-time.After(d):
	case answer := <-c.eraser.requests:
		c.eraser.waiting = append(c.eraser.waiting, answer)
	case <-ctx.Done():
	}
}
