package sequencer

import (
	"math/bits"
	"sync/atomic"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// Counters run through all of a frontend's terms.
type Counters struct {
	Segments, Writes, Bytes, Hedges, LateRepeats atomic.Uint64
	// BatchSizes counts segments of up to 1, 4, 16 writes and so on; the last has the rest.
	BatchSizes [8]atomic.Uint64
}

func (c *Counters) countSegment(writes, bytes int) {
	c.Segments.Add(1)
	c.Writes.Add(uint64(writes))
	c.Bytes.Add(uint64(bytes))
	c.BatchSizes[min((bits.Len(uint(max(writes-1, 0)))+1)/2, len(c.BatchSizes)-1)].Add(1)
}

// noteLateRepeat logs at most once a minute. The caller holds the lock.
func (s *Sequencer) noteLateRepeat(first model.Head) {
	s.config.Counters.LateRepeats.Add(1)
	if time.Since(s.lastLateRepeat) >= time.Minute {
		s.lastLateRepeat = time.Now()
		s.config.Log.Warn("an idempotency key came again too late for a retry, and no turn was stored; "+
			"if the client makes keys from content, serve with --idempotency-window 0", "context", uint64(first.Context), "turn", uint64(first.Turn))
	}
}
