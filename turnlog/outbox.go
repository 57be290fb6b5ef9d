package turnlog

import (
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxOutboxBytes = 48 << 20
	// requestOverhead is roughly the memory of a request beyond its operation.
	requestOverhead = 512
)

// An outbox holds a frontend's writes until the log answers them.
//
// Nothing is sent twice by mistake: before a role attaches, it has the sequencer
// drop whatever came over earlier links, and reads the log to its end as of then.
// A write that has no answer by that point never will, so it is safe to send again.
type outbox struct {
	// keyReused is told of a repeated key that came with other content.
	keyReused func(ContextID)
	length    atomic.Int64 // of the writes that are unanswered

	mu      sync.Mutex
	queue   []*Pending // in order of Seq; nil once finished
	first   uint64     // the Seq of queue[0]
	bytes   int
	send    func(request) // nil between roles
	closed  bool
	drained signal
}

// add queues a write, waiting for room until its deadline.
func (o *outbox) add(ctx context.Context, p *Pending) error {
	p.size, p.deadline = requestOverhead+p.Operation.size(), time.Now().Add(RequestTimeout)
	added, err := o.tryAdd(p)
	if added || err != nil {
		return err
	}
	ctx, cancel := context.WithDeadline(ctx, p.deadline)
	defer cancel()
	if !o.drained.until(ctx, func() bool { added, err = o.tryAdd(p); return added || err != nil }) {
		return fmt.Errorf("%w: too many writes are waiting; this one was not stored", ErrUnavailable)
	}
	return err
}

func (o *outbox) tryAdd(p *Pending) (bool, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.closed {
		return false, errClosed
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

func (o *outbox) dispatch(p *Pending) {
	if p != nil && o.send != nil {
		p.sent = true
		o.send(p.request)
	}
}

// attach sends all unanswered writes in order, and from then on each new one.
// send must not wait.
func (o *outbox) attach(send func(request)) {
	o.expire()
	o.mu.Lock()
	defer o.mu.Unlock()
	o.send = send
	for _, p := range o.queue {
		o.dispatch(p)
	}
}

func (o *outbox) detach() { o.attach(nil) }

// resolve finishes the writes of this frontend that a segment answers.
func (o *outbox) resolve(self instanceID, answers []answer) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for i := range answers {
		a := &answers[i]
		index := a.Seq - o.first // wraps around for one that has left the queue
		if a.Frontend != self || index >= uint64(len(o.queue)) || o.queue[index] == nil {
			continue
		}
		if a.Refusal != nil {
			o.finish(int(index), Result{}, a.Refusal)
			continue
		}
		if reusesKey(o.queue[index].Operation, &a.Result) {
			o.keyReused(a.Result.Head.Context)
		}
		o.finish(int(index), a.Result, nil)
	}
	o.compact()
}

// expire fails the writes that are past their deadline.
func (o *outbox) expire() {
	now := time.Now()
	o.abandon("no answer from the bucket or the sequencer in "+RequestTimeout.String(), func(p *Pending) bool { return now.After(p.deadline) })
}

// lostTrack fails the writes whose answers may be in a skipped part of the log.
func (o *outbox) lostTrack() {
	o.abandon("this frontend fell too far behind the log", func(p *Pending) bool { return p.sent })
}

func (o *outbox) close() {
	o.mu.Lock()
	o.closed = true
	o.mu.Unlock()
	o.abandon("this frontend is stopping", func(*Pending) bool { return true })
}

func (o *outbox) abandon(why string, chosen func(*Pending) bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for i, p := range o.queue {
		switch {
		case p == nil || !chosen(p):
		case p.sent:
			o.finish(i, Result{}, fmt.Errorf("%w: %s; %w", ErrUnavailable, why, ErrOutcomeUnknown))
		default:
			o.finish(i, Result{}, fmt.Errorf("%w: %s; the write was not stored", ErrUnavailable, why))
		}
	}
	o.compact()
}

func (o *outbox) finish(index int, result Result, err error) {
	p := o.queue[index]
	o.queue[index] = nil
	o.bytes -= p.size
	o.length.Add(-1)
	p.finish(result, err)
}

func (o *outbox) compact() {
	for len(o.queue) > 0 && o.queue[0] == nil {
		o.queue, o.first = o.queue[1:], o.first+1
	}
	o.drained.raise()
}
