package sequencer

import (
	"math/bits"
	"sync/atomic"
)

// Counters run through all of a frontend's terms.
type Counters struct {
	Segments, Writes, Bytes, Hedges atomic.Uint64
	// BatchSizes counts segments of up to 1, 4, 16 writes and so on; the last has the rest.
	BatchSizes [8]atomic.Uint64
}

func (c *Counters) countSegment(writes, bytes int) {
	c.Segments.Add(1)
	c.Writes.Add(uint64(writes))
	c.Bytes.Add(uint64(bytes))
	c.BatchSizes[min((bits.Len(uint(max(writes-1, 0)))+1)/2, len(c.BatchSizes)-1)].Add(1)
}
