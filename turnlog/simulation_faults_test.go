package turnlog

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

// maxAftermath is how long after its fault a frontend may still fail new requests.
const maxAftermath = 4 * time.Second

// One read in usualFlips has a flipped bit, also when nothing else is wrong.
const usualFlips = 20

// An ailment is a fault that heals.
type ailment struct {
	name string
	// lasts is added to its time, for one that is borne with for a while.
	lasts time.Duration
	begin func(*simulation, *node) (heal func())
}

var ailments = []ailment{
	{"is paused", 0, func(_ *simulation, n *node) func() { return n.pause() }},
	{"is paused, and its links break", 0, func(_ *simulation, n *node) func() { return both(n.pause(), n.sever()) }},
	{"is partitioned", 0, func(_ *simulation, n *node) func() { return n.isolate() }},
	{"refuses links", 0, func(_ *simulation, n *node) func() { return n.sever() }},
	{"loses its links once", 0, func(_ *simulation, n *node) func() { n.resetLinks(); return func() {} }},
	{"has slow links that break", 0, (*simulation).slowLinks},
	{"gets no answer from the bucket", 0, func(_ *simulation, n *node) func() { return n.trapRequests(anyCall).release }},
	{"loses the bucket and its links", 0, func(_ *simulation, n *node) func() { return both(n.trapReplies(anyCall).release, n.sever()) }},
	{"is cut off in the middle of a write", 0, (*simulation).strandWrite},
	{"cannot write", 0, func(_ *simulation, n *node) func() { return n.trapRequests(buckettest.Call.Writes).release }},
	{"is refused by the bucket", 0, func(_ *simulation, n *node) func() {
		return n.obstruct(func(context.Context, buckettest.Call, func(context.Context) error) error {
			return buckettest.ErrInjected
		})
	}},
	{"has a failing bucket", 0, func(s *simulation, n *node) func() {
		worstDelay := 500 * time.Millisecond
		if s.storm { // all clients suffer, and the quick requests in between keep it the sequencer
			worstDelay = 3 * time.Second
		}
		return n.obstruct(s.turbulence("ailing "+n.name, 3, worstDelay))
	}},
	{"reads flipped bits, and catches up from the bucket", 0, func(_ *simulation, n *node) func() {
		n.flipsOneIn.Store(1)
		return both(n.sever(), func() { time.Sleep(2 * time.Second); n.flipsOneIn.Store(usualFlips) })
	}},
	{"has its clock stepped", 0, func(s *simulation, n *node) func() {
		n.clock.SetSkew(s.skew(n.name))
		return func() { n.clock.SetSkew(s.skew(n.name)) }
	}},
	{"cannot make checkpoints", 10 * time.Second, (*simulation).breakCheckpoints},
	{"has a slow bucket", 10 * time.Second, func(s *simulation, n *node) func() {
		return n.obstruct(slowed(time.Second+upTo(s.random, 200*time.Millisecond), buckettest.Call.Writes))
	}},
}

func both(first, second func()) func() { return func() { first(); second() } }

// strike starts one fault, which ends by itself.
func (s *simulation) strike(seat *atomic.Pointer[node]) {
	n := seat.Load()
	// The longest outlast trimming, and a write's deadline.
	duration := upTo(s.random, oneOf(s.random, time.Second, 4*time.Second, 8*time.Second, 12*time.Second))
	switch choice := s.random.IntN(len(ailments) + 4); choice - len(ailments) {
	case 0, 1:
		s.narrate(n, "crashes", duration/4)
		s.excuses.Store(n, time.Now().Add(time.Hour))
		s.replace(seat, duration/4, n.crash)
	case 2, 3:
		s.narrate(n, "stops", duration/4)
		s.replace(seat, duration/4, func() { s.stopGracefully(n) })
	default:
		duration += ailments[choice].lasts
		s.narrate(n, ailments[choice].name, duration)
		s.excuses.Store(n, time.Now().Add(time.Hour))
		heal := ailments[choice].begin(s, n)
		s.ailments.Go(func() {
			time.Sleep(duration)
			heal()
			s.excuses.Store(n, time.Now().Add(maxAftermath))
		})
	}
}

func (s *simulation) narrate(n *node, what string, duration time.Duration) {
	s.t.Logf("%v: %s (%s) %s, for %v", time.Since(s.began).Round(time.Millisecond), n.name, n.node.Role(), what, duration.Round(time.Millisecond))
}

