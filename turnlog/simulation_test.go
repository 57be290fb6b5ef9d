package turnlog

import (
	"cmp"
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/tuning"
	"github.com/cxstore/cxstore/turnlog/internal/cluster"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

var (
	seedCount = flag.Uint64("seeds", 0, "how many seeds to simulate, if not each simulation's usual number")
	firstSeed = flag.Uint64("first-seed", 1, "the first seed to simulate")
)

// TestSimulation runs clients against frontends that fail, and checks what they saw.
//
// The seed fixes every fault and delay. It leaves to Go only the order of
// goroutines that wake in the same nanosecond, so a failure may take a few runs.
func TestSimulation(t *testing.T) {
	forEachSeed(t, 200, func(t *testing.T, seed uint64) {
		var seen *journal
		synctest.Test(t, func(t *testing.T) { seen = simulate(t, seed) })
		seen.verify(t)
	})
}

func forEachSeed(t *testing.T, usual uint64, run func(*testing.T, uint64)) {
	name := t.Name()
	for seed := *firstSeed; seed < *firstSeed+cmp.Or(*seedCount, usual); seed++ {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			t.Cleanup(func() {
				if t.Failed() {
					t.Logf("to repeat it: go test ./turnlog -run '%s$' -first-seed %d -seeds 1 -cpu 1 -count 10 -failfast -logs", name, seed)
				}
			})
			run(t, seed)
		})
	}
}

// A simulation is a cluster, its clients and its troubles.
type simulation struct {
	*deployment
	journal
	random *rand.Rand // belongs to the goroutine that makes trouble

	// In a storm faults overlap, and any request may fail. Otherwise they come one
	// at a time, and only the clients of the frontend that is hit may see an error.
	storm   bool
	latency time.Duration
	maxSkew time.Duration          // of a wall clock, either way
	seats   []atomic.Pointer[node] // nil while a frontend is being replaced
	excuses sync.Map               // for a *node, the time.Time until which it may fail

	smallMemtable bool
	// stranded makes the write in the middle of which a frontend is cut off.
	stranded func() Write

	// Some stores start at format 1, and are upgraded in the middle of the trouble.
	startsOld bool
	upgraded  atomic.Bool // an upgrade has been acknowledged

	running    context.Context
	stirred    wait.Signal // wakes clients, so that faults meet requests in flight
	ailments   sync.WaitGroup
	stragglers sync.WaitGroup // requests that have failed, and will land
}

func newSimulation(t *testing.T, seed uint64, storm bool) *simulation {
	random := seeded(seed)
	s := &simulation{
		deployment: newDeployment(t, seed), random: random, storm: storm,
		latency: oneOf(random, 2*time.Millisecond, 20*time.Millisecond, 50*time.Millisecond),
		seats:   make([]atomic.Pointer[node], oneOf(random, 2, 3, 3, 4)),
	}
	s.configure()
	return s
}

func (s *simulation) fillSeats() {
	for i := range s.seats {
		s.ailments.Go(func() { s.seats[i].Store(s.start()) })
	}
	s.ailments.Wait()
}

func simulate(t *testing.T, seed uint64) *journal {
	s := newSimulation(t, seed, seed%3 != 0)
	s.stranded = func() Write { return appendText(1, fmt.Sprint("stranded/", s.tick())) }
	if s.startsOld = seed%4 == 0; s.startsOld {
		makeFormat1(s.bucket)
	}
	s.fillSeats()
	first := s.seats[0].Load()
	s.submit(first.NewSession(), CreateContext{Tag: "first"}).await()

	var stop context.CancelFunc
	s.running, stop = context.WithCancel(background)
	clients := s.startClients()
	s.makeTrouble()
	stop()
	clients.Wait()
	s.finish()
	return &s.journal
}

func (s *simulation) configure() {
	values := tuning.Values{
		CheckpointInterval: oneOf(s.random, time.Second, 3*time.Second),
		CheckpointSegments: oneOf(s.random, 4, 16, 64),
		MemtableBytes:      oneOf[int64](s.random, 0, 0, 0, 16<<10),
		BlockBytes:         oneOf(s.random, 512, 4096),
		BackfillBytes:      1,
		TrimDelay:          oneOf(s.random, 100*time.Millisecond, time.Second),
	}
	s.smallMemtable = values.MemtableBytes != 0
	if !s.storm {
		values.TrimDelay = RequestTimeout // or a write's answer could be trimmed while it waits
	}
	cacheSize, looseLimit := oneOf[int64](s.random, 0, 1<<20, 1<<20, 1<<20), oneOf(s.random, -1, 0, 0, 4)
	s.edits = append(s.edits, withTuning(values), func(c *Config) { c.CacheSize, c.LooseLimit = cacheSize, looseLimit })
	// Clocks that differ by more than the window rightly end it early.
	s.maxSkew = oneOf(s.random, time.Second, time.Hour, year)
	s.edits = append(s.edits, withWindow(2*s.maxSkew+time.Hour))
	s.weather = func(n *node) buckettest.Interceptor {
		n.clock.SetSkew(s.skew(n.name))
		n.flipsOneIn.Store(usualFlips)
		return s.turbulence(n.name, 50, 100*time.Millisecond)
	}
}

