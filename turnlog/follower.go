package turnlog

import (
	"context"
	"encoding/json"
	"fmt"
	"sync"
	"time"

	"github.com/cxstore/cxstore/internal/codec"
)

const (
	// sequencerPatience is how long a silent sequencer keeps its followers.
	sequencerPatience = 1250 * time.Millisecond
	dialTimeout       = time.Second
)

// A follower keeps the replica in step with the sequencer's stream, and
// forwards this frontend's writes.
type follower struct {
	*Store
	link    *link
	epoch   uint64
	welcome welcome

	barriers, statuses question
}

// join links to the sequencer that m names, waiting while it recovers.
// It returns nil if that frontend does not answer.
func (s *Store) join(m *manifest) *follower {
	if s.config.Network == nil || m.Addr == "" {
		return nil
	}
	ctx, cancel := context.WithTimeout(s.lifetime, dialTimeout)
	defer cancel()
	conn, err := s.config.Network.Dial(ctx, m.Addr)
	if err != nil {
		s.log.Info("the sequencer does not answer", "addr", m.Addr, "error", err)
		return nil
	}
	f := &follower{Store: s, link: newLink(s.lifetime, conn, sequencerPatience, s.heartbeat), epoch: m.Epoch}
	f.barriers.kind, f.statuses.kind = messageBarrier, messageStatus
	f.link.send(messageHello, codec.Encode((&hello{m.Epoch, m.Sequencer, s.instance, s.addr()}).code))
	for {
		received, err := f.link.receive()
		if err == nil && received.kind != messageWelcome {
			continue
		}
		if err == nil && codec.Decode(received.body, f.welcome.code) == nil {
			return f
		}
		f.link.shut()
		return nil
	}
}

// follow returns why the link ended.
func (f *follower) follow() error {
	defer f.link.shut()
	if err := f.fillGap(); err != nil {
		return err
	}
	f.presence.hearCensus(f.welcome.Census)
	f.log.Info("this frontend is a follower", "epoch", f.epoch, "position", f.replica.state().position)
	f.assume(f)
	defer f.assume(nil)
	defer f.outbox.detach()
	f.presence.reportOwn()
	for forwarding := false; ; {
		// Only now is it known which of the writes sent earlier took effect.
		if !forwarding && f.replica.state().position >= f.welcome.Fence {
			forwarding = true
			f.outbox.attach(func(r request) { f.link.send(messageRequest, codec.Encode(r.code)) })
		}
		received, err := f.link.receive()
		if err != nil {
			return fmt.Errorf("%w: %w", errRoleEnded, err)
		}
		if err := f.handle(received); err != nil {
			return err
		}
	}
}

// fillGap reads from the bucket what came before the stream starts.
func (f *follower) fillGap() error {
	m, err := decodeManifest(f.welcome.Manifest)
	if err != nil {
		return err
	}
	if err := f.replica.adopt(f.lifetime, m); err != nil {
		return err
	}
	f.preloadTables()
	if f.replica.end.Slot < f.welcome.Position {
		if _, err := f.replica.catchUp(f.lifetime, replay{through: f.welcome.Position}); err != nil {
			return err
		}
	}
	f.replica.publish(f.welcome.Position)
	return nil
}

func (f *follower) handle(received message) error {
	switch received.kind {
	case messageSegment:
		s, err := decodeSegment(received.body)
		if err != nil {
			return err
		}
		if s.Slot != f.replica.end.Slot+1 {
			return fmt.Errorf("the sequencer sent slot %d after slot %d", s.Slot, f.replica.end.Slot)
		}
		f.replica.stage(s)
		f.replica.publish(s.Slot)
	case messageManifest:
		m, err := decodeManifest(received.body)
		if err != nil {
			return err
		}
		f.replica.install(m)
		f.preloadTables()
	case messageHeartbeat:
		var beat heartbeat
		err := codec.Decode(received.body, beat.code)
		f.stats.announced.Store(beat.Position)
		return err
	case messageBarrier:
		f.barriers.answer(f.link, received.body)
	case messageStatus:
		f.statuses.answer(f.link, received.body)
	case messageRoster, messageChunk:
		return f.hearGossip(received, func() {})
	}
	return nil
}

func (f *follower) confirm(ctx context.Context) error {
	_, err := f.barriers.ask(ctx, f.link)
	return err
}

func (f *follower) status(ctx context.Context) (status Status, err error) {
	body, err := f.statuses.ask(ctx, f.link)
	if err == nil {
		err = json.Unmarshal(body, &status)
	}
	return status, err
}

func (f *follower) gossip(kind messageKind, body []byte) { f.link.send(kind, body) }

func (f *follower) healthy() bool { return f.link.ctx.Err() == nil }

// A question is put to the sequencer once for all who were waiting when it was
// sent. Those who come later wait for the next, since the answer could be stale.
type question struct {
	kind messageKind

	mu         sync.Mutex
	sent, next *asking
}

type asking struct {
	answered chan struct{}
	answer   []byte
}

func (q *question) ask(ctx context.Context, l *link) ([]byte, error) {
	q.mu.Lock()
	if q.next == nil {
		q.next = &asking{answered: make(chan struct{})}
	}
	mine := q.next
	q.sendNext(l)
	q.mu.Unlock()
	select {
	case <-mine.answered:
		return mine.answer, nil
	case <-l.ctx.Done():
	case <-ctx.Done():
	}
	return nil, errRoleEnded
}

func (q *question) answer(l *link, body []byte) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.sent != nil {
		q.sent.answer = body
		close(q.sent.answered)
		q.sent = nil
	}
	q.sendNext(l)
}

func (q *question) sendNext(l *link) {
	if q.sent == nil && q.next != nil {
		q.sent, q.next = q.next, nil
		l.send(q.kind, nil)
	}
}
