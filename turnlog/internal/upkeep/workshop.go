package upkeep

import (
	"maps"
	"sync"
)

// A workshop numbers a term's tables, and knows which are still being written,
// so that trimming can tell them from those that were abandoned.
type workshop struct {
	mu       sync.Mutex
	last     uint64
	underway map[uint64]bool
	littered bool // a table was abandoned since the last call to survey
}

func (w *workshop) begin() uint64 {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.underway == nil {
		w.underway = make(map[uint64]bool)
	}
	w.last++
	w.underway[w.last] = true
	return w.last
}

func (w *workshop) finish(number uint64, abandoned bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	delete(w.underway, number)
	w.littered = w.littered || abandoned
}

func (w *workshop) hasLitter() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.littered
}

// survey returns a test for the numbers that are finished with by now: those
// tables are in the manifest, or never will be.
func (w *workshop) survey() (finished func(number uint64) bool) {
	w.mu.Lock()
	defer w.mu.Unlock()
	last, underway := w.last, maps.Clone(w.underway)
	w.littered = false
	return func(number uint64) bool { return number <= last && !underway[number] }
}
