package e2e

import (
	"context"
	"crypto/rand"
	mathrand "math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
)

// An operation is one request of a benchmark, on a connection of its own.
type operation func() error

// A remote is a sequencer and a follower on MinIO, with a round trip like S3's.
type remote struct {
	proxy     *testenv.Proxy
	frontends []*testenv.Server // by their place in roles
	text      []byte
}

var roles = []string{"sequencer", "follower"}

func startRemote(b *testing.B) *remote {
	r := &remote{proxy: testenv.MinIO(b).Proxy(b)}
	r.proxy.TreatAll(testenv.Treatment{Delay: roundTrip})
	for range roles {
		r.frontends = append(r.frontends, throughAWSSDK(r.proxy.S3).serve(b))
	}
	if awaitAgreement(b, r.frontends...) != 0 {
		b.Fatal("the second frontend took over")
	}
	for _, name := range must(filepath.Glob("*.go"))(b) {
		r.text = append(r.text, must(os.ReadFile(name))(b)...)
	}
	return r
}

// payload returns 10 KiB of source code that no other payload equals.
func (r *remote) payload() []byte {
	const size = 10 << 10
	return append([]byte(rand.Text()), r.text[mathrand.N(len(r.text)-size):][:size]...)[:size]
}

func (r *remote) barePuts(b *testing.B, n int) []operation {
	b.Setenv("AWS_ENDPOINT_URL", r.proxy.Endpoint)
	bare := must(driver.Open(b.Context(), r.proxy.AWSURL()+"/bare"))(b)
	return slices.Repeat([]operation{func() error {
		_, err := bare.Create(b.Context(), rand.Text(), r.payload())
		return err
	}}, n)
}

func (r *remote) appends(b *testing.B, server *testenv.Server, n int) []operation {
	operations := make([]operation, n)
	for i := range operations {
		c := dialPlain(b, server.Addr)
		id := must(c.create())(b)
		operations[i] = func() error {
			_, err := c.append(id, "", r.payload())
			return err
		}
	}
	return operations
}

// warmRead returns a GET_LAST of 10 turns with their payloads.
func (r *remote) warmRead(b *testing.B, server *testenv.Server) operation {
	c := dialPlain(b, server.Addr)
	id := must(c.create())(b)
	for range 10 {
		must(c.append(id, "", r.payload()))(b)
	}
	turns := wire.Turns{Layout: wire.Layout{Payloads: true}}
	read := func() error {
		if err := c.send(wire.TypeGetLast, wire.GetLast{Context: id, Limit: 10, Payloads: true}); err != nil {
			return err
		}
		return c.receive(&turns)
	}
	if err := read(); err != nil || len(turns.Turns) != 10 {
		b.Fatalf("GET_LAST gives %d turns, %v; want 10", len(turns.Turns), err)
	}
	return read
}

// BenchmarkRemoteAppend sets an append's latency beside that of a bare PUT of
// its payload, sent alone through the same SDK and proxy.
func BenchmarkRemoteAppend(b *testing.B) {
	r := startRemote(b)
	var bare time.Duration
	b.Run("bare PUT", func(b *testing.B) { bare = measure(b, r.barePuts(b, 1)...) })
	for i, role := range roles {
		for name, connections := range map[string]int{"1 connection": 1, "64 connections": 64} {
			operations := r.appends(b, r.frontends[i], connections)
			b.Run(role+"/"+name, func(b *testing.B) {
				if p50 := measure(b, operations...); bare > 0 {
					b.ReportMetric(float64(p50)/float64(bare), "x-bare-PUT")
				}
			})
		}
	}
}

// BenchmarkRemoteSlowTail has one bucket request in 50 take 500 ms.
func BenchmarkRemoteSlowTail(b *testing.B) {
	r := startRemote(b)
	random := mathrand.New(mathrand.NewPCG(1, 2))
	r.proxy.SetRule(func(testenv.Request) testenv.Treatment {
		if random.IntN(50) == 0 {
			return testenv.Treatment{Delay: 500 * time.Millisecond}
		}
		return testenv.Treatment{Delay: roundTrip}
	})
	b.Run("bare PUT", func(b *testing.B) { measure(b, r.barePuts(b, 4)...) })
	for i, role := range roles {
		for name, connections := range map[string]int{"1 connection": 1, "64 connections": 64} {
			operations := r.appends(b, r.frontends[i], connections)
			b.Run(role+"/"+name, func(b *testing.B) { measure(b, operations...) })
		}
	}
}

// BenchmarkRemoteWarmRead reads 10 turns of 10 KiB on one connection.
func BenchmarkRemoteWarmRead(b *testing.B) {
	r := startRemote(b)
	for i, role := range roles {
		read, appends := r.warmRead(b, r.frontends[i]), r.appends(b, r.frontends[i], 64)
		b.Run(role+"/idle", func(b *testing.B) { measure(b, read) })

		ctx, stop := context.WithTimeout(b.Context(), maxLoadTime)
		var writers errgroup.Group
		for _, write := range appends {
			writers.Go(func() (err error) {
				for err == nil && ctx.Err() == nil {
					err = write()
				}
				return err
			})
		}
		b.Run(role+"/64 writers", func(b *testing.B) { measure(b, read) })
		stop()
		if err := writers.Wait(); err != nil {
			b.Fatal(err)
		}
	}
}

// measure runs the operations side by side, b.N times in all, reports
// percentiles of their latency, and returns the median.
func measure(b *testing.B, operations ...operation) time.Duration {
	latencies := make([]time.Duration, b.N)
	var next atomic.Int64
	var group errgroup.Group
	b.ResetTimer()
	for _, run := range operations {
		group.Go(func() error {
			for i := next.Add(1) - 1; i < int64(b.N); i = next.Add(1) - 1 {
				start := time.Now()
				if err := run(); err != nil {
					return err
				}
				latencies[i] = time.Since(start)
			}
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		b.Fatal(err)
	}
	b.StopTimer()
	b.ReportMetric(percentile(latencies, 50).Seconds()*1000, "p50-ms")
	b.ReportMetric(percentile(latencies, 99).Seconds()*1000, "p99-ms")
	return percentile(latencies, 50)
}

// percentile sorts the samples, and returns the least that p percent do not exceed.
func percentile(samples []time.Duration, p int) time.Duration {
	slices.Sort(samples)
	return samples[(len(samples)*p+99)/100-1]
}
