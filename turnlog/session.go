package turnlog

import (
	"context"
	"fmt"
	"slices"
	"time"
)

// A Session is an ordered lane of writes, such as one connection's.
type Session struct {
	store *Store
	id    SessionID
	// anonymous says that it stands for no connection, so its contexts name none.
	anonymous bool
}

// NewSession starts a session. It costs nothing until it is used.
func (s *Store) NewSession() *Session {
	// Each frontend counts from a random start, so ids are distinct across them.
	return &Session{store: s, id: SessionID(s.lastSession.Add(1))}
}

// ID returns the session's id.
func (s *Session) ID() SessionID { return s.id }

// Announce lists the session among the connected clients of every frontend,
// until it is closed.
func (s *Session) Announce(tag, addr string) {
	s.store.presence.arrive(Client{Session: s.id, Tag: tag, Addr: addr, Connected: time.Now()})
	if t := s.store.term.Load(); t != nil {
		t.lease.use() // so that the client's first request finds it held
	}
}

// Close ends the session. Writes that it has submitted still go on.
func (s *Session) Close() { s.store.presence.depart(s.id) }

// Submit starts a write, which takes effect after the session's earlier ones.
// It compresses, and uploads a large blob, before it returns, but does not wait
// for the commit. Only one goroutine at a time may call it.
func (s *Session) Submit(w Write) *Pending { return s.submit(s.store.lifetime, w) }

func (s *Session) submit(ctx context.Context, w Write) *Pending {
	p := &Pending{done: make(chan struct{})}
	operation, err := w.prepare(ctx, s)
	if err == nil {
		p.request = request{Lane: s.id, Operation: operation}
		err = s.store.outbox.add(ctx, p)
	}
	if err != nil {
		p.finish(Result{}, err)
	}
	return p
}

// Do makes one write, and waits until it is in the bucket.
func (s *Store) Do(ctx context.Context, w Write) (Result, error) {
	lane := s.NewSession()
	lane.anonymous = true
	p := lane.submit(ctx, w)
	if !await(ctx, p.done) {
		return Result{}, fmt.Errorf("%w: %w; %w", ErrUnavailable, context.Cause(ctx), ErrOutcomeUnknown)
	}
	return p.Result()
}

// A Pending is a write that has been submitted.
type Pending struct {
	request
	size     int
	deadline time.Time
	sent     bool // to some sequencer, at some time

	done   chan struct{}
	result Result
	err    error
}

// Done is closed when Result would not wait, at the latest after about
// RequestTimeout.
func (p *Pending) Done() <-chan struct{} { return p.done }

// Result waits for the write's outcome. If that is no error, the write is in
// the bucket, and every later read sees it.
func (p *Pending) Result() (Result, error) {
	<-p.done
	return p.result, p.err
}

func (p *Pending) finish(result Result, err error) {
	p.request, p.result, p.err = request{}, result, err
	close(p.done)
}

// reusesKey reports whether a repeated append brought other content than the first.
func reusesKey(o operation, result *Result) bool {
	appended, ok := o.(*appendOperation)
	return ok && result.Repeated &&
		!slices.EqualFunc(appended.Turns, result.Turns, func(t preparedTurn, first Placed) bool { return t.Payload.Hash == first.Hash })
}
