package turnlog

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/table"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

// TestSimulationOfErasure deletes, forks, appends the same bytes again, exports and
// erases, all at once and in a storm. No living turn, payload or file may be lost, no
// deleted one may return, and a last purge must leave nothing deleted in the bucket.
func TestSimulationOfErasure(t *testing.T) {
	forEachSeed(t, 50, func(t *testing.T, seed uint64) {
		synctest.Test(t, func(t *testing.T) { newErasureSimulation(t, seed).run() })
	})
}

// hours is longer than anything for which a store waits.
const hours = 2 * time.Hour

type erasureSimulation struct {
	*simulation
	chronicle
	rumours rumours

	// calm ends all trouble with the bucket.
	calm atomic.Bool
	// lateDeletes have failed, and land when everything else is over.
	lateDeletes []func(context.Context) error
	// sleeper is a collector that is paused until the end, once sleepsAt requests of erasures have passed.
	sleeper  atomic.Pointer[node]
	sleepsAt atomic.Int64
	// lieIn is added to that. A minute is sixty times the longest TrimDelay here, and hours are slow.
	lieIn time.Duration
}

func newErasureSimulation(t *testing.T, seed uint64) *erasureSimulation {
	s := &erasureSimulation{simulation: newSimulation(t, seed, true)}
	s.stranded = func() Write { return PutBlob{Blob: cas.NewBlob([]byte("stranded"))} }
	s.maxSkew = min(s.maxSkew, 20*time.Minute) // or the hour for an upload could end early
	grace, within := oneOf(s.random, 20*time.Millisecond, 100*time.Millisecond, 500*time.Millisecond), oneOf(s.random, 0, 0, 4*time.Second)
	roundCap := oneOf(s.random, 0, 0, 0, 4)
	s.edits = append(s.edits, withWindow(10*year), func(c *Config) {
		c.Tuning.Grace, c.Tuning.EraseBlobs, c.EraseWithin = grace, roundCap, within
	})
	if s.lieIn = time.Minute; seed%100 == 0 {
		s.lieIn = hours
	}
	if seed%4 == 0 {
		s.sleepsAt.Store(1 + s.random.Int64N(60))
	}
	usual := s.weather
	s.weather = func(n *node) buckettest.Interceptor { return s.ambush(n, usual(n)) }
	return s
}

// ambush adds to the weather what is hardest on an erasure.
func (s *erasureSimulation) ambush(n *node, weather buckettest.Interceptor) buckettest.Interceptor {
	return func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
		if s.calm.Load() {
			return send(ctx)
		}
		dice := s.roll(n.name, call.Key, "ambush")
		sweeps := onBlobs(bucket.OpDelete)(call)
		turningPoint := call.Op == bucket.OpSwap && call.Key == format.ManifestKey || call.Writes() && strings.HasPrefix(call.Key, table.Prefix)
		switch {
		case (sweeps || turningPoint) && s.collects(n) && s.sleepsAt.Add(-1) == 0:
			s.putToSleep(n)
			s.landLater(call, 0, send)
			return buckettest.ErrInjected
		case sweeps && dice%8 == 0:
			s.note(func() { s.lateDeletes = append(s.lateDeletes, send) })
			return buckettest.ErrInjected
		case call.Writes() && onBlobs(call.Op)(call) && slices.Contains(s.nodesUp(), n) && n.follows() && dice%2 == 0:
			defer s.dawdle(n)
		case turningPoint && dice%2 == 0: // clients get in just before it
			s.stirred.Raise()
			wait.Sleep(ctx, s.delay(8*s.latency, n.name, call.Key))
		}
		return weather(ctx, call, send)
	}
}

// dawdle keeps the write that follows an upload on its way, while an erasure may pass it.
func (s *erasureSimulation) dawdle(n *node) {
	n.lag.Store(int64(time.Second))
	time.AfterFunc(time.Millisecond, func() { n.lag.Store(0) })
	s.stirred.Raise()
}

