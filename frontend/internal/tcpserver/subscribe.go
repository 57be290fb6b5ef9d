package tcpserver

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/cxstore/cxstore/frontend/internal/limits"
	"github.com/cxstore/cxstore/internal/wire"
)

const (
	maxConnSubscriptions = 256
	maxSubscriptions     = 10_000
)

var errUnsubscribed = errors.New("unsubscribed")

// subscriptions are a connection's, by the id of their request.
type subscriptions struct {
	mu      sync.Mutex
	cancels map[uint64]context.CancelCauseFunc
}

func (s *subscriptions) cancel(id uint64, cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if cancel := s.cancels[id]; cancel != nil {
		cancel(cause)
	}
}

func (s *subscriptions) cancelAll(cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, cancel := range s.cancels {
		cancel(cause)
	}
}

// openSubscription returns a context that ends with the subscription.
func (c *conn) openSubscription(id uint64) (_ context.Context, closeIt func(), _ error) {
	s := &c.subscriptions
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.cancels[id] != nil {
		return nil, nil, wire.Errorf(400, "the request id %d already belongs to a subscription", id)
	}
	if len(s.cancels) >= maxConnSubscriptions {
		return nil, nil, wire.Errorf(413, "a connection may have %d subscriptions", maxConnSubscriptions)
	}
	if c.server.subscriptions.Add(1) > maxSubscriptions {
		c.server.subscriptions.Add(-1)
		return nil, nil, fmt.Errorf("%w: it has %d subscriptions", limits.ErrOverloaded, maxSubscriptions)
	}
	if s.cancels == nil {
		s.cancels = make(map[uint64]context.CancelCauseFunc)
	}
	valid, release := c.grant.WhileValid(c.ctx)
	ctx, cancel := context.WithCancelCause(valid)
	s.cancels[id] = cancel
	return ctx, func() {
		release()
		c.server.subscriptions.Add(-1)
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.cancels, id)
	}, nil
}

func (w *worker) subscribe(req *request, body []byte) error {
	var m wire.Subscribe
	if err := m.Decode(body, req.Flags); err != nil {
		return err
	}
	ctx, closeIt, err := w.openSubscription(req.ID)
	if err != nil {
		return err
	}
	s := scope(m.Context)
	if m.Context == 0 {
		s = anyContext
	}
	w.query(req, s, func(setUp context.Context, w *worker) error {
		sub := &subscriber{worker: &worker{conn: w.conn}, req: req, asked: m}
		if err := sub.begin(setUp); err != nil {
			closeIt()
			return err
		}
		sub.sendResume(w, wire.TypeSubscribe)
		w.flush()
		w.work.Go(func() {
			err := sub.follow(ctx)
			if ctx.Err() != nil {
				err = context.Cause(ctx)
			}
			closeIt() // first, so that a client which has the last frame can use the id again
			sub.end(err)
		})
		return nil
	})
	return nil
}

func (w *worker) unsubscribe(req *request, body []byte) error {
	var id wire.ID
	if err := id.Decode(body); err != nil {
		return err
	}
	w.subscriptions.cancel(uint64(id), errUnsubscribed)
	return w.ping(req, nil)
}

var endReasons = map[error]wire.EndReason{
	errUnsubscribed: wire.EndUnsubscribed,
	errDropped:      wire.EndDropped,
	errStopping:     wire.EndStopping,
}

// end sends a subscription's last frame.
func (s *subscriber) end(cause error) {
	defer s.flush()
	for known, reason := range endReasons {
		if errors.Is(cause, known) {
			reply(s.worker, s.req.reply(wire.TypeEventEnd, 0), wire.End{Reason: reason, After: uint64(s.resume)})
			return
		}
	}
	s.fail(s.req, wire.TypeSubscribe.String(), cause)
}
