package turnlog

import (
	"context"
	"fmt"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/outbox"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

// A Session is an ordered lane of writes, such as one connection's.
type Session struct {
	store *Store
	id    SessionID
}

// NewSession starts a session. It costs nothing until it is used.
func (s *Store) NewSession() *Session { return &Session{s, s.nextSession()} }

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
// for the commit. Only one goroutine at a time may call it.
func (s *Session) Submit(w Write) *Pending { return s.store.submit(s.store.lifetime, w, s.id, s.id) }

// Do makes one write, and waits until it is in the bucket.
func (s *Store) Do(ctx context.Context, w Write) (Result, error) {
	p := s.submit(ctx, w, s.nextSession(), 0)
	if !wait.For(ctx, p.Done()) {
		return Result{}, fmt.Errorf("%w: %w; %w", ErrUnavailable, context.Cause(ctx), ErrOutcomeUnknown)
	}
	return p.Result()
}

// submit queues a write in a lane. connection is 0 if it came over none.
func (s *Store) submit(ctx context.Context, w Write, lane, connection SessionID) *Pending {
	operation, err := s.preparer.Prepare(ctx, w, connection)
	if err != nil {
		return outbox.Refused(err)
	}
	return s.outbox.Add(ctx, lane, operation)
}

// Clients lists the connected clients, longest connected first.
func (s *Store) Clients() []Client { return s.feed.Presence.Clients() }

// IsLive reports whether a session is connected, to any frontend.
func (s *Store) IsLive(id SessionID) bool { return s.feed.Presence.Has(id) }
