// Package outbox holds a frontend's writes until the log answers them, through
// any change of link or sequencer.
package outbox

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

const (
	maxOutboxBytes = 48 << 20
	// requestOverhead is roughly the memory of a request beyond its operation.
	requestOverhead = 512
	expiryInterval  = 250 * time.Millisecond
)

// An Outbox sends nothing twice by mistake: before a role attaches, it has the
// sequencer drop whatever came over earlier links, and reads the log to its end as
// of then. A write that has no answer by that point never will, so it is safe to
// send again.
type Outbox struct {
	self      model.InstanceID
	keyReused func(model.ContextID)
	length    atomic.Int64

	mu      sync.Mutex
	queue   []*Pending // in order of Seq; nil once finished
	first   uint64     // the Seq of queue[0]
	bytes   int
	send    func(rules.Request) // nil between roles
	closed  bool
	drained wait.Signal
}

// New returns a frontend's outbox. keyReused is told of each idempotency key
// that comes again with other content.
func New(self model.InstanceID, keyReused func(model.ContextID)) *Outbox {
	return &Outbox{self: self, keyReused: keyReused}
}

// Len counts the writes that are unanswered.
func (o *Outbox) Len() int64 { return o.length.Load() }

// Run fails the writes that pass their deadline, until ctx ends.
func (o *Outbox) Run(ctx context.Context) {
	for wait.Sleep(ctx, expiryInterval) {
		o.expire()
	}
}

// Add queues a write, waiting for room until its deadline.
func (o *Outbox) Add(ctx context.Context, lane model.SessionID, operation rules.Operation) *Pending {
	p := &Pending{Lane: lane, Operation: operation, done: make(chan struct{})}
	p.size, p.deadline = requestOverhead+rules.Size(operation), time.Now().Add(model.RequestTimeout)
	if err := o.add(ctx, p); err != nil {
		p.finish(model.Result{}, err)
	}
	return p
}

func (o *Outbox) add(ctx context.Context, p *Pending) error {
	added, err := o.tryAdd(p)
	if added || err != nil {
		return err
	}
	ctx, cancel := context.WithDeadline(ctx, p.deadline)
	defer cancel()
	if !o.drained.Until(ctx, func() bool { added, err = o.tryAdd(p); return added || err != nil }) {
		return fmt.Errorf("%w: too many writes are waiting; this one was not stored", model.ErrUnavailable)
	}
	return err
}

func (o *Outbox) tryAdd(p *Pending) (bool, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.closed {
		return false, model.ErrClosed
	}
	if o.bytes >= maxOutboxBytes {
		return false, nil
	}
	p.Seq = o.first + uint64(len(o.queue))
	o.queue = append(o.queue, p)
	o.bytes += p.size
	o.length.Add(1)
	o.dispatch(p)
	return true, nil
}

func (o *Outbox) dispatch(p *Pending) {
	if p != nil && o.send != nil {
		p.sent = true
		o.send(p.request())
	}
}

// Attach sends all unanswered writes in order, and from then on each new one.
// send must not wait.
func (o *Outbox) Attach(send func(rules.Request)) {
	o.expire()
	o.mu.Lock()
	defer o.mu.Unlock()
	o.send = send
	for _, p := range o.queue {
		o.dispatch(p)
	}
}

// Detach keeps new writes back until the next Attach.
func (o *Outbox) Detach() { o.Attach(nil) }

// Resolve finishes the writes of this frontend that a segment answers.
func (o *Outbox) Resolve(answers []format.Answer) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for i := range answers {
		a := &answers[i]
		index := a.Seq - o.first // wraps around for one that has left the queue
		if a.Frontend != o.self || index >= uint64(len(o.queue)) || o.queue[index] == nil {
			continue
		}
		if a.Refusal != nil {
			o.finish(int(index), model.Result{}, a.Refusal.Err())
			continue
		}
		if rules.ReusesKey(o.queue[index].Operation, &a.Result) {
			o.keyReused(a.Result.Head.Context)
		}
		o.finish(int(index), a.Result, nil)
	}
	o.compact()
}

func (o *Outbox) expire() {
	now := time.Now()
	o.abandon("no answer from the bucket or the sequencer in "+model.RequestTimeout.String(), func(p *Pending) bool { return now.After(p.deadline) })
}

// LostTrack fails the writes whose answers may be in a skipped part of the log.
func (o *Outbox) LostTrack() {
	o.abandon("this frontend fell too far behind the log", func(p *Pending) bool { return p.sent })
}

// Close fails the writes that are left, and refuses more.
func (o *Outbox) Close() {
	o.mu.Lock()
	o.closed = true
	o.mu.Unlock()
	o.abandon("this frontend is stopping", func(*Pending) bool { return true })
}

func (o *Outbox) abandon(why string, chosen func(*Pending) bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for i, p := range o.queue {
		switch {
		case p == nil || !chosen(p):
		case p.sent:
			o.finish(i, model.Result{}, fmt.Errorf("%w: %s; %w", model.ErrUnavailable, why, model.ErrOutcomeUnknown))
		default:
			o.finish(i, model.Result{}, fmt.Errorf("%w: %s; the write was not stored", model.ErrUnavailable, why))
		}
	}
	o.compact()
}

func (o *Outbox) finish(index int, result model.Result, err error) {
	p := o.queue[index]
	o.queue[index] = nil
	o.bytes -= p.size
	o.length.Add(-1)
	p.finish(result, err)
}

func (o *Outbox) compact() {
	for len(o.queue) > 0 && o.queue[0] == nil {
		o.queue, o.first = o.queue[1:], o.first+1
	}
	o.drained.Raise()
}
