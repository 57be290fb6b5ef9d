package turnlog

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// A sequencer that cannot reach the bucket for this long lets others try.
const (
	maxLeaseOutage = 2 * time.Second
	maxWriteOutage = 5 * time.Second
)

// errResigned ends a term that was given up on purpose.
var errResigned = errors.New("the sequencer stepped down")

// A term is one epoch in which this frontend is the sequencer.
type term struct {
	*Store
	epoch uint64
	ctx   context.Context
	end   context.CancelCauseFunc
	tasks sync.WaitGroup

	recovered chan struct{} // closed once it may serve
	firstSlot uint64
	lease     *lease
	sequencer *sequencer
	hub       *hub

	// publishing is held to change the replica and tell the followers, so that
	// they hear of changes in order, and only of those that can be read here.
	publishing sync.Mutex
	// progress is raised by a commit, a new manifest or a renewed lease.
	progress signal

	swapping         turnstile
	manifest         *manifest // the last that the term wrote; it belongs to swapping
	checkpointing    turnstile
	checkpointWanted chan struct{}
	checkpointFailed atomic.Bool
	tablesChanged    chan struct{}
	workshop         workshop
}

func (s *Store) newTerm(epoch uint64) *term {
	t := &term{
		Store: s, epoch: epoch, recovered: make(chan struct{}), lease: newLease(),
		swapping: make(turnstile, 1), checkpointing: make(turnstile, 1),
		checkpointWanted: make(chan struct{}, 1), tablesChanged: make(chan struct{}, 1),
	}
	t.ctx, t.end = context.WithCancelCause(s.lifetime)
	t.sequencer, t.hub = &sequencer{term: t, startsNew: true}, new(hub)
	return t
}

// lead takes the log over from the sequencer that old names, and returns why
// the term ended.
func (s *Store) lead(old *manifest) error {
	t := s.newTerm(old.Epoch + 1)
	s.term.Store(t) // from here, frontends that find us in the manifest will wait
	defer t.dissolve()
	if err := t.takeOver(old); err != nil {
		return cmp.Or(context.Cause(t.ctx), err)
	}
	current := s.replica.state()
	t.firstSlot = current.position + 1
	t.sequencer.lastSlot, t.sequencer.counts, t.sequencer.clock = current.position, current.counts, current.time
	for _, task := range []func(){t.keepCheckpointing, t.keepMerging, t.keepTrimming, t.keepHub} {
		t.tasks.Go(task)
	}
	self := &source{frontend: s.instance}
	s.outbox.attach(func(r request) { t.sequencer.submit(self, r) })
	s.stats.takeovers.Add(1)
	s.log.Info("this frontend is the sequencer", "epoch", t.epoch, "position", current.position)
	t.publishing.Lock() // a follower that joined between these two would miss gossip
	close(t.recovered)
	s.assume(t)
	t.publishing.Unlock()
	<-t.ctx.Done()
	return context.Cause(t.ctx)
}

// takeOver claims the next epoch, and makes it safe to serve in.
func (t *term) takeOver(old *manifest) error {
	// This stops the old sequencer's checkpoints and lease renewals.
	t.lease.asking()
	released, err := t.claim(old)
	if err != nil {
		return err
	}
	oldLeaseEnd := time.Now()
	if !released {
		oldLeaseEnd = oldLeaseEnd.Add(leaseWait)
	}
	// Renewals start now, so that waiting followers learn if we lose the bucket.
	t.tasks.Go(t.keepLease)

	// This stops its writes: it acknowledges only in order, so never past a seal.
	if err := t.replica.adopt(t.ctx, t.manifest); err != nil {
		return err
	}
	t.preloadTables()
	latest, err := t.replica.catchUp(t.ctx, replay{through: math.MaxUint64, sealBefore: t.epoch})
	if err != nil {
		return err
	}
	if !latest.names(t.epoch, t.instance) {
		return errDeposed
	}

	// And this, its reads. Until then nothing new may be shown anywhere.
	if !sleep(t.ctx, time.Until(oldLeaseEnd)) {
		return context.Cause(t.ctx)
	}
	t.replica.publish(t.replica.end.Slot)
	return nil
}

