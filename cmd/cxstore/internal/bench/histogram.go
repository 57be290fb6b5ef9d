package bench

import (
	"math"
	"math/bits"
	"sync/atomic"
	"time"
)

// A histogram has 64 buckets for each doubling of the latency, so its
// percentiles are within 1%.
const (
	precision = 6
	buckets   = (64 - precision) << precision
)

// meter counts the replies of all connections.
type meter struct {
	latencies [buckets]atomic.Uint64
	refused   atomic.Uint64
}

func (m *meter) record(latency time.Duration) {
	shift := max(bits.Len64(uint64(latency))-precision-1, 0)
	m.latencies[shift<<precision+int(latency>>shift)].Add(1)
}

// midpoint is the latency that a bucket stands for.
func midpoint(bucket int) time.Duration {
	shift := max(bucket>>precision-1, 0)
	return time.Duration(bucket-shift<<precision)<<shift + 1<<shift>>1
}

// A reading is a meter's state at one time.
type reading struct {
	at        time.Time
	latencies [buckets]uint64
	refused   uint64
}

func (m *meter) read() *reading {
	r := &reading{at: time.Now(), refused: m.refused.Load()}
	for i := range m.latencies {
		r.latencies[i] = m.latencies[i].Load()
	}
	return r
}

// Stats describes the requests that were answered in a span of time.
type Stats struct {
	Seconds  float64       `json:"seconds"`
	Requests uint64        `json:"requests"` // that succeeded
	Refused  uint64        `json:"refused"`  // with 503
	Rate     float64       `json:"rate"`     // Requests a second
	P50      time.Duration `json:"p50_ns"`
	P90      time.Duration `json:"p90_ns"`
	P99      time.Duration `json:"p99_ns"`
	P999     time.Duration `json:"p999_ns"`
	Max      time.Duration `json:"max_ns"`
}

func (r *reading) since(earlier *reading) Stats {
	s := Stats{Seconds: r.at.Sub(earlier.at).Seconds(), Refused: r.refused - earlier.refused}
	for i, count := range r.latencies {
		s.Requests += count - earlier.latencies[i]
	}
	if s.Requests == 0 {
		return s
	}
	percentile := func(share float64) time.Duration {
		rank := uint64(math.Ceil(share * float64(s.Requests)))
		bucket := -1
		for seen := uint64(0); seen < rank; seen += r.latencies[bucket] - earlier.latencies[bucket] {
			bucket++
		}
		return midpoint(bucket)
	}
	s.Rate = float64(s.Requests) / s.Seconds
	s.P50, s.P90, s.P99, s.P999, s.Max = percentile(0.5), percentile(0.9), percentile(0.99), percentile(0.999), percentile(1)
	return s
}
