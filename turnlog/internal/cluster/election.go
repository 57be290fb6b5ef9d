package cluster

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
	"github.com/cxstore/cxstore/turnlog/internal/sequencer"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

const (
	// Candidates wait a random time, so that few of them race for the manifest.
	maxJitter         = 200 * time.Millisecond
	maxHandoverJitter = 20 * time.Millisecond
	// newcomerGrace, or up to twice it, is how long a new sequencer that does not
	// answer is left alone. Frontends that cannot reach each other then take the
	// log in turns, slowly enough that each gets work done.
	newcomerGrace = 2 * time.Second
	// successorGrace is how long a frontend that stops or gives up leaves the log to the others.
	successorGrace = 3 * time.Second
	searchInterval = 250 * time.Millisecond
)

// An election is what a frontend remembers while it looks for a sequencer.
type election struct {
	epoch     uint64    // the last that it saw
	notBefore time.Time // the end of that epoch's grace
	relief    relief
}

// keepRole follows the sequencer that the manifest names, or becomes it.
func (n *Node) keepRole() {
	var e election
	for n.ctx.Err() == nil {
		err := n.round(&e)
		switch {
		case err == nil, n.ctx.Err() != nil, errors.Is(err, errResigned), errors.Is(err, replica.ErrTrimmed):
		case errors.Is(err, storage.ErrDeposed), errors.Is(err, errRoleEnded):
			n.config.Log.Info("looking for the sequencer", "reason", err)
		case bucket.IsDamage(err) && !n.served.Load():
			n.config.Halt(err)
		case bucket.IsDamage(err):
			n.config.Log.Error("cannot serve", "error", err)
			wait.Sleep(n.ctx, model.RequestTimeout)
		default:
			n.retrying("cannot serve; still trying", err)
			wait.Sleep(n.ctx, searchInterval)
		}
	}
}

// round plays one role to its end, or waits a little.
func (n *Node) round(e *election) error {
	m, err := n.witness.read(n.ctx)
	if err != nil {
		return err
	}
	if m.Epoch != e.epoch {
		e.notBefore = time.Time{}
		if e.epoch != 0 && m.Sequencer != n.self.id {
			e.notBefore = time.Now().Add(newcomerGrace + n.jitter(newcomerGrace))
		}
		e.epoch = m.Epoch
	}

	jitter := maxHandoverJitter
	if !m.Released && m.Sequencer != n.self.id {
		f, err := n.joinProven(m)
		if err != nil {
			return err
		}
		if f != nil {
			e.notBefore = time.Time{}
			return n.follow(f)
		}
		if time.Now().Before(e.notBefore) {
			wait.Sleep(n.ctx, searchInterval)
			return nil
		}
		jitter = maxJitter
	}
	if left := n.leftAt.Load(); left != nil && time.Since(*left) < successorGrace || time.Since(e.relief.at) < successorGrace {
		wait.Sleep(n.ctx, maxHandoverJitter)
		return nil
	}
	if !wait.Sleep(n.ctx, n.jitter(jitter)) {
		return nil
	}
	if !n.served.Load() && m.Counter > 0 { // later, the witness would notice
		if err := storage.CheckCurrent(n.ctx, n.config.Upkeep.Tables, m); err != nil {
			return err
		}
	}
	e.epoch = max(e.epoch, 1) // whoever makes the store, its successor gets a grace
	return n.lead(m, e)
}

func (n *Node) jitter(limit time.Duration) time.Duration {
	return time.Duration(n.config.Random.Int64N(int64(limit)))
}

// follow serves as a follower, and returns why the link ended.
func (n *Node) follow(f *follower) error {
	defer f.link.Shut()
	if err := f.fillGap(n.ctx); err != nil {
		return err
	}
	presence := &n.config.Feed.Presence
	presence.HearCensus(f.welcome.Census)
	n.config.Log.Info("this frontend is a follower", "epoch", f.epoch, "position", f.replica.State().Position)
	n.assume(f)
	defer n.assume(nil)
	presence.ReportOwn()
	return f.keepUp(n.config.Outbox)
}

// lead takes the log over from the sequencer that old names, and returns why
// the term ended.
func (n *Node) lead(old *format.Manifest, e *election) error {
	t := n.newTerm(old.Epoch + 1)
	n.term.Store(t) // from here, frontends that find us in the manifest will wait
	defer func() {
		t.cease()
		n.term.Store(nil)
		n.assume(nil)
		n.config.Outbox.Detach()
		t.dissolve()
	}()
	if err := t.takeOver(old); err != nil {
		return cmp.Or(context.Cause(t.ctx), err)
	}
	t.begin()
	self := &sequencer.Source{Frontend: n.self.id}
	n.config.Outbox.Attach(func(r rules.Request) { t.sequencer.Submit(self, r) })
	n.takeovers.Add(1)
	n.config.Log.Info("this frontend is the sequencer", "epoch", t.epoch, "position", t.firstSlot-1,
		"idempotency_window", t.settings().KeyWindow())
	t.hub.inStep(func() { // a follower that joined between these two would miss gossip
		close(t.recovered)
		n.assume(t)
	})
	t.serveOut(&e.relief)
	return context.Cause(t.ctx)
}
