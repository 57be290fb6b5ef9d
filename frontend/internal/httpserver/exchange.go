package httpserver

import (
	"context"
	"io"
	"net/http"
	"slices"
	"time"

	"github.com/cxstore/cxstore/frontend/internal/limits"
	"github.com/cxstore/cxstore/frontend/internal/listener"
)

const (
	// A client must send readStep, or take writeStep, to count as not stalled.
	readStep  = 64 << 10
	writeStep = 1 << 20
	// bodyCopies is how often a body is in memory: as read, parsed, encoded and compressed.
	bodyCopies = 4
)

// An exchange is a [http.ResponseWriter] that holds one request to the limits of
// time and memory.
type exchange struct {
	http.ResponseWriter
	conn    *listener.Conn
	account *limits.Account
	body    io.ReadCloser
	timeout time.Duration
	status  int
}

func newExchange(w http.ResponseWriter, r *http.Request, conn *listener.Conn, config *Config) *exchange {
	x := &exchange{ResponseWriter: w, conn: conn, body: r.Body, timeout: config.ReplyTimeout}
	x.account = config.Budget.Open(func() {
		_ = conn.Close()
		config.Logger.Warn("closed a connection", "client", conn.Client(), "reason", limits.ErrEvicted)
	})
	if r.ContentLength != 0 {
		// net/http lifts this deadline when the body ends.
		_ = conn.SetReadDeadline(time.Now().Add(config.FrameTimeout))
		x.body = &meteredBody{ReadCloser: r.Body, ctx: r.Context(), account: x.account, expected: r.ContentLength}
	}
	return x
}

func (x *exchange) close() {
	x.account.Close()
	x.extend() // for what net/http still has to send
}

func (x *exchange) extend() { _ = x.conn.SetWriteDeadline(time.Now().Add(x.timeout)) }

// Unwrap serves [http.ResponseController].
func (x *exchange) Unwrap() http.ResponseWriter { return x.ResponseWriter }

func (x *exchange) WriteHeader(status int) {
	x.status = status
	x.ResponseWriter.WriteHeader(status)
}

func (x *exchange) Write(p []byte) (total int, _ error) {
	x.account.Charge(len(p))
	defer x.account.Release(len(p))
	defer x.account.Writing.End()
	for step := range slices.Chunk(p, writeStep) {
		x.extend()
		x.account.Writing.Begin()
		n, err := x.ResponseWriter.Write(step)
		if total += n; err != nil {
			return total, err
		}
	}
	return total, nil
}

// A meteredBody takes memory from the budget as it is read.
type meteredBody struct {
	io.ReadCloser
	ctx      context.Context
	account  *limits.Account
	expected int64 // bytes not yet paid for; negative if unknown
	paid     int   // bytes paid for and not yet read
}

func (b *meteredBody) Read(p []byte) (int, error) {
	if b.paid == 0 {
		step := int64(readStep)
		if b.expected >= 0 {
			step = min(step, b.expected+1) // one more, to see the end
		}
		b.expected -= step
		b.account.Reading.End()
		if err := b.account.Take(b.ctx, bodyCopies*int(step), bodyCopies*int(min(max(b.expected, 0), 1<<28))); err != nil {
			return 0, err
		}
		b.account.Reading.Begin()
		b.paid = int(step)
	}
	n, err := b.ReadCloser.Read(p[:min(len(p), b.paid)])
	b.paid -= n
	if err != nil {
		b.account.Reading.End()
	}
	return n, err
}
