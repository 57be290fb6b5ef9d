package cluster

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/link"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
	"github.com/cxstore/cxstore/turnlog/internal/sequencer"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

const (
	// FollowerPatience is how long a silent follower keeps its link.
	FollowerPatience = 5 * time.Second
	// AbsenceGrace is how long a frontend with no link keeps its clients listed.
	AbsenceGrace = 3 * time.Second
)

var errReplaced = errors.New("the follower made a newer link")

func (n *Node) acceptFollowers() {
	var links sync.WaitGroup
	defer links.Wait()
	for {
		conn, err := n.config.Network.Accept(n.ctx)
		if err != nil {
			return
		}
		links.Go(func() { n.greet(conn) })
	}
}

// greet serves a follower if this frontend is the sequencer that it wants. Any
// other gets no answer, and so looks at the manifest again or takes over.
func (n *Node) greet(conn io.ReadWriteCloser) {
	t := n.term.Load()
	if t == nil || !t.healthy() {
		_ = conn.Close()
		return
	}
	l := link.New(t.ctx, conn, FollowerPatience, n.heartbeat, n.self.abilities())
	defer l.Shut()
	m := t.hearHello(l)
	if m == nil || !t.awaitRecovery(l.Context()) {
		return
	}
	var enrolled bool
	if t.hub.inStep(func() { enrolled = t.enrol(m) }); !enrolled {
		return
	}
	defer m.slowAnswers.Wait()
	n.config.Log.Info("a follower joined", "frontend", m.id, "addr", m.addr)
	err := t.serve(m)
	t.sequencer.Fence(&m.source)
	t.hub.remove(m)
	n.config.Log.Info("a follower left", "frontend", m.id, "reason", err)
}

// hearHello returns nil unless the other end asks to follow this very term.
func (t *term) hearHello(l *link.Link) *member {
	var hello link.Hello
	if first, err := l.Receive(); err != nil || first.Kind != link.KindHello || codec.Decode(first.Body, hello.Code) != nil {
		return nil
	}
	if hello.Epoch != t.epoch || hello.Sequencer != t.self.id {
		return nil
	}
	m := &member{identity: identity{hello.Follower, hello.Addr, format.First}, link: l, source: sequencer.Source{Frontend: hello.Follower}}
	m.lastHeard.Store(new(link.Heartbeat))
	// Next come its abilities. The first release has none to send, which shows
	// only when its first heartbeat comes instead, within a HeartbeatInterval.
	second, err := l.Receive()
	if err == nil && second.Kind == link.KindAbilities {
		err = m.hearAbilities(second.Body)
	}
	if err != nil {
		return nil
	}
	return m
}

// awaitRecovery keeps a follower waiting, on our heartbeats, unless we lose the bucket.
func (t *term) awaitRecovery(ctx context.Context) bool {
	for t.healthy() {
		select {
		case <-t.recovered:
			return true
		case <-time.After(link.HeartbeatInterval):
		case <-ctx.Done():
			return false
		}
	}
	return false
}

// enrol starts a member's stream at the current position. It is a step of the hub.
func (t *term) enrol(m *member) bool {
	if !m.knows.Covers(t.hub.required) {
		return false // it read the manifest before an upgrade, and will stop when it looks again
	}
	var earlier *sequencer.Source
	if old := t.hub.get(m.id); old != nil {
		old.link.Close(errReplaced)
		earlier = &old.source
	}
	current := t.replica.State()
	if t.ctx.Err() != nil {
		return false // the replica may belong to the next role
	}
	welcome := link.Welcome{Position: current.Position, Fence: t.sequencer.Fence(earlier), Manifest: current.Manifest.Encode()}
	t.feed.Presence.WithCensus(func(all link.Census) { // so that no roster falls between the census and the stream
		welcome.Census = all
		m.link.Send(link.KindWelcome, codec.Encode(welcome.Code))
		t.hub.add(m)
	})
	return true
}

// serve handles a member's messages until its link ends.
func (t *term) serve(m *member) error {
	for {
		received, err := m.link.Receive()
		if err != nil {
			return err
		}
		switch received.Kind {
		case link.KindRequest:
			var r rules.Request
			if r, err = rules.DecodeRequest(received.Body); err == nil {
				t.sequencer.Submit(&m.source, r)
			}
		case link.KindBarrier:
			if t.lease.Use() {
				t.answerBarrier(m)
			} else {
				m.slowAnswers.Go(func() { t.answerBarrierLater(m) })
			}
		case link.KindHeartbeat:
			err = t.hearHeartbeat(m, received.Body)
		case link.KindStatus:
			var body []byte
			if body, err = json.Marshal(t.describe()); err == nil {
				m.link.Send(link.KindStatus, body)
			}
		case link.KindUpgrade:
			m.slowAnswers.Go(func() { t.answerUpgrade(m) })
		case link.KindPurge:
			m.slowAnswers.Go(func() { t.answerPurge(m) })
		case link.KindRoster, link.KindChunk:
			err = t.feed.Hear(received, func() { t.hub.broadcast(m, received.Kind, received.Body) })
		}
		if err != nil {
			m.link.Close(err)
		}
	}
}

// answerBarrier needs no position: the answer follows, on the same link, every
// segment that anyone can have seen.
func (t *term) answerBarrier(m *member) {
	t.hub.inStep(func() { m.link.Send(link.KindBarrier, nil) })
}

func (t *term) answerBarrierLater(m *member) {
	if t.confirm(m.link.Context()) == nil {
		t.answerBarrier(m)
	}
}

func (t *term) hearHeartbeat(m *member, body []byte) error {
	beat := new(link.Heartbeat)
	if err := codec.Decode(body, beat.Code); err != nil {
		return err
	}
	if m.lastHeard.Store(beat); beat.Watched {
		t.lease.Use() // renewals are how we would learn that events now come from elsewhere
	}
	return nil
}

// keepHub lets followers go when the bucket is out of reach, so that one of them
// can take over, and forgets the clients of frontends that are gone.
func (t *term) keepHub() {
	absent := make(map[model.InstanceID]time.Time)
	for wait.Sleep(t.ctx, link.HeartbeatInterval) {
		if !t.healthy() {
			for _, m := range t.hub.list() {
				m.link.Close(context.DeadlineExceeded)
			}
		}
		still := make(map[model.InstanceID]time.Time)
		for id := range t.feed.Presence.Count() {
			switch since, known := absent[id]; {
			case id == t.self.id || t.hub.get(id) != nil:
			case !known:
				still[id] = time.Now()
			case time.Since(since) < AbsenceGrace:
				still[id] = since
			default:
				t.feed.Presence.Forget(id)
			}
		}
		absent = still
	}
}
