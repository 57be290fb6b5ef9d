package turnlog

import (
	"errors"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
)

const (
	// Candidates wait a random time, so that few of them race for the manifest.
	maxJitter         = 200 * time.Millisecond
	maxHandoverJitter = 20 * time.Millisecond
	// newcomerGrace, or up to twice it, is how long a new sequencer that does not
	// answer is left alone. Frontends that cannot reach each other then take the
	// log in turns, slowly enough that each gets work done.
	newcomerGrace = 2 * time.Second
	// successorGrace is how long a stopping frontend leaves the log to the others.
	successorGrace = 3 * time.Second
	searchInterval = 250 * time.Millisecond
)

// An election is what a frontend remembers while it looks for a sequencer.
type election struct {
	*Store
	epoch     uint64    // the last that it saw
	notBefore time.Time // the end of that epoch's grace
}

// keepRole follows the sequencer that the manifest names, or becomes it.
func (s *Store) keepRole() {
	e := election{Store: s}
	for s.lifetime.Err() == nil {
		err := e.round()
		switch {
		case err == nil, s.lifetime.Err() != nil, errors.Is(err, errResigned), errors.Is(err, errLogTrimmed):
		case errors.Is(err, errDeposed), errors.Is(err, errRoleEnded):
			s.log.Info("looking for the sequencer", "reason", err)
		case bucket.IsDamage(err) && !s.stats.served.Load():
			s.halt(err) // Open reports it
		case bucket.IsDamage(err):
			s.log.Error("cannot serve", "error", err)
			sleep(s.lifetime, RequestTimeout)
		default:
			s.warn("cannot serve; still trying", err)
			sleep(s.lifetime, searchInterval)
		}
	}
}

// round plays one role to its end, or waits a little.
func (e *election) round() error {
	m, err := readManifest(e.lifetime, e.bucket)
	if errors.Is(err, ErrNoStore) && e.replica.state().manifest.Counter == 0 {
		m, err = blankManifest(), nil // but a store that vanishes under us is not made anew
	}
	if err != nil {
		return err
	}
	if m.Epoch != e.epoch {
		e.notBefore = time.Time{}
		if e.epoch != 0 && m.Sequencer != e.instance {
			e.notBefore = time.Now().Add(newcomerGrace + e.jitter(newcomerGrace))
		}
		e.epoch = m.Epoch
	}

	jitter := maxHandoverJitter
	if !m.Released && m.Sequencer != e.instance {
		if f := e.join(m); f != nil {
			e.notBefore = time.Time{}
			return f.follow()
		}
		if time.Now().Before(e.notBefore) {
			sleep(e.lifetime, searchInterval)
			return nil
		}
		jitter = maxJitter
	}
	if left := e.leftAt.Load(); left != nil && time.Since(*left) < successorGrace {
		sleep(e.lifetime, maxHandoverJitter)
		return nil
	}
	if !sleep(e.lifetime, e.jitter(jitter)) {
		return nil
	}
	e.epoch = max(e.epoch, 1) // whoever makes the store, its successor gets a grace
	return e.lead(m)
}

func (e *election) jitter(limit time.Duration) time.Duration {
	return time.Duration(e.random.Int64N(int64(limit)))
}
