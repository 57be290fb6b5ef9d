package activity

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"
)

const (
	keptFailures   = 256
	watcherBacklog = 64
	maxTextLen     = 512
)

// quotation matches what %q writes. That is a user's text, such as a name, which
// must not stay here after its context is deleted.
var quotation = regexp.MustCompile(`"(\\.|[^"\\])*"?`)

// A Failure is an error reply. Its JSON is an entry of /v1/errors.
type Failure struct {
	UnixMilli int64  `json:"timestamp_ms"` // set by Fail
	Kind      Kind   `json:"kind"`
	Status    int    `json:"status_code"`
	Message   string `json:"message"`
	Path      string `json:"path,omitempty"` // the URL's path, or the binary message's name
}

type failures struct {
	mu       sync.Mutex
	recent   []Failure // oldest first
	counts   map[StatusKey]uint64
	watchers map[chan Failure]struct{}
}

// A StatusKey groups failures.
type StatusKey struct {
	Kind   Kind
	Status int
}

// Fail keeps an error reply for [Recorder.Failures] and shows it to watchers.
// Its texts must hold no token and no payload. What the message quotes is left out.
func (r *Recorder) Fail(failure Failure) {
	failure.UnixMilli = time.Now().UnixMilli()
	failure.Message, failure.Path = clip(quotation.ReplaceAllLiteralString(failure.Message, `"…"`)), clip(failure.Path)

	f := &r.failures
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.counts == nil {
		f.counts = make(map[StatusKey]uint64)
	}
	f.counts[StatusKey{failure.Kind, failure.Status}]++
	f.recent = append(f.recent[max(len(f.recent)-keptFailures+1, 0):], failure)
	for watcher := range f.watchers {
		select {
		case watcher <- failure:
		default:
		}
	}
}

// Failures returns up to limit of the last 256 failures, newest first. The
// result is never nil.
func (r *Recorder) Failures(limit int) []Failure {
	f := &r.failures
	f.mu.Lock()
	defer f.mu.Unlock()
	newest := append([]Failure{}, f.recent[len(f.recent)-min(max(limit, 0), len(f.recent)):]...)
	slices.Reverse(newest)
	return newest
}

// FailureCounts returns the number of failures since the start, in a map that
// the caller owns.
func (r *Recorder) FailureCounts() map[StatusKey]uint64 {
	f := &r.failures
	f.mu.Lock()
	defer f.mu.Unlock()
	return maps.Collect(maps.All(f.counts))
}

// WatchFailures delivers failures from now until stop is called. A slow reader
// misses some.
func (r *Recorder) WatchFailures() (failures <-chan Failure, stop func()) {
	f := &r.failures
	watcher := make(chan Failure, watcherBacklog)
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.watchers == nil {
		f.watchers = make(map[chan Failure]struct{})
	}
	f.watchers[watcher] = struct{}{}
	return watcher, func() {
		f.mu.Lock()
		defer f.mu.Unlock()
		delete(f.watchers, watcher)
	}
}

func clip(text string) string {
	if len(text) <= maxTextLen {
		return text
	}
	return strings.ToValidUTF8(text[:maxTextLen], "") + "…"
}
