package turnlog

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"hash/fnv"
	"log/slog"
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
	"github.com/cxstore/cxstore/internal/tuning"
	"github.com/cxstore/cxstore/turnlog/internal/cluster"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

// A deployment is frontends on one bucket, inside a synctest bubble.
type deployment struct {
	t      *testing.T
	seed   uint64
	began  time.Time
	bucket *bucket.Memory
	edits  []func(*Config)
	// weather, if set, stands between every frontend and the bucket.
	weather func(*node) buckettest.Interceptor
	// changed is raised when a node is paused or partitioned, or no longer is.
	changed wait.Signal

	mu    sync.Mutex
	nodes []*node
}

// A node is one run of a frontend, and the faults that it suffers.
type node struct {
	*Store
	cluster    *deployment
	name       string
	incoming   chan *stream
	requests   atomic.Int64
	obstacle   atomic.Pointer[buckettest.Interceptor]
	clock      tuning.Clock
	flipsOneIn atomic.Uint64 // of its reads; 0 for none

	// A paused node's timers run, but nothing gets in or out: so it wakes, as a
	// stopped process does, to expired timers and to requests that are half done.
	paused   atomic.Bool
	asleep   atomic.Bool  // paused, beyond the end of any other fault
	isolated atomic.Bool  // from other frontends, silently
	refusing atomic.Bool  // new connections, either way
	lag      atomic.Int64 // of what it sends to other frontends
	dead     atomic.Bool

	mu         sync.Mutex
	connected  context.Context
	disconnect context.CancelFunc
}

func inCluster(t *testing.T, test func(*testing.T, *deployment), edits ...func(*Config)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) { test(t, newDeployment(t, 1, edits...)) })
}

func newDeployment(t *testing.T, seed uint64, edits ...func(*Config)) *deployment {
	return &deployment{t: t, seed: seed, began: time.Now(), bucket: new(bucket.Memory), edits: edits}
}

// roll is a random number that depends on the seed, the time and its subject,
// and not on the order in which goroutines happen to ask.
func (c *deployment) roll(subject ...string) uint64 {
	hash := fnv.New64a()
	for _, part := range subject {
		_, _ = hash.Write([]byte(part))
	}
	x := hash.Sum64() ^ c.seed<<40 ^ uint64(time.Since(c.began))
	for range 2 {
		x = (x ^ x>>31) * 0x9e3779b97f4a7c15
	}
	return x ^ x>>31
}

func (c *deployment) delay(limit time.Duration, subject ...string) time.Duration {
	return 1 + time.Duration(c.roll(subject...)%uint64(limit))
}

func (c *deployment) newNode() *node {
	c.mu.Lock()
	defer c.mu.Unlock()
	n := &node{cluster: c, name: fmt.Sprint("node", len(c.nodes)+1), incoming: make(chan *stream, 64)}
	n.connected, n.disconnect = context.WithCancel(background)
	c.nodes = append(c.nodes, n)
	return n
}

func (c *deployment) named(name string) *node {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.nodes[slices.IndexFunc(c.nodes, func(n *node) bool { return n.name == name })]
}

// start returns a frontend that can serve. The first is the sequencer.
func (c *deployment) start() *node { return c.newNode().open() }

func (n *node) open() *node {
	c := n.cluster
	b := buckettest.Intercept(c.flipping(n.name, n.flipsOneIn.Load), n.request)
	if c.weather != nil {
		b = bucket.WithRetries(buckettest.Intercept(b, c.weather(n)))
	}
	config := testConfig(b, c.edits...)
	config.Network, config.Tuning.Seed, config.Tuning.Clock = n, c.roll(n.name), &n.clock
	config.Logger = n.logger()
	ctx, cancel := context.WithTimeout(background, 2*time.Minute)
	defer cancel()
	n.Store = must(Open(ctx, config))
	c.t.Cleanup(n.crash)
	return n
}

// flipping returns the bucket, with a bit flipped in one read of so many.
func (c *deployment) flipping(name string, oneIn func() uint64) bucket.Bucket {
	return noisy(c.bucket, func(key string, _ []byte) int {
		if rate := oneIn(); rate == 0 || c.roll(name, key, "flip")%rate != 0 {
			return -1
		}
		return int(c.roll(name, key, "bit") >> 34)
	})
}

var showLogs = flag.Bool("logs", false, "show the logs of frontends in a cluster")

func (n *node) logger() *slog.Logger {
	t, level := n.cluster.t, slog.LevelError
	if *showLogs {
		level = slog.LevelDebug
	}
	return slog.New(strictHandler{slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: level}).WithAttrs([]slog.Attr{slog.String("node", n.name)}), t})
}

// A strictHandler fails the test on an error: no fault here is damage, or should look
// like it. Only an erasure may report that it did not reach the bucket.
type strictHandler struct {
	slog.Handler
	t *testing.T
}

