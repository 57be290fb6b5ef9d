package sequencer

import "time"

const (
	maxInFlight = 16
	// lullsPerInterval sets the pause in writes that ends a burst.
	lullsPerInterval = 10
	// The gap between probes doubles a few times, so a long stall adds little to the log.
	firstProbeGap = 100 * time.Millisecond
	maxDoublings  = 4
)

// flush sends the batches that are due: at once if none is in flight, and
// otherwise when full or when it has gathered enough. The caller holds the lock.
func (s *Sequencer) flush() {
	for s.sent < len(s.pipeline) && s.sent < maxInFlight && s.ctx.Err() == nil {
		b := s.pipeline[s.sent]
		if s.sent > 0 && !b.full {
			if len(b.Answers) > 1 && s.timer != nil {
				return
			}
			if delay := s.gatherFor(b); delay > 0 {
				s.flushAfter(delay)
				return
			}
		}
		s.cancelFlush()
		s.lastSent = time.Now()
		b.full, b.sentAt, b.Committed = true, s.lastSent, s.pipeline[0].Slot-1
		s.sent++
		hedgeDelay := s.latency.hedgeDelay(b.size())
		s.tasks.Go(func() { s.send(b, hedgeDelay) })
	}
}

// gatherFor returns how much longer an open batch should wait for writes.
//
// Writers that were answered together come back together. If the first of them
// took a segment alone, the rest would wait a whole interval for the next. So a
// batch also waits for a lull, though for no more than an interval in all.
func (s *Sequencer) gatherFor(b *batch) time.Duration {
	interval := s.config.FlushInterval
	delay := interval - time.Since(s.lastSent)
	if grew := len(b.Answers) > b.gathered; grew {
		delay = max(delay, min(interval/lullsPerInterval, interval-time.Since(b.openedAt)))
	}
	b.gathered = len(b.Answers)
	return delay
}

func (s *Sequencer) flushAfter(delay time.Duration) {
	s.cancelFlush()
	s.timer = time.AfterFunc(delay, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.cancelFlush()
		s.flush()
	})
}

func (s *Sequencer) cancelFlush() {
	if s.timer != nil {
		s.timer.Stop()
		s.timer = nil
	}
}

// probe sends an empty segment while writers wait for a checkpoint. With nothing in
// flight, a sequencer that cannot write would seem healthy, and would keep the log
// from its followers.
func (s *Sequencer) probe() {
	if len(s.pipeline) > 0 || time.Since(s.lastSent) < firstProbeGap<<s.probes || !s.term.Followed() {
		return
	}
	s.probes = min(s.probes+1, maxDoublings)
	s.openBatch()
	s.flush()
}

// StalledFor returns how long the oldest segment in flight has been.
func (s *Sequencer) StalledFor() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sent == 0 {
		return 0
	}
	return time.Since(s.pipeline[0].sentAt)
}

// SlowFor returns how long segments have landed only slowly.
func (s *Sequencer) SlowFor() time.Duration { return s.slowness.For() }
