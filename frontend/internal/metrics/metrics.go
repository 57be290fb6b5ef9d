// Package metrics serves /metrics. It counts nothing itself: each scrape reads
// the counts that the frontend and the store keep anyway.
package metrics

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/cxstore/cxstore/frontend/internal/activity"
	"github.com/cxstore/cxstore/frontend/internal/httpserver"
	"github.com/cxstore/cxstore/frontend/internal/limits"
	"github.com/cxstore/cxstore/frontend/internal/listener"
	"github.com/cxstore/cxstore/frontend/internal/tcpserver"
	"github.com/cxstore/cxstore/turnlog"
)

// Sources are what the metrics are read from.
type Sources struct {
	Version   string
	Store     *turnlog.Store
	Activity  *activity.Recorder
	Budget    *limits.Budget
	TCP       *tcpserver.Server
	HTTP      *httpserver.Server
	Listeners map[activity.Kind]*listener.Listener
}

// Handler returns the handler of /metrics.
func Handler(sources Sources) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{sources}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{})
}

type collector struct{ Sources }

// Describe describes nothing, since series appear as they are used.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	out := sink(metrics)
	out.gauge("build_info", "Always 1; the label holds the version.", 1, labels{"version": c.Version})
	c.requests(out)
	c.clients(out)
	stats := c.Store.Stats()
	c.store(out, &stats)
	erasure(out, &stats)
}

func (c collector) requests(out sink) {
	for _, series := range c.Activity.All() {
		name, what, tags := "request", "Requests from clients", labels{"port": string(series.Kind), "name": series.Name}
		if series.Kind == activity.Bucket {
			name, what, tags = "bucket_request", "Attempts at bucket requests", labels{"op": series.Name}
		}
		latency := series.Latency()
		buckets := make(map[float64]uint64)
		for limit := 32 * time.Microsecond; limit < 20*time.Second; limit *= 2 {
			buckets[limit.Seconds()] = latency.Below(limit)
		}
		out.counter(name+"s_total", what+".", latency.Count(), tags)
		out.counter(name+"_failures_total", what+" that failed.", series.Errors(), tags)
		out <- prometheus.MustNewConstHistogram(describe(name+"_duration_seconds", what+", by the time they took.", tags),
			latency.Count(), latency.Sum.Seconds(), buckets)
	}
	// The statuses that alerts watch are there from the start, so that the first error shows as an increase.
	counts := c.Activity.FailureCounts()
	for port := range c.Listeners {
		for _, status := range []int{http.StatusUnauthorized, http.StatusInternalServerError, http.StatusServiceUnavailable} {
			counts[activity.StatusKey{Kind: port, Status: status}] += 0
		}
	}
	for key, count := range counts {
		out.counter("errors_total", "Error replies.", count, labels{"port": string(key.Kind), "status": strconv.Itoa(key.Status)})
	}
}

func (c collector) clients(out sink) {
	for port, l := range c.Listeners {
		out.gauge("connections", "Open connections.", float64(l.Open()), labels{"port": string(port)})
		out.counter("connections_refused_total", "Connections over a limit.", l.Refused(), labels{"port": string(port)})
	}
	out.gauge("buffered_bytes", "Bytes of requests and replies held for clients.", float64(c.Budget.Used()), nil)
	out.counter("evictions_total", "Stalled clients closed on, to free memory.", c.Budget.Evicted(), nil)
	out.gauge("subscriptions", "Open subscriptions on the binary port.", float64(c.TCP.Subscriptions()), nil)
	out.gauge("long_polls", "HTTP reads that wait for new turns.", float64(c.HTTP.Waiting()), nil)
	out.gauge("streams", "Open streaming appends.", float64(c.TCP.Streams()), nil)
}

