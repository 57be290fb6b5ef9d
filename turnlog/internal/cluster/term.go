package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/lease"
	"github.com/cxstore/cxstore/turnlog/internal/link"
	"github.com/cxstore/cxstore/turnlog/internal/live"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/sequencer"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
	"github.com/cxstore/cxstore/turnlog/internal/table"
	"github.com/cxstore/cxstore/turnlog/internal/upkeep"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

// A sequencer that cannot reach the bucket for this long lets others try.
const (
	MaxLeaseOutage = 2 * time.Second
	maxWriteOutage = 5 * time.Second
)

// errResigned ends a term that was given up on purpose.
var errResigned = errors.New("the sequencer stepped down")

// A term is one epoch in which this frontend is the sequencer. It owns the parts
// that live no longer than that, and is all that they know of each other.
type term struct {
	epoch    uint64
	self     identity
	chosen   format.Settings
	bucket   bucket.Bucket
	witness  *witness
	replica  *replica.Replica
	feed     *live.Feed
	log      *slog.Logger
	retrying func(message string, err error)

	ctx       context.Context
	end       context.CancelCauseFunc
	tasks     sync.WaitGroup
	recovered chan struct{} // closed once it may serve
	firstSlot uint64
	began     time.Time // when recovery ended
	ousted    *identity // the last sequencer, unless it gave the log up
	// progress is raised by a commit, a new manifest or a renewed lease.
	progress wait.Signal

	lease     *lease.Lease
	sequencer *sequencer.Sequencer
	crew      *upkeep.Crew
	hub       hub

	swapping wait.Turnstile
	manifest *format.Manifest // the last that the term wrote; it belongs to swapping
}

func (n *Node) newTerm(epoch uint64) *term {
	t := &term{
		epoch: epoch, self: n.self, bucket: n.config.Bucket, replica: n.config.Replica, feed: n.config.Feed,
		chosen: n.config.Settings, witness: n.witness, log: n.config.Log, retrying: n.retrying,
		recovered: make(chan struct{}), swapping: make(wait.Turnstile, 1),
	}
	t.ctx, t.end = context.WithCancelCause(n.ctx)
	t.lease = lease.New(&t.progress)
	t.sequencer = sequencer.New(t.ctx, n.config.Sequencer, sequencer.Term{
		Epoch: epoch, Leased: t.lease.Use, Followed: t.hub.hasSuccessor, Progress: &t.progress,
		Commit: t.commit, End: t.end, Retrying: n.retrying,
	})
	t.crew = upkeep.New(n.config.Upkeep, upkeep.Term{
		Epoch: epoch, Settings: t.settings, Cut: t.cut, Amend: t.amend, Confirm: t.confirm, Retrying: n.retrying,
		Condemning: t.sequencer.Condemning, Do: n.config.Do,
	})
	return t
}

// begin starts the term's work, once it has taken over.
func (t *term) begin() {
	end := t.replica.State().Mark
	t.firstSlot, t.began = end.Position+1, time.Now()
	t.hub.required = t.manifest.Level()
	t.sequencer.Begin(end, t.settings())
	t.tasks.Go(func() { t.crew.Run(t.ctx, t.ousted != nil) })
	t.tasks.Go(t.keepHub)
	t.tasks.Go(t.saveSpare)
}

// settings returns those in force. Format 1 records none, so there they are this frontend's own.
func (t *term) settings() format.Settings { return t.chosen.Over(t.replica.State().Manifest.Settings) }

// recordSettings adds this frontend's to a manifest that the term is about to write.
func (t *term) recordSettings(m *format.Manifest) {
	if m.Extensible() {
		m.Settings = t.chosen.Over(m.Settings)
	}
}

// saveSpare keeps trying, and returns when the spare manifest is current or the term is over.
func (t *term) saveSpare() {
	for {
		err := storage.SaveSpare(t.ctx, t.bucket, t.replica.State().Manifest)
		if err == nil || !wait.Sleep(t.ctx, warnInterval) {
			return
		}
		t.retrying("cannot write the spare manifest; still trying", err)
	}
}

// commit shows a segment that has landed, here and on every follower.
func (t *term) commit(s *format.Segment, built *replica.Layer) {
	t.hub.inStep(func() {
		t.replica.StageBuilt(s, built)
		t.replica.Publish(s.Slot)
		t.hub.broadcast(nil, link.KindSegment, s.Data)
	})
	t.progress.Raise()
	t.crew.LogGrew(s)
}

func (t *term) cut(ctx context.Context) (format.Mark, error) {
	end := t.sequencer.Cut()
	return end, t.awaitCommit(ctx, end.Position)
}

func (t *term) awaitCommit(ctx context.Context, slot uint64) error {
	if !t.progress.Until(ctx, func() bool { return t.replica.State().Position >= slot }) {
		return context.Cause(ctx)
	}
	return nil
}

// amend swaps in an edited manifest, and moves every replica onto it.
// If that fails, the term is over.
func (t *term) amend(ctx context.Context, edit func(*format.Manifest), written ...*table.Table) (err error) {
	if err := t.swapping.Enter(ctx); err != nil {
		return err
	}
	defer t.swapping.Leave()
	next := t.manifest.Next()
	if edit(next); next.Covered.Slot+1 >= t.firstSlot {
		next.Covered.Epoch = t.epoch // so that no replay walks the earlier seals again
	}
	t.recordSettings(next)
	if err := storage.SwapManifest(ctx, t.bucket, t.manifest, next); err != nil {
		t.end(err)
		return err
	}
	t.manifest = next
	t.hub.inStep(func() {
		if err = context.Cause(t.ctx); err == nil { // or the replica may belong to the next role
			t.replica.Install(next, written...)
			t.hub.broadcast(nil, link.KindManifest, next.Encode())
		}
	})
	t.progress.Raise()
	return err
}

// resign ends the term so that the next sequencer need not wait out the lease.
// If alone is set, no follower holds the recent log, so it makes a checkpoint.
func (t *term) resign(ctx context.Context, alone bool) error {
	defer t.end(errResigned)
	ctx, cancel := t.within(ctx)
	defer cancel()

	err := t.awaitCommit(ctx, t.sequencer.Stop())
	if err == nil && alone {
		err = t.crew.Checkpoint(ctx)
	}
	t.lease.Surrender() // first: a successor that sees the flag serves at once
	err = cmp.Or(err, t.amend(ctx, func(m *format.Manifest) { m.Released = true }))
	if err == nil || errors.Is(context.Cause(t.ctx), storage.ErrDeposed) {
		return nil
	}
	return fmt.Errorf("step down (nothing acknowledged is lost): %w", err)
}

// cease ends the term, if nothing has, and its right to answer reads.
func (t *term) cease() {
	t.end(errResigned)
	t.lease.Surrender()
}

// dissolve waits for all that a term started, and leaves the replica to the next role.
func (t *term) dissolve() {
	t.sequencer.Wait()
	t.tasks.Wait()
	t.hub.inStep(t.replica.ForgetUnstaged) // resign is no task, and may be installing a manifest
}

// within returns a context that also ends with the term.
func (t *term) within(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(t.ctx, cancel)
	return ctx, func() { stop(); cancel() }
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
	return t.lease.RefusedFor() < MaxLeaseOutage && t.sequencer.StalledFor() < maxWriteOutage
}

func (t *term) confirm(ctx context.Context) error {
	ctx, cancel := t.within(ctx)
	defer cancel()
	if !t.progress.Until(ctx, t.lease.Use) {
		return errRoleEnded
	}
	return nil
}

func (t *term) gossip(kind link.Kind, body []byte) { t.hub.broadcast(nil, kind, body) }
