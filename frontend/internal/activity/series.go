package activity

import (
	"sync"
	"sync/atomic"
	"time"
)

// sampleInterval is the time between two points of a [Summary]'s history.
const sampleInterval = 5 * time.Second

const (
	samplesPerMinute = int(time.Minute / sampleInterval)
	windowSamples    = 5 * samplesPerMinute
)

// A Series counts one sort of request.
type Series struct {
	Kind Kind
	Name string

	bins   [binCount]atomic.Uint64
	nanos  atomic.Int64
	errors atomic.Uint64

	mu      sync.Mutex
	samples int
	sampled tally                // the totals at the last sample
	window  [windowSamples]tally // what each interval added, newest last
	minutes [2]Histogram         // the totals at the last two full minutes, newest last
}

type tally struct{ count, errors uint64 }

// Observe counts one finished request. It takes no lock and does not allocate.
func (s *Series) Observe(took time.Duration, failed bool) {
	s.bins[binOf(took)].Add(1)
	s.nanos.Add(int64(took))
	if failed {
		s.errors.Add(1)
	}
}

// Errors returns the number of requests that failed since the start.
func (s *Series) Errors() uint64 { return s.errors.Load() }

// Latency returns the latencies of all requests since the start.
func (s *Series) Latency() Histogram {
	h := Histogram{Sum: time.Duration(s.nanos.Load())}
	for i := range s.bins {
		h.bins[i] = s.bins[i].Load()
	}
	return h
}

func (s *Series) sample() {
	s.mu.Lock()
	defer s.mu.Unlock()
	latency := s.Latency()
	now := tally{latency.Count(), s.Errors()}
	copy(s.window[:], s.window[1:])
	s.window[windowSamples-1] = tally{now.count - s.sampled.count, now.errors - s.sampled.errors}
	s.sampled = now
	if s.samples++; s.samples%samplesPerMinute == 0 {
		s.minutes = [2]Histogram{s.minutes[1], latency}
	}
}

func (s *Series) addTo(summary *Summary, window *[windowSamples]tally) {
	s.mu.Lock()
	defer s.mu.Unlock()
	latency, before := s.Latency(), &s.minutes[0]
	summary.Count += latency.Count()
	summary.Errors += s.Errors()
	summary.Latency.Sum += latency.Sum - before.Sum
	for i, count := range latency.bins {
		summary.Latency.bins[i] += count - before.bins[i]
	}
	for i, sample := range s.window {
		window[i].count += sample.count
		window[i].errors += sample.errors
	}
}