func (c collector) store(out sink, stats *turnlog.Stats) {
	roles := map[string]float64{"sequencer": 0, "follower": 0, "recovering": 0, "seeking": 0}
	roles[stats.Role] = 1
	for role, held := range roles {
		out.gauge("role", "1 for this frontend's role.", held, labels{"role": role})
	}
	out.gauge("format", "The version of the store's format.", float64(stats.Format), nil)
	out.gauge("epoch", "The epoch; each change of sequencer adds one.", float64(stats.Epoch), nil)
	out.gauge("log_position", "The log position that this frontend has applied.", float64(stats.Position), nil)
	out.gauge("lag_segments", "Committed segments that this frontend has yet to apply.", float64(stats.Lag), nil)
	age := c.Activity.Uptime()
	if !stats.LastCheckpoint.IsZero() {
		age = time.Since(stats.LastCheckpoint)
	}
	out.gauge("checkpoint_age_seconds", "Time since the last checkpoint, or since the start if there is none.", age.Seconds(), nil)
	out.gauge("tables", "Live tables.", float64(stats.Tables), nil)
	out.gauge("unindexed_contexts", "Contexts that a search reads one by one, for want of an index.", float64(stats.Unindexed), nil)
	out.gauge("memtable_bytes", "Size of the records since the last checkpoint.", float64(stats.MemtableBytes), nil)
	out.gauge("cache_bytes", "Size of the cache's content.", float64(stats.CacheBytes), nil)
	out.counter("cache_hits_total", "Look-ups that the cache answered.", stats.CacheHits, nil)
	out.counter("cache_misses_total", "Look-ups that the cache could not answer.", stats.CacheMisses, nil)
	out.counter("segment_bytes_total", "Bytes of segments written.", stats.SegmentBytes, nil)
	out.counter("segment_hedges_total", "Slow segment uploads that were repeated.", stats.Hedges, nil)
	out.counter("checkpoints_total", "Checkpoints written.", stats.Checkpoints, nil)
	out.counter("merges_total", "Merges of tables.", stats.Merges, nil)
	out.counter("takeovers_total", "Times that this frontend became the sequencer.", stats.Takeovers, nil)
	out.counter("idempotency_mismatches_total", "Repeated keys whose content differed.", stats.KeyMismatches, nil)
	out.counter("idempotency_late_repeats_total", "Keys that came again over a minute after the first time.", stats.LateRepeats, nil)

	// The last class has no upper bound.
	buckets, segments := make(map[float64]uint64), uint64(0)
	for class, count := range stats.BatchSizes {
		if segments += count; class < len(stats.BatchSizes)-1 {
			buckets[float64(int(1)<<(2*class))] = segments
		}
	}
	out <- prometheus.MustNewConstHistogram(describe("segment_writes", "Segments written, by the writes that shared each.", nil),
		segments, float64(stats.SegmentWrites), buckets)
}

func erasure(out sink, stats *turnlog.Stats) {
	var age time.Duration
	if stats.Backlog.Deletions > 0 && !stats.Backlog.Since.IsZero() {
		age = time.Since(stats.Backlog.Since)
	}
	out.gauge("erasure_backlog_deletions", "Deletions whose bytes may still be in the bucket.", float64(stats.Backlog.Deletions), nil)
	out.gauge("erasure_backlog_age_seconds", "Time since the first of those deletions.", age.Seconds(), nil)
	if due := stats.ErasureDue; !due.IsZero() {
		out.gauge("erasure_due_timestamp_seconds", "When the first of those deletions should be erased.", float64(due.Unix()), nil)
	}
	if stats.ErasureProblem != "" {
		reason := strings.ToValidUTF8(fmt.Sprintf("%.200s", stats.ErasureProblem), "?")
		out.gauge("erasure_problem", "1 if the last erasure failed; the label says why.", 1, labels{"reason": reason})
	}
	out.counter("erasures_total", "Erasures completed.", stats.Erasures, nil)
	out.counter("erasure_failures_total", "Erasures that failed.", stats.FailedErasures, nil)
	out.counter("erased_turns_total", "Turns erased.", stats.ErasedTurns, nil)
	out.counter("erased_bytes_total", "Bytes of blobs and packs erased, net of repacking.", stats.ErasedBytes, nil)
	out.counter("expired_contexts_total", "Contexts deleted because their time had come.", stats.ExpiredContexts, nil)
}

type (
	sink   chan<- prometheus.Metric
	labels = prometheus.Labels
)

func describe(name, help string, tags labels) *prometheus.Desc {
	return prometheus.NewDesc("cxstore_"+name, help, nil, tags)
}

func (s sink) gauge(name, help string, value float64, tags labels) {
	s <- prometheus.MustNewConstMetric(describe(name, help, tags), prometheus.GaugeValue, value)
}

func (s sink) counter(name, help string, value uint64, tags labels) {
	s <- prometheus.MustNewConstMetric(describe(name, help, tags), prometheus.CounterValue, float64(value))
}
