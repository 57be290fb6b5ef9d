package bench

import (
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/internal/wire/wiretest"
)

func TestRunAgainstAServer(t *testing.T) {
	server := testenv.Serve(t)
	appends := Workload{Name: "appends", Size: 256, Conns: 2, InFlight: 8, Keys: true}
	reads := Workload{Name: "reads", Read: 20, Size: 10 << 10, Conns: 2, InFlight: 2}

	for _, w := range []Workload{appends, reads} {
		testenv.Eventually(t, "a run that has replies", func() bool {
			var partials, requests uint64
			result, err := Run(t.Context(), Target{Addr: server.Addr}, w, Schedule{300 * time.Millisecond, 100 * time.Millisecond}, func(r Result) {
				partials, requests = partials+1, requests+r.Requests
			})
			if err != nil || partials != 3 || requests > result.Requests || result.Refused != 0 {
				t.Fatalf("%s: %+v, %v, after %d intervals with %d requests", w.Name, result, err, partials, requests)
			}
			return result.Requests > 0
		})
	}

	// Each fault starts at the tenth reply of its kind, and must end a run that would otherwise go on.
	flip := func(fromEnd int) func(*wiretest.Frame) {
		return func(f *wiretest.Frame) { f.Body[len(f.Body)-fromEnd] ^= 1 }
	}
	for _, c := range []struct {
		workload Workload
		kind     wire.Type
		fault    func(*wiretest.Frame)
		want     string
	}{
		{appends, wire.TypeAppendTurn, flip(1), "wrong context or hash"},
		{appends, wire.TypeAppendTurn, flip(34), "is at depth"},
		{appends, wire.TypeAppendTurn, func(f *wiretest.Frame) { f.ID += 1 << 40 }, "no request in flight"},
		{reads, wire.TypeGetLast, flip(1), "changed between two reads"},
		{reads, wire.TypeGetLast, func(f *wiretest.Frame) { f.Body = f.Body[1:] }, "where they took"},
	} {
		seen := 0
		addr := wiretest.Relay(t, server.Addr, func(f *wiretest.Frame) wiretest.Verdict {
			if f.Type == c.kind {
				if seen++; seen >= 10 {
					c.fault(f)
				}
			}
			return wiretest.Pass
		})
		c.workload.Conns = 1
		if _, err := Run(t.Context(), Target{Addr: addr}, c.workload, Schedule{Duration: testenv.Patience}, nil); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}