func (s *erasureSimulation) collects(n *node) bool {
	return slices.Contains(s.nodesUp(), n) && n.Stats().Backlog.Deletions > 0
}

// putToSleep pauses a frontend, and gives its seat to another.
func (s *erasureSimulation) putToSleep(n *node) {
	for i := range s.seats {
		if seat := &s.seats[i]; seat.CompareAndSwap(n, nil) {
			s.narrate(n, "sleeps to the end", s.lieIn)
			n.suffer(&n.asleep)
			n.resetLinks()
			s.sleeper.Store(n)
			s.replace(seat, 0, func() {})
		}
	}
}

func (s *erasureSimulation) run() {
	s.fillSeats()
	var stop context.CancelFunc
	s.running, stop = context.WithCancel(background)
	var clients sync.WaitGroup
	start := func(name string, pause time.Duration, act func(*client)) {
		c := s.newClient(name)
		clients.Go(func() { c.run(pause, act) })
	}
	for i := range 3 {
		start(fmt.Sprint("tenant", i), time.Second, (&tenant{erasureSimulation: s}).act)
	}
	start("reader", time.Second, s.peek)
	start("exporter", 4*time.Second, s.export)
	start("collector", 2*time.Second, s.collect)
	s.makeTrouble()
	s.sleepsAt.Store(0)
	stop()
	clients.Wait()
	s.settle()
	s.finish()
}

func (s *erasureSimulation) collect(c *client) {
	start := time.Now()
	ctx, cancel := context.WithTimeout(s.running, 10*time.Second)
	defer cancel()
	if _, err := c.node.Purge(ctx); ctx.Err() == nil {
		s.judge(c.node, start, err)
	}
}

func (s *erasureSimulation) finish() {
	s.calm.Store(true)
	last := &tenant{erasureSimulation: s, dice: dice{s.random}}
	if sleeper := s.sleeper.Load(); sleeper != nil {
		s.stopAll()
		time.Sleep(s.lieIn)
		s.fillSeats()
		last.revive()
		sleeper.suffer(&sleeper.asleep)()
		time.Sleep(5 * time.Second)
		sleeper.crash()
		s.settle()
	}
	s.stragglers.Wait()
	last.forget()
	s.lastPurge()
	model := s.replay(s.t)
	expectSecrets(s.t, s.bucket, model.secretsOf(maps.Keys(model.neededBlobs())), s.putInDoubt())
	s.expectWhole(model)

	last.revive()
	s.stopAll()
	time.Sleep(hours)
	for _, send := range s.lateDeletes {
		check(s.t, send(background))
	}
	s.expectWhole(s.replay(s.t))
	s.verifyFates(s.t)
	s.t.Logf("%d writes, %d sightings, %d deletions and %d generations", len(s.deeds), len(s.sightings), len(model.deletions), s.manifest().Erasure.Generation)
}

// lastPurge allows for a sequencer that hands over because of the trouble that it had.
func (s *erasureSimulation) lastPurge() {
	for tries := 1; ; tries++ {
		_, err := s.nodesUp()[0].Purge(background)
		if !errors.Is(err, ErrUnavailable) || tries == 3 {
			check(s.t, err)
			return
		}
	}
}

func (s *erasureSimulation) stopAll() {
	for _, n := range s.nodesUp() {
		_ = n.Close(background) // it must lose nothing, even if it fails
		n.crash()
	}
}

// expectWhole compares the bucket with the model, once no client writes.
func (s *erasureSimulation) expectWhole(model *oracle) {
	reader := must(OpenReader(background, s.bucket, 0))
	defer reader.Close()
	v, c := reader.View(), &comparison{t: s.t, oracle: model}
	check(s.t, s.readEverything(v, sighting{by: "the last reader", from: s.tick()}, func() {}))
	expectTrueLocations(s.t, v, s.bucket)
	c.readContexts(v)
	c.readRoots(v)
}
