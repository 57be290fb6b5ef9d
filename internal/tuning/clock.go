package tuning

import (
	"sync/atomic"
	"time"
)

// A Clock is the wall clock, which a test can set wrong. A nil one is right.
type Clock struct{ skew atomic.Int64 }

// Now has no monotonic reading: it is for times that are stored.
func (c *Clock) Now() time.Time {
	now := time.Now().Round(0)
	if c == nil {
		return now
	}
	return now.Add(time.Duration(c.skew.Load()))
}

// SetSkew steps the clock, so that it is ahead by d.
func (c *Clock) SetSkew(d time.Duration) { c.skew.Store(int64(d)) }