func (h strictHandler) Handle(ctx context.Context, r slog.Record) error {
	var cause error
	r.Attrs(func(a slog.Attr) bool { cause, _ = a.Value.Any().(error); return cause == nil })
	if r.Level == slog.LevelError && (!strings.HasPrefix(r.Message, "cannot erase") || !errors.Is(cause, ErrUnavailable) || bucket.IsDamage(cause)) {
		h.t.Fail()
	}
	return h.Handler.Handle(ctx, r)
}

func (n *node) request(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
	n.requests.Add(1)
	if !n.cluster.changed.Until(ctx, n.awake) {
		return ctx.Err()
	}
	var err error
	if obstacle := n.obstacle.Load(); obstacle != nil {
		err = (*obstacle)(ctx, call, send)
	} else {
		err = send(ctx)
	}
	if !n.cluster.changed.Until(ctx, n.awake) {
		return ctx.Err()
	}
	return err
}

func (n *node) awake() bool { return !n.paused.Load() && !n.asleep.Load() }

// suffer switches on one of a node's faults, until heal is called.
func (n *node) suffer(fault *atomic.Bool) (heal func()) {
	set := func(on bool) {
		fault.Store(on)
		n.cluster.changed.Raise()
	}
	set(true)
	return func() { set(false) }
}

func (n *node) pause() (resume func()) { return n.suffer(&n.paused) }

func (n *node) isolate() (heal func()) { return n.suffer(&n.isolated) }

// sever breaks the node's links, and refuses new ones, so that its peers know at once.
func (n *node) sever() (heal func()) {
	defer n.resetLinks()
	return n.suffer(&n.refusing)
}

func (n *node) crash() {
	n.dead.Store(true)
	n.suffer(&n.asleep)()
	n.shutDown()
	n.suffer(&n.paused)()
}

// obstruct puts an interceptor in the way of the node's requests, in place of any other.
func (n *node) obstruct(obstacle buckettest.Interceptor) (heal func()) {
	n.obstacle.Store(&obstacle)
	return func() { n.obstacle.CompareAndSwap(&obstacle, nil) }
}

// A trap stops chosen requests, or their replies, until it is released.
type trap struct {
	caught   atomic.Int64
	released chan struct{}
}

func newTrap() *trap { return &trap{released: make(chan struct{})} }

func (p *trap) release() { close(p.released) }

func (p *trap) hold(ctx context.Context) bool {
	p.caught.Add(1)
	return wait.For(ctx, p.released)
}

func (p *trap) sprung() bool { return p.caught.Load() > 0 }

func (n *node) trapRequests(chosen func(buckettest.Call) bool) *trap {
	p := newTrap()
	n.obstruct(func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
		if chosen(call) && !p.hold(ctx) {
			return ctx.Err()
		}
		return send(ctx)
	})
	return p
}

func (n *node) trapReplies(chosen func(buckettest.Call) bool) *trap {
	p := newTrap()
	n.obstruct(func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
		err := send(ctx)
		if chosen(call) && !p.hold(ctx) {
			return ctx.Err()
		}
		return err
	})
	return p
}

func anyCall(buckettest.Call) bool { return true }

func calls(op bucket.Op, prefix string) func(buckettest.Call) bool {
	return func(call buckettest.Call) bool { return call.Op == op && strings.HasPrefix(call.Key, prefix) }
}

// onBlobs chooses calls on loose blobs and on packs.
func onBlobs(op bucket.Op) func(buckettest.Call) bool {
	return func(call buckettest.Call) bool {
		return calls(op, cas.LoosePrefix)(call) || calls(op, cas.PackPrefix)(call)
	}
}

var (
	segmentPuts  = calls(bucket.OpCreate, format.LogPrefix)
	segmentGets  = calls(bucket.OpGet, format.LogPrefix)
	manifestGets = calls(bucket.OpGet, format.ManifestKey)
)

func (n *node) leads() bool { return n.node.Role() == cluster.RoleSequencer }

func (n *node) follows() bool { return n.node.Role() == cluster.RoleFollower }

func (c *deployment) manifest() *format.Manifest {
	return must(storage.ReadManifest(background, c.bucket))
}

// until lets simulated time pass until a condition holds.
func (c *deployment) until(what string, condition func() bool) {
	c.t.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(5 * time.Millisecond) {
		if synctest.Wait(); condition() {
			return
		}
		if time.Now().After(deadline) {
			c.t.Fatalf("waited a minute until %s", what)
		}
	}
}

// trimLog has a sequencer move the whole log into tables, and waits until it is deleted.
func (c *deployment) trimLog(sequencer *node) {
	c.t.Helper()
	checkpointNow(c.t, sequencer.Store)
	c.until("the log is trimmed", func() bool { return c.manifest().Trimmed == sequencer.Stats().Position })
}

func quickTrims(c *Config) { c.Tuning.TrimDelay = 400 * time.Millisecond }
