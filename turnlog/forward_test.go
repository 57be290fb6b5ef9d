package turnlog

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
)

func TestWriteInFlightIsNotRepeatedOverANewLink(t *testing.T) {
	inCluster(t, func(t *testing.T, c *cluster) {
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
	inCluster(t, func(t *testing.T, c *cluster) {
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
	inCluster(t, func(t *testing.T, c *cluster) {
		a := c.start()
		id := create(a.Store)
		checkpointNow(t, a.Store)
		stale := a.term.Load().sequencer.fetch(background, [][]byte{contextKey(id, partHead)}, nil)
		say(a.Store, id, "newer")
		checkpointNow(t, a.Store)

		attempt := &txn{state: a.replica.state(), fetched: stale}
		if attempt.get(contextKey(id, partHead)); len(stale.values) != 1 || attempt.missing == nil {
			t.Error("a head from before the checkpoint was taken for the current one")
		}
	}, withoutCache)
}

func TestOneOfManyWritersThatExpectAHeadWins(t *testing.T) {
	inCluster(t, func(t *testing.T, c *cluster) {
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
	inCluster(t, func(t *testing.T, c *cluster) {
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
		if took := time.Since(start); took > 2*minHedgeDelay || a.Stats().Hedges != 1 {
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
	inCluster(t, func(t *testing.T, c *cluster) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		resume := b.pause()
		member, chunk := a.term.Load().hub.get(b.instance), make([]byte, MaxChunkLen)
		for range 2 * maxQueuedBytes / MaxChunkLen {
			member.send(messageChunk, chunk)
		}
		if cause := context.Cause(member.ctx); !errors.Is(cause, errOverflow) {
			t.Fatalf("the link's state is %v", cause)
		}
		say(a.Store, id, "missed")
		resume()
		expectHistory(t, b.Store, id, "missed")
	})
}

func TestViewOutlivesItsTables(t *testing.T) {
	inCluster(t, func(t *testing.T, c *cluster) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		say(a.Store, id, "old")
		checkpointNow(t, a.Store)
		view, first := must(b.View(background)), c.manifest().Tables[0].Key(0)
		for range minMergeWidth {
			create(a.Store)
			checkpointNow(t, a.Store)
		}
		c.until("the table is deleted", func() bool { return len(keysUnder(c.bucket, first)) == 0 })
		if got, err := readLast(view, id, 1); err != nil || !slices.Equal(got, []string{"old"}) {
			t.Errorf("the view found %q, %v", got, err)
		}
	}, quickTrims, withoutCache)
}
