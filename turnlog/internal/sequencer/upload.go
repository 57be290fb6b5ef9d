package sequencer

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

// A segment that is slow to land is sent again, up to maxHedges times. That is
// safe because every attempt carries the same bytes.
const (
	MinHedgeDelay = 25 * time.Millisecond
	maxHedges     = 2
	// hedgeBandwidth, in bytes a second, gives a large segment more time.
	hedgeBandwidth = 16 << 20
)

// send uploads a batch, and commits it if all before it have landed.
func (s *Sequencer) send(b *batch, hedgeDelay time.Duration) {
	b.Encode(b.frames)
	clear(b.frames)
	if err := s.upload(b.Address, b.Data, hedgeDelay); err != nil {
		s.term.End(err)
		return
	}
	s.config.Counters.countSegment(len(b.Answers), len(b.Data))

	s.committing.Lock()
	defer s.committing.Unlock()
	for _, landed := range s.land(b, hedgeDelay) {
		s.term.Commit(&landed.Segment, landed.layer)
		landed.recycle()
	}
}

// land notes that b is in the bucket, and returns the batches that this commits.
func (s *Sequencer) land(b *batch, hedgeDelay time.Duration) []*batch {
	s.mu.Lock()
	defer s.mu.Unlock()
	b.landed = true
	// The clip keeps one stall from switching hedging off.
	s.latency.observe(min(time.Since(b.sentAt), hedgeDelay))
	s.slowness.Observe(b.sentAt, time.Duration(b.size())*time.Second/storage.SlowestTransfer)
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

// upload returns nil once the slot holds data, and otherwise why the term is over.
func (s *Sequencer) upload(at format.Address, data []byte, hedgeDelay time.Duration) error {
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	outcome := make(chan error, 1+maxHedges)
	attempt := func() { outcome <- s.fill(ctx, at, data) }
	s.tasks.Go(attempt)
	hedge := time.NewTimer(hedgeDelay)
	defer hedge.Stop()
	for hedges := 0; ; {
		select {
		case err := <-outcome:
			return err
		case <-hedge.C:
			s.config.Counters.Hedges.Add(1)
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
func (s *Sequencer) fill(ctx context.Context, at format.Address, data []byte) error {
	for {
		err := storage.FillSlot(ctx, s.config.Bucket, at, data)
		if err == nil || errors.Is(err, storage.ErrDeposed) {
			return err
		}
		if ctx.Err() == nil {
			s.term.Retrying("cannot write the log; still trying", err)
		}
		if !wait.Sleep(ctx, wait.RetryPause) {
			return context.Cause(ctx)
		}
	}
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

// hedgeDelay returns the time after which a segment of a size counts as slow.
func (l *latency) hedgeDelay(size int) time.Duration {
	unusual := l.mean + min(max(4*l.deviation, l.mean/3), l.mean)
	return max(unusual, MinHedgeDelay) + time.Duration(size)*time.Second/hedgeBandwidth
}
