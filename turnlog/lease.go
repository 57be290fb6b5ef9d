package turnlog

import (
	"context"
	"sync"
	"sync/atomic"
	"time"
)

const (
	leaseDuration = 1500 * time.Millisecond
	// leaseWait is how long a successor waits. It allows clocks to differ by a tenth.
	leaseWait     = leaseDuration + leaseDuration/10
	renewInterval = 400 * time.Millisecond
	// leaseLinger is how long renewals go on after the last sign of a client.
	leaseLinger = 5 * time.Second
)

// A lease is a sequencer's right to answer reads from its own memory. It runs
// from the start of a read of the manifest that still names the sequencer, and
// whoever takes over waits it out. It counts for nothing until recovery is over.
type lease struct {
	origin time.Time    // times below count from here, on the monotonic clock
	expiry atomic.Int64 // 0 if it is not held
	used   atomic.Bool  // since the last renewal
	wanted chan struct{}

	mu          sync.Mutex
	surrendered bool
	askedSince  time.Time // of the oldest renewal that none has succeeded after
}

func newLease() *lease { return &lease{origin: time.Now(), wanted: make(chan struct{}, 1)} }

// use reports whether the lease is held, and keeps or gets it renewed.
func (l *lease) use() bool {
	if !l.used.Load() {
		l.used.Store(true)
	}
	if time.Since(l.origin) < time.Duration(l.expiry.Load()) {
		return true
	}
	nudge(l.wanted)
	return false
}

// grant extends the lease, given a read that began at start and confirmed it.
func (l *lease) grant(start time.Time) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.surrendered {
		l.expiry.Store(max(l.expiry.Load(), int64(start.Sub(l.origin)+leaseDuration)))
		l.askedSince = time.Time{}
	}
}

// surrender ends the lease for good, whatever renewals are in flight.
func (l *lease) surrender() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.surrendered = true
	l.expiry.Store(0)
}

func (l *lease) asking() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.askedSince.IsZero() {
		l.askedSince = time.Now()
	}
}

// refusedFor returns how long renewals have gone without success.
func (l *lease) refusedFor() time.Duration {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.askedSince.IsZero() {
		return 0
	}
	return time.Since(l.askedSince)
}

// keepLease renews the lease while clients are about. Renewals overlap, so that
// one slow request does not let it lapse.
func (t *term) keepLease() {
	lastUse := time.Now()
	for {
		if t.lease.used.Swap(false) || !t.serving() || t.presence.any() || t.watchers.any() {
			lastUse = time.Now()
		}
		wanted := t.lease.wanted
		if time.Since(lastUse) < leaseLinger || t.lease.refusedFor() > 0 {
			t.tasks.Go(t.renewLease)
			wanted = nil
		}
		select {
		case <-wanted:
		case <-time.After(renewInterval):
		case <-t.ctx.Done():
			return
		}
	}
}

func (t *term) renewLease() {
	ctx, cancel := context.WithTimeout(t.ctx, leaseDuration)
	defer cancel()
	t.lease.asking()
	start := time.Now()
	switch m, err := readManifest(ctx, t.bucket); {
	case err != nil && t.ctx.Err() == nil:
		t.warn("cannot renew the read lease", err)
	case err != nil:
	case m.names(t.epoch, t.instance):
		t.lease.grant(start)
		t.progress.raise()
	default:
		t.end(errDeposed)
	}
}
