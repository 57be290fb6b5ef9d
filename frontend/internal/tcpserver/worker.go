package tcpserver

import (
	"context"
	"time"

	"github.com/cxstore/cxstore/frontend/internal/activity"
	"github.com/cxstore/cxstore/internal/wire"
)

// A worker is the state of one goroutine that answers a connection's requests.
type worker struct {
	*conn
	out  *output // nil while there is nothing to send
	held int     // bytes of the budget that out keeps alive

	// successor takes over this goroutine's job if a read has to wait.
	successor func()
	reading   bool // it is inside a read, and still has its job; guarded by slowReads
	relieved  bool // its successor has been started
}

// An answer puts a request's reply in w's output, or returns the error to send.
type answer func(ctx context.Context, w *worker) error

// settle ends a request: it replies with err, if there is one, and counts it.
func (w *worker) settle(req *request, err error) {
	req.release(w.conn)
	series := w.server.series[req.Type]
	if series == nil {
		series = w.server.series[wire.TypeError]
	}
	series.Observe(time.Since(req.start), err != nil)
	if err != nil {
		w.fail(req, series.Name, err)
	} else if req.clipped != "" {
		w.server.Logger.Warn("a turn has too much metadata", "client", w.socket.Client(), "type", series.Name, "warning", req.clipped)
	}
}

func (w *worker) fail(req *request, name string, err error) {
	if w.ctx.Err() != nil {
		return
	}
	refusal := toWire(err)
	if req.Type == wire.TypeRedact && refusal.Code == wire.CodeHeadMismatch { // the store has one error for both
		refusal.Code = wire.CodeAlreadyRedacted
	}
	reply(w, req.reply(wire.TypeError, 0), refusal)
	w.server.Activity.Fail(activity.Failure{Kind: activity.Binary, Status: int(refusal.Status), Message: refusal.Message, Path: name})
	w.server.Logger.Log(w.ctx, logLevel(refusal.Status), "refused a request",
		"client", w.socket.Client(), "type", name, "status", refusal.Status, "error", err)
}

// reserve takes memory for what w is about to put in its output.
func (w *worker) reserve(ctx context.Context, n int) error {
	err := w.account.Take(ctx, n, 0)
	if err == nil {
		w.held += n
	}
	return err
}

func (w *worker) unreserve(n int) {
	w.account.Release(n)
	w.held -= n
}

// flush sends the output, and gives back what was reserved for it.
func (w *worker) flush() {
	if w.out != nil {
		w.sendNow()
	}
	w.dropOutput()
}

func (w *worker) flushIfFull() {
	if w.out.size() >= flushSize {
		w.flush()
	}
}

func (w *worker) dropOutput() {
	if w.out != nil {
		w.out.recycle()
		w.out = nil
	}
	w.unreserve(w.held)
}

// sendNow sends the output, which must end between frames, and keeps what is reserved.
func (w *worker) sendNow() {
	w.sender.mu.Lock()
	defer w.sender.mu.Unlock()
	w.send()
}

func (w *worker) output() *output {
	if w.out == nil {
		w.out, _ = outputs.Get().(*output)
	}
	return w.out
}

// reply returns the header, but for its length, of a frame that answers r.
func (r *request) reply(kind wire.Type, flags wire.Flags) wire.Header {
	return wire.Header{Type: kind, Flags: flags | r.Flags&wire.FlagCRC, ID: r.ID}
}

// reply adds a frame that has no large payload to w's output.
func reply[M wire.Message](w *worker, header wire.Header, body M) {
	out := w.output()
	start := len(out.scratch)
	out.scratch = wire.AppendFrame(out.scratch, header, body)
	w.trace("reply", wire.ParseHeader(out.scratch[start:]))
}

// replyTo adds the usual reply: one frame of the request's type.
func replyTo[M wire.Message](w *worker, req *request, body M) {
	var flags wire.Flags
	if req.clipped != "" {
		flags = wire.FlagClipped
	}
	reply(w, req.reply(req.Type, flags), body)
}

// beginFrame starts a frame whose body, of size bytes, is added in pieces.
func (w *worker) beginFrame(header wire.Header, size int64) *output {
	if header.Flags.Has(wire.FlagCRC) {
		size += wire.CRCLen
	}
	header.Len = uint32(size)
	w.trace("reply", header)
	w.output().begin(header)
	return w.out
}
