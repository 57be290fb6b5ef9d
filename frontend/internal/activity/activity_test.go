package activity

import (
	"context"
	"math"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestEachLatencyFallsInsideItsBin(t *testing.T) {
	for d := time.Duration(0); d < 2*time.Minute; d += d/7 + 300 {
		bin := binOf(d)
		if d >= binEnd(bin) || bin > 0 && d < binEnd(bin-1) {
			t.Fatalf("%v is in bin %d, which ends at %v", d, bin, binEnd(bin))
		}
	}
}

func TestSummaryFollowsRecentRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		recorder := New()
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		go recorder.Run(ctx)
		load := func(length, latency time.Duration, perSecond int) {
			for range length / time.Second {
				for i := range perSecond {
					recorder.Series(Binary, "GET_LAST").Observe(latency, i == 0)
				}
				recorder.Series(Binary, "PING").Observe(0, false)
				time.Sleep(time.Second)
				synctest.Wait()
			}
		}
		load(3*time.Minute, time.Second, 10)
		load(2*time.Minute, time.Millisecond, 20)

		got := recorder.Summary(Binary, "GET_LAST")
		if got.Count != 4200 || got.Errors != 300 || len(got.History) != 60 {
			t.Errorf("count %d, errors %d, %d points; want 4200, 300, 60", got.Count, got.Errors, len(got.History))
		}
		if math.Abs(got.Rate1m-20)+math.Abs(got.Rate5m-14)+math.Abs(got.ErrorRate1m-1) > 1e-6 {
			t.Errorf("rates %v, %v, %v; want 20, 14, 1", got.Rate1m, got.Rate5m, got.ErrorRate1m)
		}
		if slowest := got.Latency.Quantile(1); slowest != 1024*time.Microsecond {
			t.Errorf("recent maximum %v, want 1.024ms", slowest)
		}
		if all := recorder.Summary(Binary); all.Count != 4500 {
			t.Errorf("all messages: %d, want 4500", all.Count)
		}
	})
}

func TestFailuresAreBounded(t *testing.T) {
	recorder := New()
	watched, stop := recorder.WatchFailures()
	defer stop()
	for status := range 1000 {
		recorder.Fail(Failure{Kind: HTTP, Status: status, Message: strings.Repeat("é", 4000)})
	}
	kept := recorder.Failures(5000)
	if len(kept) != keptFailures || kept[0].Status != 999 || len(kept[0].Message) > maxTextLen+3 {
		t.Errorf("kept %d, newest %d, with %d bytes", len(kept), kept[0].Status, len(kept[0].Message))
	}
	if first := <-watched; first.Status != 0 || len(watched) != watcherBacklog-1 {
		t.Errorf("watcher got %d first, then %d more", first.Status, len(watched))
	}
}
