package bench

import (
	"math/rand/v2"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/internal/wire"
)

func TestPayloadsAreUniqueAndRealistic(t *testing.T) {
	encoder, err := zstd.NewWriter(nil)
	if err != nil {
		t.Fatal(err)
	}
	for _, size := range []int{minSize, 256, 10 << 10, maxSize} {
		seen := map[string]bool{}
		for _, source := range []*payloads{newPayloads(size), newPayloads(size)} {
			for range 3 {
				payload, _ := source.next()
				if err := msgpack.Validate(payload); err != nil || len(payload) != size || seen[string(payload)] {
					t.Fatalf("a payload of %d bytes has %d, error %v, repeated %v", size, len(payload), err, seen[string(payload)])
				}
				seen[string(payload)] = true
			}
		}
	}
	payload, _ := newPayloads(10 << 10).next()
	if ratio := float64(len(payload)) / float64(len(encoder.EncodeAll(payload, nil))); ratio < 2.5 || ratio > 4 {
		t.Errorf("10 KiB compresses %.1f times; source code does about 3", ratio)
	}
}

// BenchmarkMakeAppend measures what the load itself spends on a request, apart from its socket.
func BenchmarkMakeAppend(b *testing.B) {
	for _, size := range []int{256, 10 << 10} {
		b.Run(strconv.Itoa(size), func(b *testing.B) {
			a := newAppender(new(conn), Workload{Size: size}, 1, 1)
			b.ReportAllocs()
			for b.Loop() {
				a.out = a.out[:0]
				a.request(wire.Header{Type: a.kind()}, 0)
			}
		})
	}
}

func TestPercentilesAreWithinOnePercent(t *testing.T) {
	var m meter
	m.record(time.Hour) // before the span, so it must not count
	first := m.read()
	random := rand.New(rand.NewPCG(3, 4))
	latencies := make([]time.Duration, 10_000)
	for i := range latencies {
		latencies[i] = time.Duration(random.Int64N(1 << random.IntN(36)))
		m.record(latencies[i])
	}
	slices.Sort(latencies)
	last := m.read()
	last.at = first.at.Add(2 * time.Second)
	stats := last.since(first)
	if stats.Rate != 5000 {
		t.Errorf("the rate is %v, want 5000", stats.Rate)
	}
	for rank, got := range map[int]time.Duration{5000: stats.P50, 9000: stats.P90, 9900: stats.P99, 9990: stats.P999, 10_000: stats.Max} {
		if want := latencies[rank-1]; (got - want).Abs() > want/100 {
			t.Errorf("rank %d is %v, want %v", rank, got, want)
		}
	}
}
