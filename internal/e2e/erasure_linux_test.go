package e2e

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/internal/testenv"
)

// BenchmarkErasure fills a store on MinIO, deletes every tenth context, and purges it
// with 30 ms added to each bucket request, while a client appends. Run it with -benchtime=1x.
func BenchmarkErasure(b *testing.B) {
	const turnsEach = 100
	for _, contexts := range []int{1_000, 10_000} {
		b.Run(fmt.Sprint(contexts*turnsEach, " turns"), func(b *testing.B) {
			proxy := testenv.MinIO(b).Proxy(b)
			remote := throughAWSSDK(proxy.S3)
			filler := remote.serve(b)
			fillInterleaved(b, filler.Addr, contexts, turnsEach)
			for id := 1; id <= contexts; id += 10 {
				request(b, http.MethodDelete, fmt.Sprint(filler.URL, "/v1/contexts/", id), nil)
			}
			filler.Stop()

			server := remote.serve(b)
			proxy.TreatAll(testenv.Treatment{Delay: roundTrip})
			before := appendsDuring(b, server, func() { time.Sleep(3 * time.Second) })
			var requests []testenv.Request
			var took time.Duration
			during := appendsDuring(b, server, func() {
				requests = proxy.During(func() {
					start := time.Now()
					purge := remote.start(b, "purge")
					for !purge.Exited() { // which takes longer than a test may wait
						time.Sleep(50 * time.Millisecond)
					}
					took = time.Since(start)
					b.Log(outputOf(b, purge, []string{"purge"}))
				})
			})
			b.ReportMetric(took.Seconds(), "purge-s")
			b.ReportMetric(peakMiB(b, server), "peak-MiB")
			b.ReportMetric(percentile(before, 50).Seconds()*1000, "idle-p50-ms")
			b.ReportMetric(percentile(during, 50).Seconds()*1000, "append-p50-ms")
			b.ReportMetric(percentile(during, 99).Seconds()*1000, "append-p99-ms")
			for kind, count := range erasureRequests(requests) {
				b.ReportMetric(float64(count), kind)
			}
			proxy.TreatAll(testenv.Treatment{})
			expectScaleTurns(b, dialPlain(b, server.Addr), 2, turnsEach)
		})
	}
}

// appendsDuring returns the latencies of a client that appends without pause while do runs.
func appendsDuring(b *testing.B, server *testenv.Server, do func()) (latencies []time.Duration) {
	c := dialPlain(b, server.Addr)
	id := must(c.create())(b)
	var done atomic.Bool
	var client errgroup.Group
	client.Go(func() (err error) {
		for depth := 0; err == nil && !done.Load(); depth++ {
			start := time.Now()
			_, err = c.append(id, "", scalePayload(int(id), depth))
			latencies = append(latencies, time.Since(start))
		}
		return err
	})
	do()
	done.Store(true)
	if err := client.Wait(); err != nil {
		b.Fatal(err)
	}
	return latencies
}

// erasureRequests counts by method and prefix, leaving out the client's segments and the lease.
func erasureRequests(requests []testenv.Request) map[string]int {
	counts := make(map[string]int)
	for _, r := range requests {
		if prefix, _, _ := strings.Cut(r.Key, "/"); !isSegmentPut(r) && !isLeaseRenewal(r) {
			counts[r.Method+"-"+prefix]++
		}
	}
	return counts
}
