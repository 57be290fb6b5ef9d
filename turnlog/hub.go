package turnlog

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cxstore/cxstore/internal/codec"
)

const (
	// followerPatience is how long a silent follower keeps its link.
	followerPatience = 5 * time.Second
	// absenceGrace is how long a frontend with no link keeps its clients listed.
	absenceGrace = 3 * time.Second
)

var errReplaced = errors.New("the follower made a newer link")

// A hub is the sequencer's followers.
type hub struct {
	mu      sync.Mutex
	members map[instanceID]*member
}

// A member is a follower, as the sequencer sees it.
type member struct {
	*link
	source
	addr      string
	lastHeard atomic.Pointer[heartbeat]
}

func (h *hub) list() []*member {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Collect(maps.Values(h.members))
}

func (h *hub) get(id instanceID) *member {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.members[id]
}

func (h *hub) add(m *member) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.members == nil {
		h.members = make(map[instanceID]*member)
	}
	h.members[m.frontend] = m
}

func (h *hub) remove(m *member) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.members[m.frontend] == m {
		delete(h.members, m.frontend)
	}
}

// broadcast sends a message to every member but one, which may be nil.
func (h *hub) broadcast(except *member, kind messageKind, body []byte) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, m := range h.members {
		if m != except {
			m.send(kind, body)
		}
	}
}

func (h *hub) hasSuccessor() bool {
	return slices.ContainsFunc(h.list(), func(m *member) bool { return !m.lastHeard.Load().Leaving })
}

func (s *Store) acceptFollowers() {
	for {
		conn, err := s.config.Network.Accept(s.lifetime)
		if err != nil {
			return
		}
		s.routines.Go(func() { s.greet(conn) })
	}
}

// greet serves a follower if this frontend is the sequencer that it wants. Any
// other gets no answer, and so looks at the manifest again or takes over.
func (s *Store) greet(conn io.ReadWriteCloser) {
	t := s.term.Load()
	if t == nil || !t.healthy() {
		_ = conn.Close()
		return
	}
	l := newLink(t.ctx, conn, followerPatience, s.heartbeat)
	defer l.shut()
	var h hello
	if m, err := l.receive(); err != nil || m.kind != messageHello || codec.Decode(m.body, h.code) != nil {
		return
	}
	if h.Epoch != t.epoch || h.Sequencer != s.instance || !t.awaitRecovery(l.ctx) {
		return
	}
	m := &member{link: l, source: source{frontend: h.Follower}, addr: h.Addr}
	m.lastHeard.Store(new(heartbeat))
	t.enrol(m)
	s.log.Info("a follower joined", "frontend", h.Follower, "addr", h.Addr)
	err := t.serve(m)
	t.sequencer.fence(&m.source)
	t.hub.remove(m)
	s.log.Info("a follower left", "frontend", h.Follower, "reason", err)
}

// awaitRecovery keeps a follower waiting, on our heartbeats, unless we lose the bucket.
func (t *term) awaitRecovery(ctx context.Context) bool {
	for t.healthy() {
		select {
		case <-t.recovered:
			return true
		case <-time.After(heartbeatInterval):
		case <-ctx.Done():
			return false
		}
	}
	return false
}

// enrol starts a member's stream at the current position.
func (t *term) enrol(m *member) {
	t.publishing.Lock()
	defer t.publishing.Unlock()
	var earlier *source
	if old := t.hub.get(m.frontend); old != nil {
		old.close(errReplaced)
		earlier = &old.source
	}
	current := t.replica.state()
	if t.ctx.Err() != nil {
		return // the replica may belong to the next role
	}
	fence := t.sequencer.fence(earlier)
	t.presence.withCensus(func(all census) { // so that no roster falls between the census and the stream
		m.send(messageWelcome, codec.Encode((&welcome{current.position, fence, current.manifest.encode(), all}).code))
		t.hub.add(m)
	})
}

// serve handles a member's messages until its link ends.
func (t *term) serve(m *member) error {
	var barriers sync.WaitGroup
	defer barriers.Wait()
	for {
		received, err := m.receive()
		if err != nil {
			return err
		}
		switch received.kind {
		case messageRequest:
			var r request
			if err = codec.Decode(received.body, r.code); err == nil {
				t.sequencer.submit(&m.source, r)
			}
		case messageBarrier:
			if t.lease.use() {
				t.answerBarrier(m)
			} else {
				barriers.Go(func() { t.answerBarrierLater(m) })
			}
		case messageHeartbeat:
			err = t.hear(m, received.body)
		case messageStatus:
			var body []byte
			if body, err = json.Marshal(t.describe()); err == nil {
				m.send(messageStatus, body)
			}
		case messageRoster, messageChunk:
			err = t.hearGossip(received, func() { t.hub.broadcast(m, received.kind, received.body) })
		}
		if err != nil {
			m.close(err)
		}
	}
}

// answerBarrier needs no position: the answer follows, on the same link, every
// segment that anyone can have seen.
func (t *term) answerBarrier(m *member) {
	t.publishing.Lock()
	defer t.publishing.Unlock()
	m.send(messageBarrier, nil)
}

func (t *term) answerBarrierLater(m *member) {
	if t.confirm(m.ctx) == nil {
		t.answerBarrier(m)
	}
}

func (t *term) hear(m *member, body []byte) error {
	beat := new(heartbeat)
	if err := codec.Decode(body, beat.code); err != nil {
		return err
	}
	if m.lastHeard.Store(beat); beat.Watched {
		t.lease.use() // renewals are how we would learn that events now come from elsewhere
	}
	return nil
}

// keepHub lets followers go when the bucket is out of reach, so that one of them
// can take over, and forgets the clients of frontends that are gone.
func (t *term) keepHub() {
	absent := make(map[instanceID]time.Time)
	for sleep(t.ctx, heartbeatInterval) {
		if !t.healthy() {
			for _, m := range t.hub.list() {
				m.close(context.DeadlineExceeded)
			}
		}
		still := make(map[instanceID]time.Time)
		for _, id := range t.presence.frontends() {
			switch since, known := absent[id]; {
			case id == t.instance || t.hub.get(id) != nil:
			case !known:
				still[id] = time.Now()
			case time.Since(since) < absenceGrace:
				still[id] = since
			default:
				t.presence.report(roster{Frontend: id, Whole: true})
			}
		}
		absent = still
	}
}
