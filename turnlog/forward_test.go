package turnlog

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/turnlog/internal/link"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
	"github.com/cxstore/cxstore/turnlog/internal/sequencer"
	"github.com/cxstore/cxstore/turnlog/internal/upkeep"
)

func TestWriteInFlightIsNotRepeatedOverANewLink(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		puts := a.trapRequests(segmentPuts)
		session := b.NewSession()
		session.Submit(appendText(id, "one"))
		c.until("the sequencer has it", puts.sprung)
		b.resetLinks()
		second := session.Submit(appendText(id, "two"))
		time.AfterFunc(time.Second, puts.release)
		must(second.Result())
		expectHistory(t, a.Store, id, "one two")
	})
}

func TestWriteFromAnOldLinkIsDropped(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		checkpointNow(t, a.Store)
		fetch := a.trapRequests(calls(bucket.OpGetRange, ""))
		pending := b.NewSession().Submit(appendText(id, "once"))
		c.until("the sequencer has parked it", fetch.sprung)
		b.resetLinks()
		time.AfterFunc(time.Second, fetch.release)
		must(pending.Result())
		time.Sleep(time.Second)
		expectHistory(t, a.Store, id, "once")
	}, withoutCache)
}

func TestFetchFromBeforeACheckpointIsVoid(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a := c.start()
		id := create(a.Store)
		checkpointNow(t, a.Store)
		write := must(a.preparer.Prepare(background, appendText(id, "decided"), 0, nil))
		missing := func(fetched *rules.Fetched) *rules.Missing { return &decideAlone(a.Store, write, fetched).Missing }
		stale := rules.Fetch(background, a.replica, *missing(nil), rules.Situation{})
		if !missing(nil).Any() || missing(stale).Any() {
			t.Fatal("the fetch did not bring the head")
		}
		say(a.Store, id, "newer")
		checkpointNow(t, a.Store)

		if !missing(stale).Any() {
			t.Error("a head from before the checkpoint was taken for the current one")
		}
	}, withoutCache)
}

func TestOneOfManyWritersThatExpectAHeadWins(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		nodes := []*node{c.start(), c.start(), c.start()}
		w := appendText(create(nodes[0].Store), "won")
		w.CheckHead = true
		var writers sync.WaitGroup
		var conflicts atomic.Int64
		for i := range 50 {
			writers.Go(func() {
				if _, err := nodes[i%len(nodes)].Do(background, w); errors.Is(err, ErrConflict) {
					conflicts.Add(1)
				}
			})
		}
		if writers.Wait(); conflicts.Load() != 49 {
			t.Errorf("%d writers met a conflict, want 49", conflicts.Load())
		}
		expectHistory(t, nodes[1].Store, w.Context, "won")
	})
}

func TestSlowSegmentIsHedged(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a := c.start()
		id := create(a.Store)
		var attempts atomic.Int64
		a.obstruct(func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
			if segmentPuts(call) && attempts.Add(1) == 1 {
				time.Sleep(time.Second)
				return send(background) // it finds its own bytes there
			}
			return send(ctx)
		})
		start := time.Now()
		say(a.Store, id, "hedged")
		if took := time.Since(start); took > 2*sequencer.MinHedgeDelay || a.Stats().Hedges != 1 {
			t.Errorf("the write took %v, with %d hedges", took, a.Stats().Hedges)
		}
		time.Sleep(2 * time.Second)
		say(a.Store, id, "next")
		expectHistory(t, a.Store, id, "hedged next")
		if epoch := c.manifest().Epoch; epoch != 1 {
			t.Errorf("the late attempt cost the sequencer its term: epoch %d", epoch)
		}
	})
}

func TestFollowerThatOverflowsCatchesUpFromTheBucket(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		resume := b.pause()
		for range 2 * link.MaxQueuedBytes / MaxChunkLen {
			a.Relay(Chunk{Data: make([]byte, MaxChunkLen)})
		}
		synctest.Wait() // no time passes, so silence cannot be the cause
		if linked := must(a.Status(background)).Frontends; len(linked) != 1 {
			t.Fatalf("the sequencer still lists %+v", linked)
		}
		say(a.Store, id, "missed")
		resume()
		expectHistory(t, b.Store, id, "missed")
	})
}

func TestViewOutlivesItsTables(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		say(a.Store, id, "old")
		checkpointNow(t, a.Store)
		view, first := must(b.View(background)), c.manifest().Tables[0].Key(0)
		for range upkeep.MinMergeWidth {
			create(a.Store)
			checkpointNow(t, a.Store)
		}
		c.until("the table is deleted", func() bool { return len(keysUnder(c.bucket, first)) == 0 })
		if got, err := readLast(view, id, 1); err != nil || !slices.Equal(got, []string{"old"}) {
			t.Errorf("the view found %q, %v", got, err)
		}
	}, quickTrims, withoutCache)
}
