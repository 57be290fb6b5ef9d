package activity

import (
	"math"
	"math/bits"
	"time"
)

// Bins count microseconds like a float with two bits of mantissa: four bins to
// each doubling, up to two minutes.
const binCount = 104

// A Histogram is a distribution of latencies, exact to within a quarter.
type Histogram struct {
	Sum  time.Duration
	bins [binCount]uint64
}

func binOf(d time.Duration) int {
	micros := uint64(max(d.Microseconds(), 0))
	shift := max(bits.Len64(micros)-3, 0)
	return min(4*shift+int(micros>>shift), binCount-1)
}

// binEnd returns the shortest latency that lies beyond a bin.
func binEnd(bin int) time.Duration {
	shift := max(bin/4-1, 0)
	return time.Duration(bin-4*shift+1) << shift * time.Microsecond
}

// Count returns the number of latencies.
func (h *Histogram) Count() uint64 { return h.Below(math.MaxInt64) }

// Below returns the number of latencies under limit. It is exact when limit is
// a power of two in microseconds.
func (h *Histogram) Below(limit time.Duration) (count uint64) {
	for bin := 0; bin < binCount && binEnd(bin) <= limit; bin++ {
		count += h.bins[bin]
	}
	return count
}

// Quantile returns a latency that the fraction q of all stayed under: the
// median for 0.5, the maximum for 1. It returns 0 if there are none.
func (h *Histogram) Quantile(q float64) time.Duration {
	rank := max(uint64(math.Ceil(q*float64(h.Count()))), 1)
	var seen uint64
	for bin, count := range h.bins {
		if seen += count; seen >= rank {
			return binEnd(bin)
		}
	}
	return 0
}
