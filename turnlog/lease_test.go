package turnlog

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/turnlog/internal/cluster"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/lease"
)

// expectNoView fails if a frontend answers a read at once.
func expectNoView(t *testing.T, n *node) {
	t.Helper()
	ctx, cancel := context.WithTimeout(background, 10*time.Millisecond)
	defer cancel()
	if v, err := n.View(ctx); err == nil {
		t.Fatalf("%s answered a read, at position %d", n.name, v.Position())
	}
}

func TestSuccessorWaitsOutTheLease(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		a.trapRequests(anyCall)
		a.sever()
		say(b.Store, id, "new")
		expectNoView(t, a)
	})
}

func TestLeaseRunsFromTheStartOfItsRead(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		slow := a.trapReplies(manifestGets)
		c.until("a renewal has been read", slow.sprung)
		a.sever()
		a.trapRequests(anyCall)
		time.AfterFunc(lease.Duration-100*time.Millisecond, slow.release)
		say(b.Store, id, "new")
		expectNoView(t, a)
	})
}

// A follower shows nothing beyond a position that a lease holder announced.
func TestFollowerShowsOnlyWhatWasAnnounced(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b, late := c.start(), c.start(), c.start()
		resume := late.pause()
		time.Sleep(2 * cluster.FollowerPatience)
		id := create(a.Store)
		replies := a.trapReplies(segmentPuts)
		pending := a.NewSession().Submit(appendText(id, "landed"))
		c.until("the segment lands", replies.sprung)

		// One that catches up from the bucket could find the segment there.
		resume()
		b.resetLinks()
		for _, n := range []*node{late, b, a} {
			expectHistory(t, n.Store, id, "")
		}
		replies.release()
		must(pending.Result())
		expectHistory(t, late.Store, id, "landed")
	})
}

// Nor does a candidate, while the old sequencer may answer reads without it.
func TestCandidateShowsNothingUntilTheLeaseIsOut(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		synctest.Wait()
		replies := a.trapReplies(anyCall)
		a.NewSession().Submit(appendText(id, "landed"))
		c.until("the segment lands", replies.sprung)
		a.sever()
		c.until("b has sealed the log", func() bool { return len(keysUnder(c.bucket, format.LogPrefix)) == 3 })
		expectHistory(t, a.Store, id, "")
		if position := b.Stats().Position; position != 1 {
			t.Errorf("the candidate shows position %d", position)
		}
		expectNoView(t, b)
		expectHistory(t, b.Store, id, "landed")
	})
}

// A stopping sequencer gives up its lease for good before it marks the manifest released.
func TestLeaseIsGivenUpBeforeTheRelease(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		renewal := a.trapReplies(manifestGets)
		c.until("a renewal has been read", renewal.sprung)
		release := a.trapReplies(anyCall)
		stopped := make(chan error, 1)
		go func() { stopped <- a.StepDown(background) }()
		c.until("the release lands", func() bool { return c.manifest().Released })
		a.sever()
		say(b.Store, id, "new")

		expectNoView(t, a)
		renewal.release()
		expectNoView(t, a)
		release.release()
		check(t, <-stopped)
	})
}

func TestOnlyARecoveredSequencerReleases(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		create(a.Store)
		a.trapRequests(anyCall)
		a.sever()
		c.until("b has claimed the log", func() bool { return c.manifest().Epoch == 2 })
		check(t, b.Close(background))
		if c.manifest().Released {
			t.Error("it released a lease that its predecessor still holds")
		}
	})
}

func TestFollowerOfADeposedSequencerServesNoStaleRead(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, loyal, rebel := c.start(), c.start(), c.start()
		id := create(a.Store)
		time.Sleep(2 * lease.Linger) // so that a does not look at the manifest
		heal := rebel.sever()
		say(rebel.Store, id, "new")
		heal()
		if !a.leads() {
			t.Fatal("the old sequencer noticed too soon for this test")
		}
		expectHistory(t, loyal.Store, id, "new")
	})
}

func TestIdleStoreMakesNoRequests(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(b.Store)
		say(b.Store, id, "hello")
		time.Sleep(20 * time.Minute) // for the checkpoint, and its trimming
		before := a.requests.Load() + b.requests.Load()
		time.Sleep(20 * time.Minute)
		if made := a.requests.Load() + b.requests.Load() - before; made != 0 {
			t.Errorf("it made %d requests", made)
		}
		expectHistory(t, b.Store, id, "hello")
	})
}

func TestWarmReadOnAFollowerMakesNoRequest(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		say(a.Store, id, "in", "a", "table")
		checkpointNow(t, a.Store)
		expectHistory(t, b.Store, id, "in a table")
		say(a.Store, id, "and", "the", "log")

		before := b.requests.Load()
		a.obstruct(func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
			if call != (buckettest.Call{Op: bucket.OpGet, Key: format.ManifestKey}) {
				t.Errorf("the sequencer made a request other than for its lease: %v", call)
			}
			return send(ctx)
		})
		expectHistory(t, b.Store, id, "in a table and the log")
		if made := b.requests.Load() - before; made != 0 {
			t.Errorf("the follower made %d requests", made)
		}
	})
}
