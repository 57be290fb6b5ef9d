package rules

import "time"

const (
	// MaxLead is how far stored times may be ahead of the clock and still be built on.
	MaxLead = time.Minute
	// lateRepeat is longer than clients go on retrying a write.
	lateRepeat = time.Minute
)

// NextTime returns the time of a write that follows one at last, in Unix
// microseconds. Times rise though clocks differ a little. One that is far ahead
// came from a wrong clock, and following it would keep all later times wrong.
func NextTime(last, now int64) int64 {
	if lead := last - now; lead >= 0 && lead < MaxLead.Microseconds() {
		return last + 1
	}
	return now
}
