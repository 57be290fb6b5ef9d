package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/link"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

// A new sequencer holds an upgrade back for a roll call, in which every running
// frontend links to it. If it took the log by force, the roll call also lasts
// until one that cannot reach it would have taken the log back.
const (
	rollCall       = time.Second
	forcedRollCall = 2*newcomerGrace + 2*dialTimeout

	upgradeTimeout = forcedRollCall + 3*model.RequestTimeout
)

// Upgrade raises the store to the latest level that this program knows, unless a
// linked frontend does not know it. The whole upgrade is one swap of the manifest.
//
// It needs no fence of its own. Every earlier sequencer is sealed off, and a
// frontend that links or takes over later must first read the manifest.
func (n *Node) Upgrade(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, upgradeTimeout)
	defer cancel()
	// It asks no second role: taking the log back and forth would only stall clients.
	err := errRoleEnded
	if r := n.role.Load(); r != nil {
		err = (*r).upgrade(ctx)
	}
	switch {
	case err == nil || n.config.Replica.State().Manifest.Level().Covers(format.Latest):
		return nil
	case ctx.Err() != nil:
		return fmt.Errorf("%w: the upgrade was not confirmed, and is safe to repeat: %w", model.ErrUnavailable, ctx.Err())
	case errors.Is(err, errRoleEnded), errors.Is(err, storage.ErrDeposed):
		return fmt.Errorf("%w: the sequencer changed before the upgrade was confirmed: run it again, "+
			"from where the running frontends' peer ports can be reached", model.ErrUnavailable)
	}
	return err
}

// admits returns why a frontend keeps the store from a level, if it does.
func (who identity) admits(to format.Level) error {
	if lacks := who.knows.Lacks(to); lacks != "" {
		return fmt.Errorf("frontend %s at %s runs an older cxstore, which does not know %s: "+
			"replace or stop every such frontend, and then upgrade again", who.id, who.addr, lacks)
	}
	return nil
}

func (f *follower) upgrade(ctx context.Context) error {
	if err := f.sequencer.admits(format.Latest); err != nil {
		return err // and it might never answer
	}
	switch refusal, ok := f.upgrades.Ask(ctx); {
	case !ok:
		return errRoleEnded
	case len(refusal) > 0:
		return errors.New(string(refusal))
	}
	return nil
}

// answerUpgrade raises the store to the level that a member announced.
func (t *term) answerUpgrade(m *member) {
	if t.awaitRollCall(m.link.Context()) != nil {
		return
	}
	var refusal []byte
	// A swap that is given up ends the term, so it does not depend on the member.
	if err := t.raise(t.ctx, m.knows); err != nil {
		refusal = []byte(err.Error())
	}
	m.link.Send(link.KindUpgrade, refusal)
}

func (t *term) upgrade(ctx context.Context) error {
	ctx, cancel := t.within(ctx)
	defer cancel()
	err := t.awaitRollCall(ctx)
	if err == nil {
		err = t.raise(ctx, format.Latest)
	}
	if t.ctx.Err() != nil && err != nil {
		return errRoleEnded
	}
	return err
}

func (t *term) awaitRollCall(ctx context.Context) error {
	left := time.Until(t.began.Add(rollCall))
	if t.ousted != nil {
		if left = time.Until(t.began.Add(forcedRollCall)); left > 0 {
			// With no clients it makes no requests, so nothing tells it from a dead one.
			t.log.Warn("the last sequencer did not answer, and is taken for dead; "+
				"if it still runs an older cxstore, interrupt this now", "addr", t.ousted.addr, "upgrading_in", left.Round(time.Second))
		}
	}
	if !wait.Sleep(ctx, left) {
		return context.Cause(ctx)
	}
	return nil
}

// raise checks every frontend, shuts out those that come later and would fail
// the check, and swaps the manifest.
func (t *term) raise(ctx context.Context, to format.Level) error {
	if t.replica.State().Manifest.Level().Covers(to) {
		return nil
	}
	err := t.self.admits(to)
	t.hub.inStep(func() {
		for _, m := range t.hub.list() {
			err = cmp.Or(err, m.admits(to))
		}
		if err == nil {
			t.hub.required = t.hub.required.With(to)
		}
	})
	if err != nil {
		return err
	}
	if err = t.amend(ctx, func(m *format.Manifest) { m.Raise(to) }); err != nil {
		t.end(err) // or it would go on shutting out frontends that the store admits
		return err
	}
	t.crew.LevelRose()
	if err := storage.SaveSpare(ctx, t.bucket, t.replica.State().Manifest); err != nil {
		t.retrying("cannot write the spare manifest; the next sequencer will", err)
	}
	return nil
}
