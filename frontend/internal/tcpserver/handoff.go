package tcpserver

import (
	"context"
	"sync"
)

// maxSlowReads bounds a connection's reads that wait side by side. Beyond it, a
// read holds up the requests behind it.
const maxSlowReads = 64

// slowReads counts the workers that have handed their jobs on to finish a read.
type slowReads struct {
	mu    sync.Mutex
	count int
}

// A watchful context notices that the store is about to wait, since nothing can
// wait without asking for Done. So a warm read runs on the goroutine that came
// to it, at no cost, and a cold one does not hold up the connection.
type watchful struct {
	context.Context
	worker *worker
}

func (c watchful) Done() <-chan struct{} {
	c.worker.relieve()
	return c.Context.Done()
}

// answerRead answers a read on this goroutine. If w is relieved by the time that
// it returns, w's job is another's, and w must retire.
func (w *worker) answerRead(req *request, answer answer) {
	if req.inOrder {
		// Later replies could only sit on memory, which this one may be waiting for.
		w.settle(req, answer(w.ctx, w))
		return
	}
	w.slow.mu.Lock()
	w.reading = true
	w.slow.mu.Unlock()

	w.settle(req, answer(watchful{w.ctx, w}, w))

	w.slow.mu.Lock()
	defer w.slow.mu.Unlock()
	w.relieved, w.reading = !w.reading, false
}

// relieve starts w's successor, once. Any goroutine may call it.
func (w *worker) relieve() {
	w.slow.mu.Lock()
	defer w.slow.mu.Unlock()
	if w.reading && w.slow.count < min(maxSlowReads, w.server.MaxInFlight-1) {
		w.reading = false
		w.slow.count++
		w.work.Add(1)
		w.successor()
	}
}

// retire sends the reply of a worker that was relieved.
func (w *worker) retire() {
	w.flush()
	w.slow.mu.Lock()
	defer w.slow.mu.Unlock()
	w.slow.count--
	w.work.Done()
}
