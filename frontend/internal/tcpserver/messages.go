package tcpserver

import (
	"time"

	"github.com/cxstore/cxstore/frontend/internal/auth"
	"github.com/cxstore/cxstore/internal/wire"
)

const (
	maxPlainBody = 64 << 10 // of a request that carries no payload
	maxSignIn    = 8 << 10  // of a HELLO from a client that has no access yet
	// maxSkipped is the longest body that is passed over to keep a connection open.
	// A longer one is taken for garbage.
	maxSkipped = 4 * wire.MaxBody

	unknownName = "UNKNOWN"
)

// A message is one type of request. Its handler either sees to the reply or
// returns the refusal. The body is valid only until the handler waits for a read.
type message struct {
	needs   auth.Access // submit asks more of a write that destroys
	maxBody uint32
	handle  func(w *worker, req *request, body []byte) error
}

var messages map[wire.Type]message

// The table cannot be a plain initializer, because handlers lead back to it.
func init() {
	messages = map[wire.Type]message{
		wire.TypeHello:       {auth.None, maxPlainBody, (*worker).hello},
		wire.TypePing:        {auth.Read, maxPlainBody, (*worker).ping},
		wire.TypeStatus:      {auth.Read, maxPlainBody, (*worker).status},
		wire.TypeGetHead:     {auth.Read, maxPlainBody, (*worker).getHead},
		wire.TypeGetLast:     {auth.Read, maxPlainBody, (*worker).getLast},
		wire.TypeGetBefore:   {auth.Read, maxPlainBody, (*worker).getBefore},
		wire.TypeGetRange:    {auth.Read, maxPlainBody, (*worker).getRange},
		wire.TypeGetAfter:    {auth.Read, maxPlainBody, (*worker).getAfter},
		wire.TypeGetContext:  {auth.Read, maxPlainBody, (*worker).getContext},
		wire.TypeList:        {auth.Read, maxPlainBody, (*worker).list},
		wire.TypeGetBlob:     {auth.Read, maxPlainBody, (*worker).getBlob},
		wire.TypeSubscribe:   {auth.Read, maxPlainBody, (*worker).subscribe},
		wire.TypeUnsubscribe: {auth.Read, maxPlainBody, (*worker).unsubscribe},
		wire.TypeCreate:      {auth.Write, maxPlainBody, (*worker).create},
		wire.TypeFork:        {auth.Write, maxPlainBody, (*worker).create},
		wire.TypeAttachFS:    {auth.Write, maxPlainBody, (*worker).attachFS},
		wire.TypeAppendTurn:  {auth.Write, wire.MaxBody, (*worker).appendTurn},
		wire.TypeBatch:       {auth.Write, wire.MaxBody, (*worker).appendBatch},
		wire.TypeCommit:      {auth.Write, wire.MaxBody, (*worker).commit},
		wire.TypeRedact:      {auth.Write, wire.MaxBody, (*worker).redact},
		wire.TypePutBlob:     {auth.Write, wire.MaxBody, (*worker).putBlob},
		wire.TypeStream:      {auth.Write, wire.MaxBody, (*worker).streamStep},
	}
}

// A request is a frame that has yet to be answered.
type request struct {
	wire.Header
	start    time.Time
	held     int    // bytes of the budget, until the answer
	ownsBody bool   // the body is not in the input's buffer
	inOrder  bool   // the client tells the reply by its place, as CXDB's clients do
	clipped  string // the warning, if a turn that it writes has too much metadata
}

func (r *request) take(c *conn, n, rest int) error {
	err := c.account.Take(c.ctx, n, rest)
	if err == nil {
		r.held += n
	}
	return err
}

func (r *request) release(c *conn) {
	c.account.Release(r.held)
	r.held = 0
}

// serveNext reads one frame and starts or finishes its answer. After an error
// the connection takes no more requests.
func (w *worker) serveNext() error {
	w.awaitRoom()
	header, err := w.in.header()
	if err != nil {
		return err
	}
	w.multiplexed = w.multiplexed || header.Extended()
	req := &request{Header: header, inOrder: !w.multiplexed}
	w.trace("request", header)

	m, refusal := w.admit(header)
	if refusal != nil {
		return w.refuseUnread(req, refusal)
	}
	body, refusal, err := w.in.body(req)
	if err != nil {
		return err
	}
	req.start = time.Now()
	if refusal == nil {
		body, refusal = wire.CheckCRC(header, body)
	}
	if refusal == nil {
		refusal = m.handle(w, req, body)
	}
	if refusal != nil {
		w.refuse(req, refusal)
	}
	return nil
}

// admit decides what it can from the header, before any memory is spent.
func (c *conn) admit(header wire.Header) (message, error) {
	m, known := messages[header.Type]
	if !known {
		m = message{needs: auth.Read, maxBody: wire.MaxBody}
	}
	access := c.grant.Access()
	if access == auth.None {
		m.maxBody = maxSignIn
	}
	if err := c.socket.Refusal(); err != nil {
		return m, err
	}
	if err := access.Allows(m.needs); err != nil {
		return m, err
	}
	if header.Len > m.maxBody {
		return m, wire.Errorf(413, "the %v frame has %d bytes; the limit is %d", header.Type, header.Len, m.maxBody)
	}
	if !known {
		return m, wire.Errorf(400, "message %v is unknown", header.Type)
	}
	if c.session == nil && header.Type != wire.TypeHello {
		c.announce()
	}
	return m, c.server.Rates.Allow(c.socket.Client().Addr())
}

// refuseUnread answers at once, and then passes over the body.
func (w *worker) refuseUnread(req *request, refusal error) error {
	size := int64(req.Len)
	req.start = time.Now()
	w.refuse(req, refusal)
	if size > maxSkipped || w.socket.Refusal() != nil {
		return errFramingLost
	}
	if !w.in.has(size) {
		w.flush()
	}
	return w.in.skip(size)
}

func (c *conn) trace(event string, h wire.Header) {
	if logger := c.server.Trace; logger != nil {
		logger.Info(event, "client", c.socket.Client(), "type", h.Type.String(), "id", h.ID, "flags", uint16(h.Flags), "len", h.Len)
	}
}
