package e2e

import (
	"bytes"
	"fmt"
	mathrand "math/rand/v2"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
)

// BenchmarkLargeStore fills a store on MinIO, and then measures new frontends
// on it with 50 ms added to each bucket request. Run it with -benchtime=5x.
func BenchmarkLargeStore(b *testing.B) {
	const turnsEach, delay = 100, 50 * time.Millisecond
	for _, contexts := range []int{2_000, 20_000} {
		b.Run(fmt.Sprint(contexts*turnsEach, " turns"), func(b *testing.B) {
			proxy := testenv.MinIO(b).Proxy(b)
			remote := throughAWSSDK(proxy.S3)
			filler := remote.serve(b)
			fillInterleaved(b, filler.Addr, contexts, turnsEach)
			fillPeak := peakMiB(b, filler)
			filler.Stop()

			proxy.TreatAll(testenv.Treatment{Delay: delay})
			var ready, read time.Duration // the worst of each
			var requests int
			for b.Loop() {
				start := time.Now()
				server := remote.serve(b)
				ready = max(ready, time.Since(start))
				c, id := dialPlain(b, server.Addr), 1+mathrand.N(contexts)
				requests = max(requests, len(proxy.During(func() {
					start = time.Now()
					expectScaleTurns(b, c, id, turnsEach)
					read = max(read, time.Since(start))
				})))
				server.Stop()
			}
			b.ReportMetric(ready.Seconds(), "ready-s")
			b.ReportMetric(float64(read)/float64(delay), "cold-read-round-trips")
			b.ReportMetric(float64(requests), "cold-read-requests")
			b.ReportMetric(fillPeak, "fill-peak-MiB")
		})
	}
}

// scalePayload returns 2 KiB that no other turn has, and that zstd halves.
func scalePayload(context, depth int) []byte {
	random := mathrand.New(mathrand.NewPCG(uint64(context), uint64(depth)))
	var payload []byte
	for range 128 {
		payload = fmt.Appendf(payload, "%016x", random.Uint64())
	}
	return payload
}

// pipeline sends count requests, and reads their replies a little behind.
func pipeline(c *plainConn, count int, reply decoder, send func(i int) error) (err error) {
	const inFlight = 250
	for i := 0; i < count+inFlight && err == nil; i++ {
		if i >= inFlight {
			err = c.receive(reply)
		}
		if i < count && err == nil {
			err = send(i)
		}
	}
	return err
}

// fillInterleaved gives every context one turn, then every context a second, and so on.
func fillInterleaved(b *testing.B, addr string, contexts, turnsEach int) {
	const writers = 8
	creator := dialPlain(b, addr)
	if err := pipeline(creator, contexts, new(wire.Head), func(int) error { return creator.send(wire.TypeCreate, wire.ID(0)) }); err != nil {
		b.Fatal(err)
	}
	var group errgroup.Group
	for writer := range writers {
		c, share := dialPlain(b, addr), contexts/writers
		group.Go(func() error {
			return pipeline(c, share*turnsEach, new(wire.Appended), func(i int) error {
				id := 1 + writer + i%share*writers
				return c.send(wire.TypeAppendTurn, appendOf(uint64(id), scalePayload(id, i/share)))
			})
		})
	}
	if err := group.Wait(); err != nil {
		b.Fatal(err)
	}
}

func expectScaleTurns(b *testing.B, c *plainConn, id, count int) {
	reply := wire.Turns{Layout: wire.Layout{Payloads: true}}
	if err := c.send(wire.TypeGetLast, wire.GetLast{Context: uint64(id), Limit: uint32(count), Payloads: true}); err != nil {
		b.Fatal(err)
	}
	if err := c.receive(&reply); err != nil || len(reply.Turns) != count {
		b.Fatalf("GET_LAST gives %d turns, %v; want %d", len(reply.Turns), err, count)
	}
	for depth, turn := range reply.Turns {
		if !bytes.Equal(turn.Payload, scalePayload(id, depth)) {
			b.Fatalf("context %d has a wrong payload at depth %d", id, depth)
		}
	}
}

func peakMiB(b *testing.B, server *testenv.Server) float64 {
	_, rest, _ := strings.Cut(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/status", server.PID())))(b)), "VmHWM:")
	var kib float64
	must(fmt.Sscan(rest, &kib))(b)
	return kib / 1024
}