func (s *simulation) replace(seat *atomic.Pointer[node], after time.Duration, stop func()) {
	seat.Store(nil)
	s.ailments.Go(func() {
		stop()
		time.Sleep(after)
		seat.Store(s.start())
	})
}

// stopGracefully drains as a server does: until it closes, its clients have no excuse.
func (s *simulation) stopGracefully(n *node) {
	start := time.Now()
	if err := n.StepDown(background); err != nil {
		s.judge(n, start, errors.Join(ErrUnavailable, err))
	}
	time.Sleep(time.Second)
	s.excuses.Store(n, time.Now().Add(time.Hour))
	_ = n.Close(background) // it may fail in a storm, and must lose nothing even so
	n.crash()
}

// skew is how wrong a clock is: often not at all.
func (s *simulation) skew(name string) time.Duration {
	if s.roll(name, "right")%3 == 0 {
		return 0
	}
	return s.delay(2*s.maxSkew, name, "skew") - s.maxSkew
}

// breakCheckpoints spares a small memtable outside a storm, since all writers would wait for it.
func (s *simulation) breakCheckpoints(n *node) (heal func()) {
	if !s.storm && s.smallMemtable {
		return func() {}
	}
	return n.obstruct(refusing(oneOf(s.random, "tables/", "tables/", "blobs/", "packs/")))
}

// slowLinks makes messages from old links arrive after those from new ones.
func (s *simulation) slowLinks(n *node) (heal func()) {
	n.lag.Store(int64(upTo(s.random, time.Second)))
	s.stirred.Raise()
	time.Sleep(upTo(s.random, 200*time.Millisecond))
	n.lag.Store(0)
	n.resetLinks()
	return func() {}
}

// strandWrite cuts a frontend off with a segment on its way. When that gets through,
// seconds later, the frontend has heard nothing else from the world.
func (s *simulation) strandWrite(n *node) (heal func()) {
	segments, others, rejoin := newTrap(), newTrap(), n.sever()
	n.obstruct(func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
		if segmentPuts(call) {
			segments.hold(ctx)
		} else {
			others.hold(ctx)
		}
		return send(ctx)
	})
	s.submit(n.NewSession(), s.stranded())
	return func() {
		time.Sleep(3 * time.Second)
		segments.release()
		time.Sleep(2 * s.latency)
		others.release()
		rejoin()
	}
}

// judge fails the test for an error, in a request made at start, that has no excuse.
func (s *simulation) judge(n *node, start time.Time, err error) {
	if err == nil || errors.Is(err, ErrConflict) {
		return
	}
	until, hit := s.excuses.Load(n)
	excused := s.storm || hit && start.Before(until.(time.Time))
	if !excused || bucket.IsDamage(err) || !errors.Is(err, ErrUnavailable) {
		s.t.Errorf("%v: a request to %s, made at %v, failed: %v", time.Since(s.began), n.name, start.Sub(s.began), err)
	}
}

// turbulence delays every request, and spoils one in so many.
func (s *simulation) turbulence(name string, oneIn uint64, worstDelay time.Duration) buckettest.Interceptor {
	const drop, lie, landLate, slowRequest, slowReply, faults = 0, 1, 2, 3, 4, 5
	return func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
		op := string(call.Op)
		out, back := s.delay(s.latency/2, name, op, call.Key, "out"), s.delay(s.latency/2, name, op, call.Key, "back")
		fault := s.roll(name, op, call.Key) % (oneIn * faults)
		switch fault {
		case drop:
			wait.Sleep(ctx, out)
			return buckettest.ErrInjected
		case landLate:
			s.landLater(call, s.delay(10*time.Second, name, call.Key), send)
			wait.Sleep(ctx, out)
			return buckettest.ErrInjected
		case slowRequest:
			out = s.delay(worstDelay, name, call.Key)
		case slowReply:
			back = s.delay(worstDelay, name, call.Key)
		}
		if !wait.Sleep(ctx, out) {
			s.landLater(call, out, send) // giving up does not call a request back
			return ctx.Err()
		}
		err := send(ctx)
		if !wait.Sleep(ctx, back) {
			return ctx.Err()
		}
		if fault == lie {
			return buckettest.ErrInjected
		}
		return err
	}
}

func (s *simulation) landLater(call buckettest.Call, delay time.Duration, send func(context.Context) error) {
	if call.Writes() || call.Op == bucket.OpDelete {
		s.stragglers.Go(func() {
			time.Sleep(delay)
			_ = send(background)
		})
	}
}
