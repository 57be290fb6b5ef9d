package turnlog

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/turnlog/internal/cluster"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/lease"
	"github.com/cxstore/cxstore/turnlog/internal/upkeep"
)

func TestFiveFrontendsAtOnceAgreeOnOneSequencer(t *testing.T) {
	for seed := range uint64(20) {
		synctest.Test(t, func(t *testing.T) {
			c := newDeployment(t, seed)
			var starting sync.WaitGroup
			for range 5 {
				n := c.newNode()
				n.obstruct(func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
					time.Sleep(c.delay(30*time.Millisecond, n.name, call.Key))
					return send(ctx)
				})
				starting.Go(func() { n.open() })
			}
			starting.Wait()
			id := create(c.nodes[0].Store)
			for _, n := range c.nodes {
				say(n.Store, id, n.name)
				status := must(n.Status(background))
				if status.Epoch != 1 || status.Sequencer != c.manifest().Sequencer.String() || len(status.Frontends) != 5 {
					t.Fatalf("seed %d: %s reports %+v", seed, n.name, status)
				}
			}
			expectHistory(t, c.nodes[0].Store, id, "node1 node2 node3 node4 node5")
		})
	}
}

func TestWritesPauseBrieflyWhenTheSequencerFails(t *testing.T) {
	failures := map[string]struct {
		strike func(*node)
		limit  time.Duration // of simulated time, on a bucket with no latency
	}{
		"steps down":       {func(n *node) { check(t, n.StepDown(background)) }, 100 * time.Millisecond},
		"crashes":          {(*node).crash, 2 * time.Second},
		"is paused":        {func(n *node) { n.pause() }, 4500 * time.Millisecond},
		"is partitioned":   {func(n *node) { n.isolate() }, 4500 * time.Millisecond},
		"loses the bucket": {func(n *node) { n.trapRequests(anyCall) }, 4500 * time.Millisecond},
		"cannot write":     {func(n *node) { n.trapRequests(buckettest.Call.Writes) }, 7500 * time.Millisecond},
	}
	for name, failure := range failures {
		t.Run(name, func(t *testing.T) {
			inCluster(t, func(t *testing.T, c *deployment) {
				a, b, other := c.start(), c.start(), c.start()
				id := create(b.Store)
				say(a.Store, id, "before")
				start := time.Now()
				failure.strike(a)
				say(b.Store, id, "after")
				if pause := time.Since(start); pause > failure.limit {
					t.Errorf("writes paused for %v, want at most %v", pause, failure.limit)
				}
				expectHistory(t, other.Store, id, "before after")
			})
		})
	}
}

// While the memtable is full, no write reaches the log to show that the bucket is lost.
func TestSequencerThatCannotWriteIsReplacedThoughItsMemtableIsFull(t *testing.T) {
	const budget = 16 << 10
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		checkpoint := a.trapRequests(func(call buckettest.Call) bool { return call.Writes() && !segmentPuts(call) })
		say(b.Store, id, string(noise(1, budget)))
		c.until("a checkpoint hangs", checkpoint.sprung)
		a.trapRequests(buckettest.Call.Writes)
		if _, err := b.Do(background, appendText(id, "through")); err != nil {
			t.Error(err)
		}
	}, func(c *Config) { c.Tuning.MemtableBytes = budget })
}

// Fenced means "outcome unknown": the write had landed, and must not be made again.
func TestFencedWriteThatLandedIsNotRepeated(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		replies := a.trapReplies(segmentPuts)
		pending := a.NewSession().Submit(appendText(id, "once"))
		c.until("the segment lands", replies.sprung)
		heal := a.sever()
		c.until("b takes over", b.leads)
		heal()
		if result, err := pending.Result(); err != nil || result.Head.Turn != 1 {
			t.Fatalf("got %+v, %v, want the first result", result, err)
		}
		expectHistory(t, a.Store, id, "once")
	})
}