// claim puts the term in the manifest, and reports whether the last was released.
// It yields to another candidate, but not to the old sequencer's checkpoints.
func (t *term) claim(old *manifest) (released bool, err error) {
	ctx, cancel := context.WithTimeout(t.ctx, RequestTimeout)
	defer cancel()
	for old.Epoch < t.epoch {
		t.manifest = old.next()
		t.manifest.Epoch, t.manifest.Sequencer, t.manifest.Addr, t.manifest.Released = t.epoch, t.instance, t.addr(), false
		if err := swapManifest(ctx, t.bucket, old, t.manifest); !errors.Is(err, errDeposed) {
			return old.Released, err
		}
		if old, err = readManifest(ctx, t.bucket); err != nil {
			return false, err
		}
	}
	return false, errDeposed
}

// dissolve stops all that the term started, and leaves the replica to the next role.
func (t *term) dissolve() {
	t.end(errResigned)
	t.lease.surrender()
	t.term.Store(nil)
	t.assume(nil)
	t.outbox.detach()
	t.sequencer.stop() // after this and end, nothing new joins the tasks
	t.tasks.Wait()
	t.publishing.Lock() // resign is no task, and may be installing a manifest
	defer t.publishing.Unlock()
	t.replica.forgetUnstaged()
}

// resign ends the term so that the next sequencer need not wait out the lease.
// If alone is set, no follower holds the recent log, so it makes a checkpoint.
func (t *term) resign(ctx context.Context, alone bool) error {
	defer t.end(errResigned)
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(t.ctx, cancel)()

	var checkpointErr error
	if last := t.sequencer.stop(); !t.awaitCommit(ctx, last) {
		checkpointErr = context.Cause(ctx)
	} else if alone {
		checkpointErr = t.checkpoint(ctx)
	}
	t.lease.surrender() // first: a successor that sees the flag serves at once
	err := cmp.Or(checkpointErr, t.amend(ctx, func(m *manifest) { m.Released = true }))
	if err == nil || errors.Is(context.Cause(t.ctx), errDeposed) {
		return nil
	}
	return fmt.Errorf("step down (nothing acknowledged is lost): %w", err)
}

func (t *term) awaitCommit(ctx context.Context, slot uint64) bool {
	return t.progress.until(ctx, func() bool { return t.replica.state().position >= slot })
}

// amend swaps in an edited manifest, and moves every replica onto it.
// If that fails, the term is over.
func (t *term) amend(ctx context.Context, edit func(*manifest), written ...*table.Table) error {
	if err := t.swapping.enter(ctx); err != nil {
		return err
	}
	defer t.swapping.leave()
	next := t.manifest.next()
	if edit(next); next.Covered.Slot+1 >= t.firstSlot {
		next.Covered.Epoch = t.epoch // so that no replay walks the earlier seals again
	}
	if err := swapManifest(ctx, t.bucket, t.manifest, next); err != nil {
		t.end(err)
		return err
	}
	t.manifest = next
	t.publishing.Lock()
	defer t.publishing.Unlock()
	if t.ctx.Err() != nil {
		return context.Cause(t.ctx) // the replica may belong to the next role
	}
	t.replica.install(next, written...)
	t.hub.broadcast(nil, messageManifest, next.encode())
	t.progress.raise()
	nudge(t.tablesChanged)
	return nil
}

// serving reports whether recovery is over.
func (t *term) serving() bool {
	select {
	case <-t.recovered:
		return true
	default:
		return false
	}
}

// healthy reports whether the sequencer can reach the bucket.
func (t *term) healthy() bool {
	return t.lease.refusedFor() < maxLeaseOutage && t.sequencer.stalledFor() < maxWriteOutage
}

func (t *term) confirm(ctx context.Context) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(t.ctx, cancel)()
	if !t.progress.until(ctx, t.lease.use) {
		return errRoleEnded
	}
	return nil
}

func (t *term) gossip(kind messageKind, body []byte) { t.hub.broadcast(nil, kind, body) }
