// Package activity keeps what one frontend has been doing: its requests, their
// latencies and its recent errors. /metrics, /v1/metrics, /v1/status and
// /v1/errors all read the same [Recorder], so they agree.
//
// The frontend counts every request on both ports and to the bucket. Whoever
// writes an error reply also calls [Recorder.Fail], since it has the message.
package activity

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cxstore/cxstore/frontend/internal/periodic"
)

// A Kind tells where requests go.
type Kind string

// The kinds of request.
const (
	Binary Kind = "binary" // named by message, such as GET_LAST
	HTTP   Kind = "http"   // named by route, such as "GET /v1/contexts"
	Bucket Kind = "bucket" // named by operation, such as get
)

// A Recorder is safe for concurrent use.
type Recorder struct {
	// Connections is the number of open connections on the binary port.
	Connections atomic.Int64

	started  time.Time
	failures failures

	mu     sync.RWMutex
	series map[seriesKey]*Series
}

type seriesKey struct {
	kind Kind
	name string
}

// New returns an empty Recorder.
func New() *Recorder {
	return &Recorder{started: time.Now(), series: make(map[seriesKey]*Series)}
}

// Uptime returns the Recorder's age.
func (r *Recorder) Uptime() time.Duration { return time.Since(r.started) }

// Series returns the series of one sort of request, creating it on first use.
// Names must come from a fixed set, never from a client.
func (r *Recorder) Series(kind Kind, name string) *Series {
	key := seriesKey{kind, name}
	r.mu.RLock()
	series := r.series[key]
	r.mu.RUnlock()
	if series != nil {
		return series
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.series[key] == nil {
		r.series[key] = &Series{Kind: kind, Name: name}
	}
	return r.series[key]
}

// All returns every series, ordered by kind and name.
func (r *Recorder) All() []*Series {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return slices.SortedFunc(maps.Values(r.series), func(a, b *Series) int {
		return cmp.Or(cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.Name, b.Name))
	})
}

// Run samples every series until ctx ends. Rates and recent latencies rest on
// these samples, so that counting a request costs only a few atomic additions.
func (r *Recorder) Run(ctx context.Context) {
	periodic.Run(ctx, sampleInterval, func() {
		for _, series := range r.All() {
			series.sample()
		}
	})
}

// A Summary describes one or more series together.
type Summary struct {
	Count, Errors uint64 // since the start

	// Per second, over the last one and five minutes, or the uptime if shorter.
	// They lag by up to sampleInterval.
	Rate1m, Rate5m           float64
	ErrorRate1m, ErrorRate5m float64
	// History is the rate in each sampleInterval of those five minutes, oldest
	// first. It is never nil.
	History []float64

	// Latency covers the last minute or two.
	Latency Histogram
}

// AnyKind makes [Recorder.Summary] look at every kind.
const AnyKind Kind = ""

// Summary adds up the named series of a kind, or all of them if none is named.
func (r *Recorder) Summary(kind Kind, names ...string) Summary {
	var summary Summary
	var window [windowSamples]tally
	for _, series := range r.All() {
		if (kind == AnyKind || series.Kind == kind) && (len(names) == 0 || slices.Contains(names, series.Name)) {
			series.addTo(&summary, &window)
		}
	}
	lived := window[windowSamples-min(int(r.Uptime()/sampleInterval), windowSamples):]
	summary.Rate5m, summary.ErrorRate5m = rates(lived)
	summary.Rate1m, summary.ErrorRate1m = rates(lived[max(len(lived)-samplesPerMinute, 0):])
	summary.History = make([]float64, len(lived))
	for i := range lived {
		summary.History[i], _ = rates(lived[i : i+1])
	}
	return summary
}

func rates(samples []tally) (requests, errors float64) {
	seconds := float64(len(samples)) * sampleInterval.Seconds()
	for _, sample := range samples {
		requests += float64(sample.count) / seconds
		errors += float64(sample.errors) / seconds
	}
	return requests, errors
}
