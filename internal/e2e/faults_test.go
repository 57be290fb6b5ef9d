package e2e

import (
	"math/rand/v2"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cxstore/cxstore/internal/testenv"
)

func isSegmentPut(r testenv.Request) bool {
	return r.Method == http.MethodPut && strings.HasPrefix(r.Key, "log/")
}

// watchFor gives matching requests a treatment, and returns a function that
// reports whether there has been one.
func watchFor(proxy *testenv.Proxy, match func(testenv.Request) bool, treatment testenv.Treatment) func() bool {
	var seen atomic.Bool
	proxy.SetRule(func(r testenv.Request) testenv.Treatment {
		if !match(r) {
			return testenv.Treatment{}
		}
		seen.Store(true)
		return treatment
	})
	return seen.Load
}

func TestFaultyPutsLoseAndDoubleNothing(t *testing.T) {
	service := testenv.MinIO(t)
	for name, through := range sdks {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			proxy := service.NewBucket(t).Proxy(t)
			s := through(proxy.S3).busy()
			server := s.serve(t)
			running := startLoad(t, plainWriters(t, server.Addr, 6, true)...)

			// Every kind of object meets the quick faults often, and the slow ones now and then.
			quick := []testenv.Treatment{{Fault: testenv.Fail}, {Fault: testenv.Cut}, {Fault: testenv.Lie}, {Fault: testenv.Lie}}
			slow := []testenv.Treatment{{Fault: testenv.Hang}, {Fault: testenv.Mute}, {Delay: 3 * time.Second}}
			random := rand.New(rand.NewPCG(1, 2))
			var segments, slowFaults atomic.Int64
			proxy.SetRule(func(r testenv.Request) testenv.Treatment {
				switch {
				case isSegmentPut(r) && segments.Add(1)%25 == 0, r.Method == http.MethodPut && random.IntN(300) == 0:
					return slow[int(slowFaults.Add(1))%len(slow)]
				case r.Method == http.MethodPut && random.IntN(5) == 0:
					return quick[random.IntN(len(quick))]
				}
				return testenv.Treatment{}
			})
			for segments.Load() < 110 {
				running.progress(5)
			}
			recoverAndAudit(t, proxy, s, server, running)
		})
	}
}

func TestAnOutageGives503AndEndsByItself(t *testing.T) {
	service := testenv.MinIO(t)
	for name, c := range map[string]struct {
		through func(testenv.S3) store
		fault   testenv.Fault
	}{
		"connections cut": {throughAWSSDK, testenv.Cut},
		"no replies":      {throughMinIOSDK, testenv.Mute},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			proxy := service.NewBucket(t).Proxy(t)
			s := c.through(proxy.S3).busy()
			server := s.serve(t)
			running := startLoad(t, plainWriters(t, server.Addr, 4, true)...)
			running.progress(10)

			proxy.TreatAll(testenv.Treatment{Fault: c.fault})
			for _, w := range running.writers {
				server.Await("a 503", func() bool { return w.refusals.Load() > 0 })
			}
			// A load balancer would replace every frontend at once if this failed.
			health := must(http.Get(server.URL + "/healthz"))(t) //nolint:bodyclose // on the next line
			if health.Body.Close(); health.StatusCode != http.StatusOK {
				t.Errorf("/healthz answers %d during the outage", health.StatusCode)
			}

			recoverAndAudit(t, proxy, s, server, running)
		})
	}
}

// recoverAndAudit ends the faults. The same connections must then go on, and the
// store must be right both in the server's memory and in the bucket.
func recoverAndAudit(t *testing.T, proxy *testenv.Proxy, s store, server *testenv.Server, running *load) {
	t.Helper()
	proxy.SetRule(nil)
	running.progress(10)
	running.stop()
	audit(t, server.Addr, running.writers...)
	server.Kill()
	audit(t, s.serve(t).Addr, running.writers...)
}
