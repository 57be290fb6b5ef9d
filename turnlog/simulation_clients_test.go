package turnlog

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

const maxSimulatedContexts = 6

// A client is one goroutine of a simulation's load.
type client struct {
	*simulation
	name    string
	random  *rand.Rand
	node    *node
	session *Session
	labels  int
	head    Head // the last that it saw
	// mayBeOld says that no upgrade had been acknowledged before its writes.
	mayBeOld bool

	lastTurn TurnID // that it was told of as a subscriber
}

func (s *simulation) newClient(name string) *client {
	return &client{simulation: s, name: name, random: seeded(s.random.Uint64())}
}

func (s *simulation) startClients() *sync.WaitGroup {
	group := new(sync.WaitGroup)
	start := func(kind string, count int, pause time.Duration, act func(*client)) {
		for i := range count {
			c := s.newClient(fmt.Sprint(kind, i))
			group.Go(func() { c.run(pause, act) })
		}
	}
	start("writer", 3, 2*time.Second, (*client).write)
	start("reader", 3, time.Second, (*client).read)
	start("lister", 1, time.Second, (*client).readSnapshot)
	start("tool", 1, 6*time.Second, (*client).readBucket)
	start("subscriber", s.random.IntN(3), time.Second, (*client).subscribe)
	if s.startsOld {
		start("operator", 1, 20*time.Second, (*client).upgrade)
	}
	return group
}

func (c *client) run(pause time.Duration, act func(*client)) {
	defer c.hangUp()
	for c.rest(upTo(c.random, pause)) {
		if c.node == nil || c.node.dead.Load() || c.node.asleep.Load() || c.random.IntN(4) == 0 {
			c.reconnect()
		}
		// A paused process takes no requests; they wait in its sockets.
		if c.node != nil && c.changed.Until(c.running, c.node.awake) {
			act(c)
		}
	}
}

func (c *client) rest(d time.Duration) bool {
	resting, cancel := context.WithTimeout(c.running, d)
	defer cancel()
	if wait.For(resting, c.stirred.Next()) {
		time.Sleep(upTo(c.random, c.latency))
	}
	return c.running.Err() == nil
}

func (c *client) reconnect() {
	c.hangUp()
	if c.node = c.seats[c.random.IntN(len(c.seats))].Load(); c.node != nil {
		if c.session = c.node.NewSession(); c.random.IntN(2) == 0 {
			c.session.Announce(c.name, "")
		}
	}
}

func (c *client) hangUp() {
	if c.node != nil {
		c.session.Close()
	}
}

// label returns a text that no other write has.
func (c *client) label() string {
	c.labels++
	return fmt.Sprint(c.name, "/", c.labels)
}

func (c *client) someContext() ContextID {
	return ContextID(1 + c.random.Uint64N(uint64(c.acknowledged().LastContext)))
}

func (c *client) someTurn() TurnID {
	return TurnID(c.random.Uint64N(uint64(c.acknowledged().LastTurn) + 1))
}

func (c *client) randomWrite() Write {
	if c.random.IntN(8) == 0 && c.acknowledged().LastContext < maxSimulatedContexts {
		return CreateContext{Base: c.someTurn(), Tag: c.label()}
	}
	if c.random.IntN(3) == 0 {
		return c.randomCommit()
	}
	w := appendText(c.someContext(), c.label())
	for c.random.IntN(4) == 0 {
		w.Turns = append(w.Turns, text(c.label()))
	}
	switch c.random.IntN(8) {
	case 0:
		w.Parent = c.someTurn()
	case 1:
		w.Key = []byte(c.label())
	case 2:
		if c.head.Context != 0 {
			w.Context, w.CheckHead, w.ExpectedHead = c.head.Context, true, c.head.Turn
		}
	case 3:
		w.Context, w.Name = 0, oneOf(c.random, simulatedNames...)
	}
	return w
}

// write pipelines a few writes, and then sends those with keys again, elsewhere.
func (c *client) write() {
	var burst, keyed []*attempt
	c.mayBeOld = c.startsOld && !c.upgraded.Load()
	for range 1 + c.random.IntN(4) {
		burst = append(burst, c.submit(c.session, c.randomWrite()))
		time.Sleep(oneOf(c.random, 0, upTo(c.random, c.latency)))
	}
	for _, a := range burst {
		if c.conclude(a); len(a.key()) > 0 {
			keyed = append(keyed, a)
		}
	}
	for _, a := range keyed {
		if c.reconnect(); c.node != nil {
			c.conclude(c.submit(c.session, a.write))
		}
	}
}

func (c *client) conclude(a *attempt) {
	if a.await(); c.mayBeOld && errors.Is(a.err, ErrNeedsUpgrade) {
		return
	}
	if c.judge(c.node, a.start, a.err); a.err == nil {
		c.head = a.result.Head
	}
}

func (c *client) read() {
	start, call := time.Now(), c.tick()
	id, earlier := c.someContext(), c.someTurn()
	v, err := c.node.View(background)
	if err == nil {
		c.observe(call, v.Counts())
		err = c.readTurns(v, id, earlier, func(head Head) { c.head = head; c.observe(call, head) })
	}
	c.judge(c.node, start, err)
}

