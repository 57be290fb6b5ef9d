// Package wait has the ways in which the store's goroutines wait for time and
// for each other. Every wait ends with its context.
package wait

import (
	"context"
	"sync"
	"time"
)

// RetryPause separates attempts that the bucket's own retries did not save.
const RetryPause = 100 * time.Millisecond

// Sleep reports whether d passed before ctx ended.
func Sleep(ctx context.Context, d time.Duration) bool {
	if d <= 0 { // under synctest, the race detector can crash on two timers that are due at once
		return ctx.Err() == nil
	}
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return true
	case <-ctx.Done():
		return false
	}
}

// For reports whether event came before ctx ended.
func For(ctx context.Context, event <-chan struct{}) bool {
	select {
	case <-event:
		return true
	case <-ctx.Done():
		return false
	}
}

// Nudge wakes the goroutine that reads a channel with room for one, now or later.
func Nudge(wake chan<- struct{}) {
	select {
	case wake <- struct{}{}:
	default:
	}
}

// A Signal tells any number of goroutines that something has changed. Each calls
// Next, then looks at the thing, then waits. Its zero value is ready.
type Signal struct {
	mu      sync.Mutex
	changed chan struct{}
}

// Next returns a channel that the next Raise closes.
func (s *Signal) Next() <-chan struct{} {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changed == nil {
		s.changed = make(chan struct{})
	}
	return s.changed
}

// Raise wakes all who are waiting.
func (s *Signal) Raise() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.changed != nil {
		close(s.changed)
		s.changed = nil
	}
}

// Until reports whether a condition came true before ctx ended.
func (s *Signal) Until(ctx context.Context, condition func() bool) bool {
	for {
		changed := s.Next()
		if condition() {
			return true
		}
		if !For(ctx, changed) {
			return false
		}
	}
}

// A Turnstile is a lock that may be held across requests, since waiting for it
// can be given up. Make it with room for as many as may hold it.
type Turnstile chan struct{}

// Enter waits for room.
func (t Turnstile) Enter(ctx context.Context) error {
	select {
	case t <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// Leave follows an Enter that succeeded.
func (t Turnstile) Leave() { <-t }
