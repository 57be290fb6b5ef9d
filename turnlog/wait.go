package turnlog

import (
	"context"
	"sync"
	"time"
)

// retryPause separates attempts that the bucket's own retries did not save.
const retryPause = 100 * time.Millisecond

// sleep reports whether d passed before ctx ended.
func sleep(ctx context.Context, d time.Duration) bool {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}

// await reports whether event came before ctx ended.
func await(ctx context.Context, event <-chan struct{}) bool {
	select {
	case <-event:
		return true
	case <-ctx.Done():
		return false
	}
}

// nudge wakes the goroutine that reads a channel with room for one, now or later.
func nudge(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}

// A signal tells any number of goroutines that something has changed. Each calls
// next, then looks at the thing, then waits. Its zero value is ready.
type signal struct {
	mu      sync.Mutex
	changed chan struct{}
}

func (s *signal) next() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changed == nil {
		s.changed = make(chan struct{})
	}
	return s.changed
}

func (s *signal) raise() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
}

// until reports whether a condition came true before ctx ended.
func (s *signal) until(ctx context.Context, condition func() bool) bool {
	for {
		changed := s.next()
		if condition() {
			return true
		}
		if !await(ctx, changed) {
			return false
		}
	}
}

// A turnstile is a lock that may be held across requests, since waiting for it
// can be given up. Make it with room for as many as may hold it.
type turnstile chan struct{}

func (t turnstile) enter(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (t turnstile) leave() { <-t }
