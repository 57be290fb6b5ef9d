package httpapi

import (
	"fmt"
	"math"
	"os"
	"runtime/metrics"
	"strings"
	"time"

	"github.com/cxstore/cxstore/frontend/internal/activity"
)

// A bucket never fills, but the dashboard divides by its capacity.
const nominalFreeSpace uint64 = 1 << 50

// getDashboard answers in the shape that CXDB's dashboard reads. That page
// needs every key, so figures about files that only CXDB has are there as 0.
func (a *api) getDashboard(x *exchange) error {
	view, err := a.view(x)
	if err != nil {
		return err
	}
	types, err := a.typesAt(x.ctx, view)
	if err != nil {
		return err
	}
	var lastActivity int64
	for c, err := range view.Recent(x.ctx) {
		if err != nil {
			return err
		}
		lastActivity = c.Active.UnixMilli()
		break
	}
	counts, clients := view.Counts(), len(a.Store.Clients())
	return x.out.marshal(members{
		"ts":             time.Now().UTC().Format("2006-01-02T15:04:05.000Z"),
		"uptime_seconds": a.Activity.Uptime().Seconds(),
		"memory":         memoryFigures(),
		"sessions":       members{"total": clients, "active": clients, "idle": 0, "last_activity_unix_ms": lastActivity},
		"objects": members{
			"contexts_total": counts.Contexts, "heads_total": counts.Contexts, "turns_total": counts.Turns, "blobs_total": counts.Blobs,
			"registry_types_total": len(types.Types()), "registry_bundles_total": counts.Bundles,
		},
		"storage": members{
			"blobs_pack_bytes": counts.StoredBytes, "turns_index_bytes": a.Store.Stats().MemtableBytes,
			"turns_log_bytes": 0, "turns_meta_bytes": 0, "heads_table_bytes": 0, "blobs_index_bytes": 0,
			"data_dir_total_bytes": counts.StoredBytes + nominalFreeSpace, "data_dir_free_bytes": nominalFreeSpace,
		},
		"filesystem": members{"snapshots_total": 0, "index_bytes": 0, "content_bytes": 0},
		"perf":       a.performanceFigures(),
		"errors":     a.errorFigures(),
	})
}

func (a *api) performanceFigures() members {
	http, bundles := a.Activity.Summary(activity.HTTP), a.summary(bundleRequests)
	figures := members{
		"registry_ingest_tps_1m": bundles.Rate1m, "registry_ingest_tps_5m": bundles.Rate5m,
		"http_req_tps_1m": http.Rate1m, "http_req_tps_5m": http.Rate5m, "http_req_tps_history": http.History,
		"http_errors_tps_1m": http.ErrorRate1m, "http_errors_tps_5m": http.ErrorRate5m,
		"http_latency_ms": latency(&http.Latency),
	}
	for name, requests := range map[string][]string{"append": appendRequests, "get_last": readRequests, "get_blob": blobRequests} {
		summary := a.summary(requests)
		figures[name+"_tps_1m"], figures[name+"_tps_5m"] = summary.Rate1m, summary.Rate5m
		figures[name+"_tps_history"] = summary.History
		figures[name+"_latency_ms"] = latency(&summary.Latency)
	}
	return figures
}

func (a *api) errorFigures() members {
	var total uint64
	byKind := map[activity.Kind]uint64{}
	for key, count := range a.Activity.FailureCounts() {
		total += count
		byKind[key.Kind] += count
	}
	return members{"total": total, "by_type": byKind}
}

func memoryFigures() members {
	samples := []metrics.Sample{{Name: "/memory/classes/heap/objects:bytes"}, {Name: "/gc/gomemlimit:bytes"}}
	metrics.Read(samples)
	machine, process := readSizes("/proc/meminfo"), readSizes("/proc/self/status")
	budget := samples[1].Value.Uint64()
	if budget == math.MaxInt64 { // no GOMEMLIMIT
		budget = machine["MemTotal"]
	}
	pressure := ratio(process["VmRSS"], budget)
	return members{
		"sys_total_bytes": machine["MemTotal"], "sys_available_bytes": machine["MemAvailable"],
		"sys_free_bytes": machine["MemFree"], "sys_cached_bytes": machine["Cached"],
		"sys_swap_total_bytes": machine["SwapTotal"], "sys_swap_free_bytes": machine["SwapFree"],
		"process_rss_bytes": process["VmRSS"], "process_vmem_bytes": process["VmSize"],
		"process_heap_bytes": samples[0].Value.Uint64(), "process_open_fds": nil,
		"budget_bytes": budget, "budget_pct": ratio(budget, machine["MemTotal"]), "hard_cap_bytes": budget,
		"pressure_ratio": pressure, "pressure_level": pressureLevel(pressure),
		"spill_threshold_bytes": 0, "spill_critical_bytes": 0,
	}
}

func pressureLevel(used float64) string {
	switch {
	case used < 0.6:
		return "OK"
	case used < 0.8:
		return "WARN"
	case used < 0.92:
		return "HOT"
	default:
		return "CRITICAL"
	}
}

// readSizes reads lines like "MemTotal: 1024 kB". Only Linux has such files;
// elsewhere every size is 0.
func readSizes(path string) map[string]uint64 {
	text, _ := os.ReadFile(path)
	sizes := map[string]uint64{}
	for line := range strings.Lines(string(text)) {
		name, value, _ := strings.Cut(line, ":")
		var kibibytes uint64
		if _, err := fmt.Sscanf(value, "%d kB", &kibibytes); err == nil {
			sizes[name] = kibibytes << 10
		}
	}
	return sizes
}
