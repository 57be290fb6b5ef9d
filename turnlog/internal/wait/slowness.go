package wait

import (
	"sync"
	"time"
)

// SlowRequest is many times what a small request to a bucket usually takes.
const SlowRequest = time.Second

// A Slowness adds up the time spent on slow requests since the last quick one.
// Its zero value is ready.
type Slowness struct {
	mu      sync.Mutex
	total   time.Duration
	lastEnd time.Time
}

// Observe notes a request that has just ended. Its size may allow it extra time.
func (s *Slowness) Observe(start time.Time, extra time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if took := time.Since(start); took <= SlowRequest+extra {
		s.total = 0
	} else {
		s.total += min(took, time.Since(s.lastEnd)) // requests overlap
	}
	s.lastEnd = time.Now()
}

// For returns that time.
func (s *Slowness) For() time.Duration {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.total
}
