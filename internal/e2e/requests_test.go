package e2e

import (
	"fmt"
	"net/http"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
)

// roundTrip is what a request to S3 takes, and what the proxy adds to MinIO's.
const roundTrip = 30 * time.Millisecond

func isLeaseRenewal(r testenv.Request) bool {
	return r == testenv.Request{Method: http.MethodGet, Key: "manifest"}
}

// segmentsDuring runs do while every request hangs but for lease renewals and
// the first upload of each segment. So if do ends, it waited for nothing else.
func segmentsDuring(t *testing.T, s store, proxy *testenv.Proxy, do func()) int {
	t.Helper()
	segments, renewals := make(map[string]bool), 0
	// A slow upload is sent again, and that copy can arrive after the write's answer.
	earlier := s.list(t, "log/")
	for _, object := range earlier {
		segments[object.Key] = true
	}
	proxy.SetRule(func(r testenv.Request) testenv.Treatment {
		switch {
		case isLeaseRenewal(r):
			renewals++
		case isSegmentPut(r) && !segments[r.Key]:
			segments[r.Key] = true
		default:
			return testenv.Treatment{Fault: testenv.Hang}
		}
		return testenv.Treatment{Delay: roundTrip}
	})
	start := time.Now()
	do()
	proxy.TreatAll(testenv.Treatment{Delay: roundTrip})
	if took := time.Since(start); renewals > 2+int(took/(250*time.Millisecond)) {
		t.Errorf("%d reads of the manifest in %v are more than a lease needs", renewals, took)
	}
	return len(segments) - len(earlier)
}

func TestRequestsPerOperation(t *testing.T) {
	// Each frontend has a proxy of its own, which shows whose requests are whose.
	service := testenv.MinIO(t)
	behindProxy := func() (store, *testenv.Proxy) {
		proxy := service.Proxy(t)
		proxy.TreatAll(testenv.Treatment{Delay: roundTrip})
		s := throughAWSSDK(proxy.S3)
		s.env = append(s.env, "CXSTORE_TEST_TUNING=checkpoint=1h")
		return s, proxy
	}
	s, sequencerProxy := behindProxy()
	sequencer := s.serve(t)
	c := dialPlain(t, sequencer.Addr)
	id := must(c.create())(t)
	const turns, reads = 20, 200
	readLast := func(t *testing.T, c *plainConn, times int) {
		for range times {
			got := wire.Turns{Layout: wire.Layout{Payloads: true}}
			if err := c.send(wire.TypeGetLast, wire.GetLast{Context: id, Limit: turns, Payloads: true}); err != nil {
				t.Fatal(err)
			}
			if err := c.receive(&got); err != nil || len(got.Turns) != turns {
				t.Fatalf("GET_LAST gives %d turns, %v; want %d", len(got.Turns), err, turns)
			}
		}
	}

	t.Run("an append waits for one", func(t *testing.T) {
		segments := segmentsDuring(t, s, sequencerProxy, func() {
			for i := range turns {
				start := time.Now()
				must(c.append(id, fmt.Sprint("key ", i), fmt.Append(nil, "turn ", i)))(t)
				if took := time.Since(start); took < roundTrip {
					t.Errorf("an append was acknowledged after %v, before its upload could end", took)
				}
			}
		})
		if segments != turns {
			t.Errorf("%d appends made %d segments", turns, segments)
		}
	})

	t.Run("so does a commit, by name or by id", func(t *testing.T) {
		segments := segmentsDuring(t, s, sequencerProxy, func() {
			for i := range turns {
				context := []string{`"@named"`, fmt.Sprint(id)}[i%2]
				body := fmt.Sprintf(`{"idempotency_key":"%d","steps":[{"context":%s,"turns":[{"type_id":"t","json":%[1]d}],"set":{"attributes":{"n":%[1]d}}}]}`, i, context)
				request(t, http.MethodPost, sequencer.URL+"/v1/commit", []byte(body))
			}
		})
		if segments != turns {
			t.Errorf("%d commits made %d segments", turns, segments)
		}
	})

	t.Run("a warm read waits for none", func(t *testing.T) {
		if segments := segmentsDuring(t, s, sequencerProxy, func() { readLast(t, c, reads) }); segments > 0 {
			t.Errorf("%d reads made %d segments", reads, segments)
		}
	})

	t.Run("64 writers share segments", func(t *testing.T) {
		const each = 5
		writers := plainWriters(t, sequencer.Addr, 64, false)
		segments := segmentsDuring(t, s, sequencerProxy, func() {
			var group errgroup.Group
			for _, w := range writers {
				group.Go(func() (err error) {
					w.batch = 1
					w.context, err = w.writes.create()
					for number := 0; number < each && err == nil; number++ {
						_, err = w.write(number)
					}
					return err
				})
			}
			if err := group.Wait(); err != nil {
				t.Fatal(err)
			}
		})
		writes := len(writers) * (1 + each)
		if t.Logf("%d writes in %d segments", writes, segments); segments > writes/2 {
			t.Error("too few writes share a segment")
		}
	})

	t.Run("a warm read on a follower makes none", func(t *testing.T) {
		s, followerProxy := behindProxy()
		c := dialPlain(t, s.follow(t, sequencer).Addr)
		// The cache takes in what was read a moment later, and may refuse some at first.
		testenv.Eventually(t, "a warm read", func() bool { return len(followerProxy.During(func() { readLast(t, c, 1) })) == 0 })
		if requests := followerProxy.During(func() { readLast(t, c, reads) }); len(requests) > 0 {
			t.Errorf("%d reads made %v", reads, requests)
		}
	})
}