// The same, when the segment has also been trimmed, and with it the answer.
func TestFencedWriteThatWasTrimmedIsUnknown(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		replies := a.trapReplies(segmentPuts)
		pending := a.NewSession().Submit(appendText(id, "once"))
		c.until("the segment lands", replies.sprung)
		resume, heal := a.pause(), a.sever()
		c.until("b takes over", b.leads)
		c.trimLog(b)
		heal()
		resume()
		if _, err := pending.Result(); !errors.Is(err, ErrOutcomeUnknown) {
			t.Fatalf("got %v, want an unknown outcome", err)
		}
		expectHistory(t, a.Store, id, "once")
	}, quickTrims)
}

// Seals stay for ever: only its seal stops a sequencer that wakes after trimming.
func TestSequencerThatWakesAfterTrimmingMeetsItsSeal(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		// Its lease renewals hang, so nothing but the seal can tell it.
		stuck := newTrap()
		heal := a.obstruct(func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
			if call.Key == format.ManifestKey {
				<-ctx.Done()
			} else if segmentPuts(call) {
				stuck.hold(ctx)
			}
			return send(ctx)
		})
		pending := a.NewSession().Submit(appendText(id, "late"))
		c.until("b takes over", b.leads)
		say(b.Store, id, "first")
		c.trimLog(b)

		stuck.release()
		synctest.Wait()
		select {
		case <-pending.Done():
			result, err := pending.Result()
			t.Fatalf("the deposed sequencer answered %+v, %v", result, err)
		default:
		}
		heal()
		c.until("a follows", a.follows)
		expectHistory(t, a.Store, id, "first")
	}, quickTrims)
}

func TestSegmentThatTakesTheSealsSlotIsKept(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		segment, seal := a.trapRequests(segmentPuts), b.trapRequests(segmentPuts)
		pending := a.NewSession().Submit(appendText(id, "late"))
		a.sever()
		c.until("b is about to seal", seal.sprung)
		segment.release()
		must(pending.Result())
		a.crash()
		seal.release()
		expectHistory(t, b.Store, id, "late")
	})
}

func TestSegmentAfterAGapIsVoid(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		a.trapRequests(calls(bucket.OpCreate, format.Address{Epoch: 1, Slot: 2}.Key()))
		session := b.NewSession()
		session.Submit(appendText(id, "one"))
		time.Sleep(50 * time.Millisecond)
		second := session.Submit(appendText(id, "two"))
		c.until("the second lands", func() bool {
			return slices.Contains(keysUnder(c.bucket, format.LogPrefix), format.Address{Epoch: 1, Slot: 3}.Key())
		})
		a.crash()
		must(second.Result())
		expectHistory(t, b.Store, id, "one two")
	})
}

// A trimmed slot looks like the end of the log, to a reader and to a candidate.
func TestReplayStartsOverIfTheLogIsTrimmedUnderIt(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, tool := c.start(), c.newNode()
		id := create(a.Store)
		say(a.Store, id, "kept")
		reads := tool.trapRequests(segmentGets)
		opened := make(chan *Reader)
		go func() { opened <- must(OpenReader(background, buckettest.Intercept(c.bucket, tool.request), 0)) }()
		c.until("the replay starts", reads.sprung)
		c.trimLog(a)
		reads.release()
		if got, err := readLast((<-opened).View(), id, 1); err != nil || !slices.Equal(got, []string{"kept"}) {
			t.Fatalf("the reader found %q, %v", got, err)
		}
	}, quickTrims)
}

func TestFollowerStartsOverIfTheLogIsTrimmedUnderIt(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.newNode()
		id := create(a.Store)
		say(a.Store, id, "kept")
		reads := b.trapRequests(segmentGets)
		opened := make(chan *node)
		go func() { opened <- b.open() }()
		c.until("the replay starts", reads.sprung)
		c.trimLog(a)
		reads.release()
		expectHistory(t, (<-opened).Store, id, "kept")
	}, quickTrims)
}

