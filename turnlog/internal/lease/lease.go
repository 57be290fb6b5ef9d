// Package lease keeps a sequencer's right to answer reads from its own memory.
package lease

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

const (
	// Duration is how long a renewal holds.
	Duration = 1500 * time.Millisecond
	// Wait is how long a successor waits. It allows clocks to differ by a tenth.
	Wait = Duration + Duration/10
	// Linger is how long renewals go on after the last sign of a client.
	Linger = 5 * time.Second

	renewInterval = 400 * time.Millisecond
)

// A Lease runs from the start of a read of the manifest that still names the
// sequencer, and whoever takes over waits it out. It counts for nothing until
// recovery is over.
type Lease struct {
	origin   time.Time    // times below count from here, on the monotonic clock
	expiry   atomic.Int64 // 0 if it is not held
	used     atomic.Bool  // since the last renewal
	wanted   chan struct{}
	renewed  *wait.Signal
	slowness wait.Slowness

	mu          sync.Mutex
	surrendered bool
	askedSince  time.Time // of the oldest renewal that none has succeeded after
}

// New returns a lease that is not held yet. Each renewal raises a signal.
func New(renewed *wait.Signal) *Lease {
	return &Lease{origin: time.Now(), wanted: make(chan struct{}, 1), renewed: renewed}
}

// Use reports whether the lease is held, and keeps or gets it renewed.
func (l *Lease) Use() bool {
	if !l.used.Load() {
		l.used.Store(true)
	}
	if time.Since(l.origin) < time.Duration(l.expiry.Load()) {
		return true
	}
	wait.Nudge(l.wanted)
	return false
}

// grant extends the lease, given a read that began at start and confirmed it.
func (l *Lease) grant(start time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.surrendered {
		l.expiry.Store(max(l.expiry.Load(), int64(start.Sub(l.origin)+Duration)))
		l.askedSince = time.Time{}
	}
}

// Surrender ends the lease for good, whatever renewals are in flight.
func (l *Lease) Surrender() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.surrendered = true
	l.expiry.Store(0)
}

// Asking notes that the sequencer has begun to wait for the manifest.
func (l *Lease) Asking() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.askedSince.IsZero() {
		l.askedSince = time.Now()
	}
}

// RefusedFor returns how long renewals have gone without success.
func (l *Lease) RefusedFor() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.askedSince.IsZero() {
		return 0
	}
	return time.Since(l.askedSince)
}

// SlowFor returns how long renewals have succeeded only slowly.
func (l *Lease) SlowFor() time.Duration { return l.slowness.For() }

// Keep renews the lease until ctx ends, for as long as it is used or inDemand
// reports clients. confirm reads the manifest, and reports whether it still names
// the sequencer. Renewals overlap, so that one slow request does not let it lapse.
func (l *Lease) Keep(ctx context.Context, inDemand func() bool, confirm func(context.Context) bool) {
	var renewals sync.WaitGroup
	defer renewals.Wait()
	lastUse := time.Now()
	for {
		if l.used.Swap(false) || inDemand() {
			lastUse = time.Now()
		}
		wanted := l.wanted
		if time.Since(lastUse) < Linger || l.RefusedFor() > 0 {
			renewals.Go(func() { l.renew(ctx, confirm) })
			wanted = nil
		}
		select {
		case <-wanted:
		case <-time.After(renewInterval):
		case <-ctx.Done():
			return
		}
	}
}

func (l *Lease) renew(ctx context.Context, confirm func(context.Context) bool) {
	ctx, cancel := context.WithTimeout(ctx, Duration)
	defer cancel()
	l.Asking()
	if start := time.Now(); confirm(ctx) {
		l.slowness.Observe(start, 0)
		l.grant(start)
		l.renewed.Raise()
	}
}
