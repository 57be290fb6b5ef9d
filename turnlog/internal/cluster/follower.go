package cluster

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/link"
	"github.com/cxstore/cxstore/turnlog/internal/live"
	"github.com/cxstore/cxstore/turnlog/internal/outbox"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
)

const (
	// sequencerPatience is how long a silent sequencer keeps its followers.
	sequencerPatience = 1250 * time.Millisecond
	dialTimeout       = time.Second
)

// A follower keeps the replica in step with the sequencer's stream, and
// forwards this frontend's writes.
type follower struct {
	link      *link.Link
	sequencer identity
	epoch     uint64
	welcome   link.Welcome

	replica   *replica.Replica
	feed      *live.Feed
	announced *atomic.Uint64 // the sequencer's position

	barriers, statuses, upgrades, purges *link.Question
}

// join links to the sequencer that m names, waiting while it recovers.
// It returns nil if that frontend does not answer.
func (n *Node) join(m *format.Manifest) *follower {
	if n.config.Network == nil || m.Addr == "" {
		return nil
	}
	ctx, cancel := context.WithTimeout(n.ctx, dialTimeout)
	defer cancel()
	conn, err := n.config.Network.Dial(ctx, m.Addr)
	if err != nil {
		n.config.Log.Info("the sequencer does not answer", "addr", m.Addr, "error", err)
		return nil
	}
	hello := link.Hello{Epoch: m.Epoch, Sequencer: m.Sequencer, Follower: n.self.id, Addr: n.self.addr}
	l := link.New(n.ctx, conn, sequencerPatience, n.heartbeat, link.Message{Kind: link.KindHello, Body: codec.Encode(hello.Code)}, n.self.abilities())
	f := &follower{
		link: l, sequencer: identity{m.Sequencer, m.Addr, format.First}, epoch: m.Epoch,
		replica: n.config.Replica, feed: n.config.Feed, announced: &n.announced,
		barriers: l.Question(link.KindBarrier), statuses: l.Question(link.KindStatus), upgrades: l.Question(link.KindUpgrade),
		purges: l.Question(link.KindPurge),
	}
	if f.awaitWelcome() != nil {
		l.Shut()
		return nil
	}
	return f
}

func (f *follower) awaitWelcome() error {
	for {
		received, err := f.link.Receive()
		if err != nil {
			return err
		}
		switch received.Kind {
		case link.KindAbilities:
			if err := f.sequencer.hearAbilities(received.Body); err != nil {
				return err
			}
		case link.KindWelcome:
			return codec.Decode(received.Body, f.welcome.Code)
		}
	}
}

// fillGap reads from the bucket what came before the stream starts.
func (f *follower) fillGap(ctx context.Context) error {
	m, err := format.DecodeManifest(f.welcome.Manifest)
	if err != nil {
		return err
	}
	if err := f.replica.Adopt(ctx, m); err != nil {
		return err
	}
	if err := f.replica.CatchUp(ctx, f.welcome.Position); err != nil {
		return err
	}
	f.replica.Publish(f.welcome.Position)
	return nil
}

// keepUp handles the stream and forwards writes, and returns why the link ended.
func (f *follower) keepUp(writes *outbox.Outbox) error {
	// Only past the fence is it known which of the writes sent earlier took effect.
	for f.replica.State().Position < f.welcome.Fence {
		if err := f.handleNext(); err != nil {
			return err
		}
	}
	writes.Attach(func(r rules.Request) { f.link.Send(link.KindRequest, r.Encode()) })
	defer writes.Detach()
	for {
		if err := f.handleNext(); err != nil {
			return err
		}
	}
}

func (f *follower) handleNext() error {
	received, err := f.link.Receive()
	if err != nil {
		return fmt.Errorf("%w: %w", errRoleEnded, err)
	}
	switch received.Kind {
	case link.KindSegment:
		return f.apply(received.Body)
	case link.KindManifest:
		m, err := format.DecodeManifest(received.Body)
		if err != nil {
			return err
		}
		f.replica.Install(m)
	case link.KindHeartbeat:
		var beat link.Heartbeat
		err := codec.Decode(received.Body, beat.Code)
		f.announced.Store(beat.Position)
		return err
	case link.KindBarrier:
		f.barriers.Answer(received.Body)
	case link.KindStatus:
		f.statuses.Answer(received.Body)
	case link.KindUpgrade:
		f.upgrades.Answer(received.Body)
	case link.KindPurge:
		f.purges.Answer(received.Body)
	case link.KindRoster, link.KindChunk:
		return f.feed.Hear(received, func() {})
	}
	return nil
}

func (f *follower) apply(stored []byte) error {
	s, err := format.DecodeSegment(stored)
	if err != nil {
		return err
	}
	if last := f.replica.Staged(); s.Slot != last+1 {
		return fmt.Errorf("the sequencer sent slot %d after slot %d", s.Slot, last)
	}
	f.replica.Stage(s)
	f.replica.Publish(s.Slot)
	return nil
}

func (f *follower) confirm(ctx context.Context) error {
	if _, ok := f.barriers.Ask(ctx); !ok {
		return errRoleEnded
	}
	return nil
}

func (f *follower) gossip(kind link.Kind, body []byte) { f.link.Send(kind, body) }

func (f *follower) healthy() bool { return f.link.Context().Err() == nil }
