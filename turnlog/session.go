package turnlog

import (
	"context"
	"fmt"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/outbox"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

// A Session is an ordered lane of writes, such as one connection's.
type Session struct {
	store *Store
	id    SessionID
	// answered is closed once every write so far has its answer. It starts as nil.
	answered <-chan struct{}
}

// NewSession starts a session. It costs nothing until it is used.
func (s *Store) NewSession() *Session { return &Session{store: s, id: s.nextSession()} }

// nextSession is distinct across frontends, since each counts from a random start.
func (s *Store) nextSession() SessionID { return SessionID(s.lastSession.Add(1)) }

// ID returns the session's id.
func (s *Session) ID() SessionID { return s.id }

// Announce lists the session among the connected clients of every frontend,
// until it is closed.
func (s *Session) Announce(tag, addr string) {
	s.store.feed.Presence.Arrive(Client{Session: s.id, Tag: tag, Addr: addr, Connected: time.Now()})
	s.store.node.ExpectReads()
}

// Close ends the session. Writes that it has submitted still go on.
func (s *Session) Close() { s.store.feed.Presence.Depart(s.id) }

// Submit starts a write, which takes effect after the session's earlier ones.
// It compresses, and uploads a large blob, before it returns, but does not wait
// for its commit. Only one goroutine at a time may call it.
func (s *Session) Submit(w Write) *Pending {
	operation, err := s.store.preparer.Prepare(s.store.lifetime, w, s.id, s.answered)
	if err != nil {
		return outbox.Refused(err)
	}
	p := s.store.outbox.Add(s.store.lifetime, s.id, operation)
	s.answered = p.Done()
	return p
}

// Do makes one write, and waits until it is in the bucket.
func (s *Store) Do(ctx context.Context, w Write) (Result, error) {
	operation, err := s.preparer.Prepare(ctx, w, 0, nil)
	if err != nil {
		return Result{}, err
	}
	return s.do(ctx, operation)
}

func (s *Store) do(ctx context.Context, operation rules.Operation) (Result, error) {
	p := s.outbox.Add(ctx, s.nextSession(), operation)
	if !wait.For(ctx, p.Done()) {
		return Result{}, fmt.Errorf("%w: %w; %w", ErrUnavailable, context.Cause(ctx), ErrOutcomeUnknown)
	}
	return p.Result()
}

// Clients lists the connected clients, longest connected first.
func (s *Store) Clients() []Client { return s.feed.Presence.Clients() }

// IsLive reports whether a session is connected, to any frontend.
func (s *Store) IsLive(id SessionID) bool { return s.feed.Presence.Has(id) }