func (s *simulation) makeTrouble() {
	faults := 3
	if s.storm {
		faults = 6
	}
	for range faults {
		time.Sleep(upTo(s.random, 2*time.Second))
		s.stirred.Raise()
		time.Sleep(upTo(s.random, 3*s.latency))
		if seat := s.chooseVictim(); seat != nil {
			s.strike(seat)
		}
		if !s.storm {
			s.settle()
			s.awaitWrites() // or one that the last fault delayed could meet the next too
		}
	}
	s.settle()
	time.Sleep(upTo(s.random, time.Second))
}

// chooseVictim prefers a frontend that is the sequencer, or about to be.
func (s *simulation) chooseVictim() (victim *atomic.Pointer[node]) {
	leader := s.random.IntN(4) > 0
	for _, i := range s.random.Perm(len(s.seats)) {
		if n := s.seats[i].Load(); n != nil {
			if victim = &s.seats[i]; leader == (n.leads() || n.node.Role() == cluster.RoleRecovering) {
				break
			}
		}
	}
	return victim
}

func (s *simulation) nodesUp() (nodes []*node) {
	for i := range s.seats {
		if n := s.seats[i].Load(); n != nil {
			nodes = append(nodes, n)
		}
	}
	return nodes
}

// settle waits until every fault has healed, and all follow one sequencer.
func (s *simulation) settle() {
	s.ailments.Wait()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(100 * time.Millisecond) {
		nodes := s.nodesUp()
		status, err := nodes[0].Status(background)
		if err == nil && len(nodes) == len(s.seats) && len(status.Frontends) == len(nodes) && !slices.ContainsFunc(nodes, func(n *node) bool { return !n.Ready() }) {
			return
		}
		if time.Now().After(deadline) {
			s.t.Errorf("a minute after the last fault, the status is %+v, %v", status, err)
			return
		}
	}
}

// finish checks that all frontends work again, stops them, and reads what is left.
func (s *simulation) finish() {
	s.storm = false
	s.excuses.Clear()
	time.Sleep(cluster.AbsenceGrace + time.Second)
	s.checkSoftState()
	s.checkFormat()
	for _, n := range s.nodesUp() {
		c := &client{simulation: s, name: "last on " + n.name, random: s.random, node: n, session: n.NewSession()}
		c.write()
		c.read()
		c.readSnapshot()
	}
	if s.random.IntN(4) == 0 {
		s.checkUpkeep()
	}
	graceful := s.random.IntN(2) == 0
	for _, n := range s.nodesUp() {
		if graceful {
			check(s.t, n.Close(background))
		}
		n.crash()
	}
	s.stragglers.Wait()
	reader, err := OpenReader(background, s.bucket, 0)
	check(s.t, err)
	defer reader.Close()
	check(s.t, s.readOutcome(reader.View()))
	s.t.Logf("%d operations, %d turns and %d epochs in %v", len(s.operations)+len(s.writes), len(s.turns), s.manifest().Epoch, time.Since(s.began))
}

// checkUpkeep expects the clocks of the past to leave no mark on a new turn's time,
// and the whole log to be trimmed.
func (s *simulation) checkUpkeep() {
	for _, n := range s.nodesUp() {
		n.clock.SetSkew(0)
	}
	n := s.nodesUp()[0]
	a := s.submit(n.NewSession(), appendText(1, "on time"))
	a.await()
	check(s.t, a.err)
	v := must(n.View(background))
	if turn := must(v.Turn(background, a.result.Head.Turn)); time.Since(turn.Time).Abs() > 2*rules.MaxLead {
		s.t.Errorf("at %v, a turn was stamped %v", time.Now(), turn.Time)
	}
	for deadline := time.Now().Add(time.Minute); s.manifest().Trimmed < v.Position(); time.Sleep(time.Second) {
		if time.Now().After(deadline) {
			s.t.Fatalf("the log is not trimmed: %+v", s.manifest())
		}
	}
}

// checkFormat expects an upgrade to succeed now, and all frontends to hear of it.
func (s *simulation) checkFormat() {
	if s.upgraded.Load() && s.manifest().Format != 2 {
		s.t.Error("an acknowledged upgrade was undone")
	}
	check(s.t, s.nodesUp()[0].Upgrade(background))
	s.upgraded.Store(true)
	for _, n := range s.nodesUp() {
		if must(n.View(background)); n.Stats().Format != 2 {
			s.t.Errorf("after the upgrade, %s is at format %d", n.name, n.Stats().Format)
		}
	}
}

// checkSoftState expects all frontends to list the same clients, and to pass chunks.
func (s *simulation) checkSoftState() {
	nodes := s.nodesUp()
	var watchers []*Watcher
	var tags, events []string
	for _, n := range nodes {
		watchers = append(watchers, n.Watch())
	}
	for _, n := range nodes {
		n.Relay(Chunk{Data: []byte(n.name)})
		n.connect(n.name)
		tags, events = append(tags, n.name), append(events, n.name, "+"+n.name)
	}
	for i, n := range nodes {
		if got := clientTags(n); !slices.Equal(got, tags) {
			s.t.Errorf("%s lists the clients %q, want %q", n.name, got, tags)
		}
		if got, err := drain(watchers[i]); err != nil || !slices.Equal(got, events) {
			s.t.Errorf("%s gave the events %q, %v, want %q", n.name, got, err, events)
		}
	}
}

func oneOf[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

func upTo(random *rand.Rand, limit time.Duration) time.Duration {
	return time.Duration(random.Int64N(int64(limit)))
}
