package httpapi

import (
	"time"

	"github.com/cxstore/cxstore/frontend/internal/activity"
	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/turnlog"
)

// members is a small JSON object, for replies that need no streaming.
type members = map[string]any

func (a *api) getStats(x *exchange) error {
	view, err := a.view(x)
	if err != nil {
		return err
	}
	counts := view.Counts()
	return x.out.marshal(members{
		"contexts":       counts.Contexts,
		"turns":          counts.Turns,
		"blobs":          counts.Blobs,
		"storage_bytes":  counts.StoredBytes,
		"dedup_hit_rate": ratio(counts.Turns-min(counts.Blobs, counts.Turns), counts.Turns),
	})
}

func ratio(part, whole uint64) float64 {
	if whole == 0 {
		return 0
	}
	return float64(part) / float64(whole)
}

func (a *api) listErrors(x *exchange) error {
	limit := x.params.count("limit", 50)
	if x.params.err != nil {
		return x.params.err
	}
	return x.out.marshal(members{"errors": a.Activity.Failures(limit)})
}

func (a *api) getStatus(x *exchange) error {
	status, err := a.Store.Status(x.ctx)
	if err != nil {
		return err
	}
	bucketRequests := map[string]uint64{}
	for _, series := range a.Activity.All() {
		if series.Kind == activity.Bucket {
			bucketRequests[series.Name] = a.Activity.Summary(activity.Bucket, series.Name).Count
		}
	}
	stats := a.Store.Stats()
	return x.out.marshal(struct {
		turnlog.Status
		Frontend members `json:"frontend"`
	}{status, members{
		"version":         a.Version,
		"role":            stats.Role,
		"uptime_seconds":  a.Activity.Uptime().Seconds(),
		"connections":     a.Activity.Connections.Load(),
		"cache":           members{"hits": stats.CacheHits, "misses": stats.CacheMisses, "bytes": stats.CacheBytes},
		"appends":         traffic(a.summary(appendRequests)),
		"reads":           traffic(a.summary(readRequests)),
		"binary":          traffic(a.Activity.Summary(activity.Binary)),
		"http":            traffic(a.Activity.Summary(activity.HTTP)),
		"bucket":          traffic(a.Activity.Summary(activity.Bucket)),
		"bucket_requests": bucketRequests,
	}})
}

// The requests, on both ports, that count as one sort of work.
var (
	appendRequests = []string{
		wire.TypeAppendTurn.String(), wire.TypeBatch.String(),
		"POST /v1/contexts/{id}/append", "POST /v1/contexts/{id}/turns", "POST /v1/contexts/{id}/append-batch", "POST /v1/commit",
	}
	readRequests = []string{
		wire.TypeGetLast.String(), wire.TypeGetBefore.String(), wire.TypeGetRange.String(),
		"GET /v1/contexts/{id}/turns", "GET /v1/turns/{id}",
	}
	blobRequests   = []string{wire.TypeGetBlob.String(), "GET /v1/blobs/{hash}"}
	bundleRequests = []string{"PUT /v1/registry/bundles/{id...}"}
)

func (a *api) summary(names []string) activity.Summary {
	return a.Activity.Summary(activity.AnyKind, names...)
}

func traffic(summary activity.Summary) members {
	return members{
		"count":      summary.Count,
		"errors":     summary.Errors,
		"per_second": summary.Rate1m,
		"history":    summary.History,
		"latency_ms": latency(&summary.Latency),
	}
}

// latency has nulls where there is nothing to measure.
func latency(histogram *activity.Histogram) members {
	result := members{"count": histogram.Count()}
	for name, quantile := range map[string]float64{"p50": 0.5, "p95": 0.95, "p99": 0.99, "max": 1} {
		if result[name] = nil; histogram.Count() > 0 {
			result[name] = float64(histogram.Quantile(quantile)) / float64(time.Millisecond)
		}
	}
	return result
}