// readTurns reads a context's last turns, a range of them, or those up to a turn.
func (c *client) readTurns(v *View, id ContextID, earlier TurnID, sawHead func(Head)) error {
	chain, err := v.Chain(background, id)
	if err != nil {
		return err
	}
	sawHead(Head{Context: id, Turn: chain.Tip(), Depth: uint32(max(chain.Len()-1, 0))})
	if earlier != 0 && c.random.IntN(3) == 0 {
		if chain, err = v.ChainTo(background, earlier); err != nil {
			return err
		}
	}
	p := page{tip: chain.Tip(), count: 1 + c.random.IntN(3)}
	p.from = oneOf(c.random, chain.Len()-p.count, c.random.IntN(chain.Len()+1))
	turns, err := chain.Read(background, p.from, p.count)
	if err == nil {
		p.turns, err = withPayloads(v, turns)
	}
	if err == nil {
		c.keepPage(p)
	}
	return err
}

// openReader is for a tool such as export, which may stall for longer than trimming takes.
func (c *client) openReader() (*Reader, error) {
	stall := upTo(c.random, oneOf(c.random, time.Millisecond, 3*time.Second))
	weather, began := c.turbulence(c.name, 50, time.Second), time.Now()
	b := buckettest.Intercept(c.flipping(c.name, func() uint64 { return usualFlips }), func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
		if call.Key != format.ManifestKey {
			wait.Sleep(ctx, stall-time.Since(began))
		}
		return weather(ctx, call, send)
	})
	return OpenReader(background, bucket.WithRetries(b), 0)
}

func (c *client) readBucket() {
	before, id, earlier := c.acknowledged(), c.someContext(), c.someTurn()
	reader, err := c.openReader()
	if err == nil {
		defer reader.Close()
		if got := reader.View().Counts(); got.LastTurn < before.LastTurn || got.LastContext < before.LastContext {
			c.t.Errorf("a reader found %d turns and %d contexts, after %d and %d were acknowledged", got.LastTurn, got.LastContext, before.LastTurn, before.LastContext)
			return
		}
		err = c.readTurns(reader.View(), id, earlier, func(Head) {})
	}
	if err != nil {
		c.t.Errorf("a reader failed: %v", err)
	}
}

// upgrade may fail whenever the sequencer changes, and must be in the bucket if it does not.
func (c *client) upgrade() {
	switch err := c.node.Upgrade(background); {
	case err == nil && c.manifest().Format != 2:
		c.t.Errorf("%s acknowledged an upgrade that is not in the bucket", c.node.name)
	case err == nil:
		c.upgraded.Store(true)
	case !errors.Is(err, ErrUnavailable):
		c.t.Errorf("an upgrade through %s failed: %v", c.node.name, err)
	}
}

// subscribe follows all turns for a while, from where it last stopped on any frontend.
func (c *client) subscribe() {
	start, watcher := time.Now(), c.node.Watch()
	defer watcher.Close()
	position, err := c.catchUp()
	listening, cancel := context.WithTimeout(c.running, upTo(c.random, 10*time.Second))
	defer cancel()
	offsets := make(map[uint64]uint32)
	for err == nil {
		var events []Event
		events, err = watcher.Next(listening)
		for _, event := range events {
			if event.Kind == TurnAppended && event.Position > position {
				c.receive(*event.Turn)
			} else if event.Kind == ChunkRelayed {
				c.receiveChunk(event.Chunk, offsets)
			}
		}
	}
	if listening.Err() == nil && (!c.storm || !errors.Is(err, ErrFellBehind)) {
		c.judge(c.node, start, errors.Join(ErrUnavailable, err))
	}
}

func (c *client) catchUp() (position uint64, err error) {
	v, err := c.node.View(background)
	if err != nil {
		return 0, err
	}
	position, last := v.Position(), v.Counts().LastTurn
	// Reading every missed turn would only slow the simulation.
	if last > c.lastTurn {
		turn, err := v.Turn(background, last)
		if err != nil {
			return 0, err
		}
		c.lastTurn = last - 1
		c.receive(turn)
	}
	return position, nil
}

func (c *client) receive(turn Turn) {
	if turn.ID != c.lastTurn+1 {
		c.t.Errorf("%s on %s got turn %d after turn %d", c.name, c.node.name, turn.ID, c.lastTurn)
	}
	c.lastTurn = turn.ID
	c.keepEvent(turn)
	c.node.Relay(Chunk{Stream: uint64(c.session.ID()), Offset: uint32(turn.ID)})
}

// receiveChunk allows gaps, since chunks are best effort, but no repeat or disorder.
func (c *client) receiveChunk(chunk *Chunk, offsets map[uint64]uint32) {
	if chunk.Offset <= offsets[chunk.Stream] {
		c.t.Errorf("%s on %s got chunk %d after chunk %d", c.name, c.node.name, chunk.Offset, offsets[chunk.Stream])
	}
	offsets[chunk.Stream] = chunk.Offset
}
