package turnlog

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
)

const (
	maxSegmentBytes = 4 << 20
	maxInFlight     = 16
	// lullsPerInterval sets the pause in writes that ends a burst.
	lullsPerInterval = 10
	// firstProbeGap doubles with each probe, so a long stall adds little to the log.
	firstProbeGap = 100 * time.Millisecond

	// A segment that is slow to land is sent again, up to maxHedges times. That
	// is safe because every attempt carries the same bytes.
	maxHedges     = 2
	minHedgeDelay = 25 * time.Millisecond
	// hedgeBandwidth, in bytes a second, gives a large segment more time.
	hedgeBandwidth = 16 << 20
)

// flush sends the batches that are due: at once if none is in flight, and
// otherwise when full or when it has gathered enough. The caller holds the lock.
func (s *sequencer) flush() {
	for s.sent < len(s.pipeline) && s.sent < maxInFlight && s.ctx.Err() == nil {
		b := s.pipeline[s.sent]
		if s.sent > 0 && !b.full {
			if len(b.Answers) > 1 && s.timer != nil {
				return
			}
			if wait := s.gatherFor(b); wait > 0 {
				s.flushAfter(wait)
				return
			}
		}
		s.cancelFlush()
		s.lastSent = time.Now()
		b.full, b.sentAt, b.Committed = true, s.lastSent, s.pipeline[0].Slot-1
		s.sent++
		hedgeDelay := max(s.latency.unusual(), minHedgeDelay) + time.Duration(b.size())*time.Second/hedgeBandwidth
		s.tasks.Go(func() { s.send(b, hedgeDelay) })
	}
}

// gatherFor returns how much longer an open batch should wait for writes.
//
// Writers that were answered together come back together. If the first of them
// took a segment alone, the rest would wait a whole interval for the next. So a
// batch also waits for a lull, though for no more than an interval in all.
func (s *sequencer) gatherFor(b *batch) time.Duration {
	interval := s.config.FlushInterval
	wait := interval - time.Since(s.lastSent)
	if grew := len(b.Answers) > b.gathered; grew {
		wait = max(wait, min(interval/lullsPerInterval, interval-time.Since(b.openedAt)))
	}
	b.gathered = len(b.Answers)
	return wait
}

func (s *sequencer) flushAfter(wait time.Duration) {
	s.cancelFlush()
	s.timer = time.AfterFunc(wait, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.cancelFlush()
		s.flush()
	})
}

func (s *sequencer) cancelFlush() {
	if s.timer != nil {
		s.timer.Stop()
		s.timer = nil
	}
}

// probe sends an empty segment while writers wait for a checkpoint. With nothing in
// flight, a sequencer that cannot write would seem healthy, and would keep the log.
func (s *sequencer) probe() {
	if len(s.pipeline) > 0 || time.Since(s.lastSent) < firstProbeGap<<s.probes {
		return
	}
	s.probes++
	b := s.openBatch()
	b.Counts, b.Time = s.counts, s.clock
	s.flush()
}

// send uploads a batch, and commits it if all before it have landed.
func (s *sequencer) send(b *batch, hedgeDelay time.Duration) {
	b.encode(b.frames)
	clear(b.frames)
	if err := s.upload(b.key(), b.data, hedgeDelay); err != nil {
		s.end(err)
		return
	}
	s.stats.countSegment(len(b.Answers), len(b.data))

	s.publishing.Lock()
	defer s.publishing.Unlock()
	for _, landed := range s.land(b, hedgeDelay) {
		s.replica.stageBuilt(&landed.segment, landed.layer)
		s.replica.publish(landed.Slot)
		s.hub.broadcast(nil, messageSegment, landed.data)
		landed.recycle()
	}
	s.progress.raise()
	if s.checkpointDue() {
		nudge(s.checkpointWanted)
	}
}

// land notes that b is in the bucket, and returns the batches that this commits.
func (s *sequencer) land(b *batch, hedgeDelay time.Duration) []*batch {
	s.mu.Lock()
	defer s.mu.Unlock()
	b.landed = true
	// The clip keeps one stall from switching hedging off.
	s.latency.observe(min(time.Since(b.sentAt), hedgeDelay))
	count := 0
	for ; count < s.sent && s.pipeline[count].landed; count++ {
		s.bytes -= s.pipeline[count].size()
	}
	committed := slices.Clone(s.pipeline[:count])
	s.pipeline, s.sent = slices.Delete(s.pipeline, 0, count), s.sent-count
	s.cancelFlush()
	s.flush()
	return committed
}

// A latency estimates how long segments take, as TCP does for its packets.
type latency struct{ mean, deviation time.Duration }

func (l *latency) observe(sample time.Duration) {
	if l.mean == 0 {
		l.mean, l.deviation = sample, sample/2
	}
	l.deviation += ((sample - l.mean).Abs() - l.deviation) / 8
	l.mean += (sample - l.mean) / 8
}

// unusual returns the time after which a segment counts as slow.
func (l *latency) unusual() time.Duration { return l.mean + min(max(4*l.deviation, l.mean/3), l.mean) }

// stalledFor returns how long the oldest segment in flight has been.
func (s *sequencer) stalledFor() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.sent == 0 {
		return 0
	}
	return time.Since(s.pipeline[0].sentAt)
}

// upload returns nil once the slot holds data, and otherwise why the term is over.
func (s *sequencer) upload(key string, data []byte, hedgeDelay time.Duration) error {
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	outcome := make(chan error, 1+maxHedges)
	attempt := func() { outcome <- s.fill(ctx, key, data) }
	s.tasks.Go(attempt)
	hedge := time.NewTimer(hedgeDelay)
	defer hedge.Stop()
	for hedges := 0; ; {
		select {
		case err := <-outcome:
			return err
		case <-hedge.C:
			s.stats.hedges.Add(1)
			s.tasks.Go(attempt)
			if hedges++; hedges < maxHedges {
				hedge.Reset(hedgeDelay)
			}
		}
	}
}

// fill tries to put data in a slot for as long as it takes, since a slot is
// never skipped and never given other content. If the slot holds something else,
// an earlier attempt may still have landed and been trimmed: the writes' outcomes
// are unknown, and their frontends will find them in the log.
func (s *sequencer) fill(ctx context.Context, key string, data []byte) error {
	for {
		_, err := s.bucket.Create(ctx, key, data)
		if errors.Is(err, bucket.ErrExists) {
			var found []byte
			if found, _, err = s.bucket.Get(ctx, key); err == nil && !bytes.Equal(found, data) {
				return errDeposed
			}
		}
		if err == nil {
			return nil
		}
		if ctx.Err() == nil {
			s.warn("cannot write the log; still trying", err)
		}
		if !sleep(ctx, retryPause) {
			return context.Cause(ctx)
		}
	}
}
