package sequencer

import (
	"context"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

// A fetch that fails is repeated until fetchMargin before the write's deadline,
// which leaves time to tell the writer why.
const fetchMargin = 3 * time.Second

// A Source is one link over which a frontend sends its writes.
type Source struct {
	Frontend model.InstanceID

	// These belong to the sequencer's lock.
	closed bool
	parked map[model.SessionID]*lane
}

// A lane is the requests of a session that are waiting behind its first.
type lane struct {
	waiting []waitingRequest
	fetched *rules.Fetched // for the first
}

type waitingRequest struct {
	rules.Request
	deadline time.Time
}

// park puts a request at the end of its lane. The caller holds the lock.
func (s *Sequencer) park(from *Source, r rules.Request) {
	l := from.parked[r.Lane]
	if l == nil {
		if l = new(lane); from.parked == nil {
			from.parked = make(map[model.SessionID]*lane)
		}
		from.parked[r.Lane] = l
		s.tasks.Go(func() { s.unpark(from, r.Lane, l) })
	}
	l.waiting = append(l.waiting, waitingRequest{r, time.Now().Add(model.RequestTimeout)})
}

// unpark works through a parked lane, removing each obstacle outside the lock.
func (s *Sequencer) unpark(from *Source, id model.SessionID, l *lane) {
	for {
		progress := s.term.Progress.Next()
		blocked, deadline := s.advance(from, id, l)
		if deadline.IsZero() {
			return
		}
		if blocked == nil {
			continue
		}
		ctx, cancel := context.WithDeadline(s.ctx, deadline)
		if !blocked.missing.Any() {
			wait.For(ctx, progress)
		} else {
			in := rules.Situation{Fetched: l.fetched, Now: s.config.Clock.Now().UnixMicro(), KeyWindow: s.keyWindow, Blobs: s.config.Blobs}
			l.fetched = rules.Fetch(ctx, s.config.Replica, blocked.missing, in)
			if l.fetched.Failed() && time.Until(deadline) > fetchMargin {
				l.fetched = nil // our trouble with the bucket need not be the writer's
				wait.Sleep(ctx, wait.RetryPause)
			}
		}
		cancel()
	}
}

// advance tries the lane's first request. It returns a zero deadline when the
// lane is empty, and has been dropped.
func (s *Sequencer) advance(from *Source, id model.SessionID, l *lane) (blocked *obstacle, deadline time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(l.waiting) == 0 || s.stopped || from.closed || s.ctx.Err() != nil {
		delete(from.parked, id)
		return nil, time.Time{}
	}
	// One that is past its deadline needs no answer: its frontend has given up.
	first := l.waiting[0]
	if time.Now().Before(first.deadline) {
		blocked = s.admit(from, first.Request, l.fetched)
	}
	if blocked == nil {
		l.waiting[0] = waitingRequest{}
		l.waiting, l.fetched = l.waiting[1:], nil
	}
	return blocked, first.deadline
}
