package tcpserver

import (
	"context"
	"math"
	"slices"
	"sync"

	"github.com/cxstore/cxstore/frontend/internal/auth"
	"github.com/cxstore/cxstore/turnlog"
)

// maxQueuedBytes stops a connection's reading while its unanswered writes hold more.
// It is room for 32 MiB of payloads, with their zstd copies.
const maxQueuedBytes = 64 << 20

// A scope is what a request touches: a context's id, or one of these.
type scope uint64

const (
	noContext  scope = 0
	anyContext scope = math.MaxUint64
)

func (s scope) overlaps(other scope) bool {
	return s == anyContext || other == anyContext || s == other && s != noContext
}

// A queue holds the requests whose replies must go out in order: writes, refusals,
// and reads that must follow something ahead of them. A request leaves it just before
// its reply is sent, or a multiplexed read once it has to wait for the store. A
// goroutine works through it while it is not empty.
type queue struct {
	mu      sync.Mutex
	shrunk  sync.Cond
	entries []entry
	bytes   int
}

type entry struct {
	req   *request
	scope scope
	bytes int

	// A write has these two,
	pending *turnlog.Pending
	ack     ack
	// and anything else this one.
	answer answer
}

// An ack sees a write's outcome, and adds the reply if it succeeded.
type ack func(w *worker, req *request, result turnlog.Result, err error)

// submit starts a write, or refuses one that destroys and may not.
func (w *worker) submit(req *request, s scope, write turnlog.Write, ack ack) {
	if turnlog.Destroys(write) {
		if err := w.grant.Access().Allows(auth.Delete); err != nil {
			w.refuse(req, err)
			return
		}
	}
	w.flush() // Submit may wait for an upload
	e := entry{req: req, scope: s, bytes: req.held, pending: w.session.Submit(write), ack: ack}
	w.queue.mu.Lock()
	defer w.queue.mu.Unlock()
	w.enqueue(e)
}

// query answers a read, after whatever is queued within its scope.
func (w *worker) query(req *request, s scope, answer answer) {
	if req.inOrder {
		s = anyContext
	}
	if !w.enqueueBehind(req, s, answer) {
		w.answerRead(req, answer)
	}
}

// refuse answers with an error, in its turn.
func (w *worker) refuse(req *request, err error) {
	req.release(w.conn)
	if !w.enqueueBehind(req, anyContext, func(context.Context, *worker) error { return err }) {
		w.settle(req, err)
	}
}

// enqueueBehind queues an answer if anything within its scope is queued.
func (c *conn) enqueueBehind(req *request, s scope, answer answer) bool {
	q := &c.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	if !slices.ContainsFunc(q.entries, func(e entry) bool { return s.overlaps(e.scope) }) {
		return false
	}
	if s == anyContext {
		s = noContext // it waits for everything, but no read needs to wait for it
	}
	c.enqueue(entry{req: req, scope: s, answer: answer})
	return true
}

func (c *conn) enqueue(e entry) {
	q := &c.queue
	q.entries = append(q.entries, e)
	q.bytes += e.bytes
	if len(q.entries) == 1 {
		c.startAnswering()
	}
}

// awaitRoom holds the reading back while too much is in flight.
func (w *worker) awaitRoom() {
	q := &w.queue
	full := func() bool { return len(q.entries) >= w.server.MaxInFlight || q.bytes >= maxQueuedBytes }
	q.mu.Lock()
	defer q.mu.Unlock()
	if !full() {
		return
	}
	q.mu.Unlock()
	w.flush()
	q.mu.Lock()
	for full() {
		q.shrunk.Wait()
	}
}

func (c *conn) startAnswering() {
	w := &worker{conn: c, successor: c.passOverRead}
	c.work.Go(func() { w.answerQueue(c.queue.pop(0)) })
}

// passOverRead goes on without the read at the front, which has to wait.
func (c *conn) passOverRead() {
	if rest := c.queue.pop(1); len(rest) > 0 {
		c.startAnswering()
	}
}

func (w *worker) answerQueue(entries []entry) {
	for len(entries) > 0 {
		// The first reply is waited for. Those that are ready by then share its write.
		count := 0
		for count == 0 || count < len(entries) && entries[count].ready() {
			if w.answerEntry(entries[count]); w.relieved {
				w.retire()
				return
			}
			count++
		}
		entries = w.popAndFlush(count)
	}
}

// popAndFlush sends the replies of the first count entries, and returns the rest.
// A client that has seen a reply must not find its request still queued, or its
// next read would wait behind unrelated writes. So they leave first, and holding
// the sender keeps later replies from passing theirs.
func (w *worker) popAndFlush(count int) []entry {
	defer w.dropOutput()
	w.sender.mu.Lock()
	defer w.sender.mu.Unlock()
	rest := w.queue.pop(count)
	if w.out != nil {
		w.send()
	}
	return rest
}

func (e *entry) ready() bool {
	if e.pending == nil {
		return false
	}
	select {
	case <-e.pending.Done():
		return true
	default:
		return false
	}
}

func (w *worker) answerEntry(e entry) {
	if e.pending == nil {
		w.answerRead(e.req, e.answer)
		return
	}
	result, err := e.pending.Result()
	e.ack(w, e.req, result, err)
	w.settle(e.req, err)
}

// pop removes the first count entries, and returns the rest.
func (q *queue) pop(count int) []entry {
	q.mu.Lock()
	defer q.mu.Unlock()
	for i := range count {
		q.bytes -= q.entries[i].bytes
		q.entries[i] = entry{}
	}
	if q.entries = q.entries[count:]; len(q.entries) == 0 {
		q.entries = nil
	}
	q.shrunk.Signal()
	return q.entries
}