func TestCandidateThatWasOvertakenDoesNotServe(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, slow := c.start(), c.start()
		id := create(a.Store)
		heal := slow.sever()
		reads := newTrap()
		slow.obstruct(func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
			if deadline, _ := ctx.Deadline(); time.Until(deadline) <= lease.Duration {
				<-ctx.Done() // no renewal of the lease gives it the news
			} else if segmentGets(call) {
				reads.hold(ctx)
			}
			return send(ctx)
		})
		c.until("it has claimed the log", reads.sprung)
		c.until("a has taken the log back", func() bool { return a.leads() && a.Stats().Epoch == 3 })
		say(a.Store, id, "kept")
		heal()
		reads.release()
		expectHistory(t, slow.Store, id, "kept")
		if took := slow.Stats().Takeovers; took != 0 {
			t.Errorf("it served as the sequencer %d times", took)
		}
	})
}

func TestBusySequencerThatNobodyReachesIsReplaced(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		a.isolate()
		var busy sync.WaitGroup
		busy.Go(func() {
			for range 100 { // each brings a checkpoint, and so a new manifest
				a.NewSession().Submit(CreateContext{})
				time.Sleep(100 * time.Millisecond)
			}
		})
		defer busy.Wait()
		if _, err := b.Do(background, appendText(id, "through")); err != nil {
			t.Error(err)
		}
	}, func(c *Config) { c.Tuning.CheckpointSegments = 1 })
}

func TestSuccessorThatLosesTheBucketWhileRecoveringIsReplaced(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		b.obstruct(func(ctx context.Context, _ buckettest.Call, send func(context.Context) error) error {
			if c.manifest().Epoch > 1 {
				<-ctx.Done()
			}
			return send(ctx)
		})
		check(t, a.StepDown(background))
		if _, err := a.Do(background, appendText(id, "through")); err != nil {
			t.Error(err)
		}
	})
}

func TestSequencersFailedReadIsNotTheWritersError(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		checkpointNow(t, a.Store)
		heal := a.obstruct(func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
			if call.Op == bucket.OpGetRange {
				return buckettest.ErrInjected
			}
			return send(ctx)
		})
		time.AfterFunc(3*time.Second, heal)
		if _, err := b.Do(background, appendText(id, "cold")); err != nil {
			t.Error(err)
		}
	}, withoutCache)
}

func TestFirstFrontendOutlastsAnOutageWhileItMakesTheStore(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a := c.newNode()
		time.AfterFunc(2*RequestTimeout, a.trapRequests(buckettest.Call.Writes).release)
		if id := create(a.open().Store); id != 1 {
			t.Errorf("the first context is %d", id)
		}
	})
}

func TestFrontendsGoOnByThemselvesAfterAnOutage(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := create(a.Store)
		outages := []*trap{a.trapRequests(anyCall), b.trapRequests(anyCall)}
		time.Sleep(2 * cluster.MaxLeaseOutage)
		for _, n := range c.nodes {
			_, writeErr := n.Do(background, appendText(id, "refused"))
			_, readErr := n.View(background)
			if !errors.Is(writeErr, ErrUnavailable) || !errors.Is(readErr, ErrUnavailable) || n.Ready() {
				t.Errorf("%s: a write gave %v, a read %v, and ready is %v", n.name, writeErr, readErr, n.Ready())
			}
		}
		for _, outage := range outages {
			outage.release()
		}
		say(b.Store, id, "after")
		expectHistory(t, a.Store, id, "after")
	})
}

// A cluster fails its test if a frontend reports damage.
func TestDeposedSequencerDoesNotTakeTrimmingForDamage(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		for range upkeep.MinMergeWidth - 1 {
			create(a.Store)
			checkpointNow(t, a.Store)
		}
		create(a.Store)
		merge, first := newTrap(), c.manifest().Tables[0].Key(0)
		a.obstruct(func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
			if manifestGets(call) {
				<-ctx.Done()
			} else if call.Op == bucket.OpGetRange && len(c.manifest().Tables) == upkeep.MinMergeWidth {
				merge.hold(ctx)
			}
			return send(ctx)
		})
		checkpointNow(t, a.Store)
		c.until("b has merged and trimmed", func() bool { return b.leads() && len(keysUnder(c.bucket, first)) == 0 })
		if !merge.sprung() || !a.leads() {
			t.Fatal("the old sequencer is not merging")
		}
		merge.release()
		time.Sleep(time.Second)
	}, quickTrims, withoutCache)
}
