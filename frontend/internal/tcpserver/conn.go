package tcpserver

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"sync"
	"syscall"
	"time"

	"github.com/cxstore/cxstore/frontend/internal/auth"
	"github.com/cxstore/cxstore/frontend/internal/limits"
	"github.com/cxstore/cxstore/frontend/internal/listener"
	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/turnlog"
)

const (
	handshakeTimeout = 10 * time.Second
	lingerTimeout    = 250 * time.Millisecond
)

// Why a connection takes no more requests, besides the socket's own errors.
var (
	errStopping    = errors.New("the server is stopping")
	errFramingLost = errors.New("the framing is lost")
)

// A conn is one client's connection.
type conn struct {
	server  *Server
	socket  *listener.Conn
	stream  net.Conn // the socket, or TLS over it
	account *limits.Account

	ctx    context.Context // ends when replies can no longer be sent
	cancel context.CancelFunc
	// work counts the goroutines other than the one that reads.
	work sync.WaitGroup

	// These belong to the goroutine that reads.
	in      input
	grant   auth.Grant
	tag     string
	session *turnlog.Session // nil until a request has been let in
	decoded wire.AppendTurn  // reused, to keep the type id's string
	// multiplexed is set by the first request that CXDB would not know.
	multiplexed bool

	queue         queue
	slow          slowReads
	sender        sender
	longReply     chan struct{} // admits one at a time
	subscriptions subscriptions
	streams       streams
}

func newConn(s *Server, socket *listener.Conn) *conn {
	c := &conn{server: s, socket: socket, stream: socket, grant: s.Tokens.Grant(""), longReply: make(chan struct{}, 1)}
	c.ctx, c.cancel = context.WithCancel(context.Background())
	c.account = s.Budget.Open(func() { c.cut(limits.ErrEvicted) })
	c.in.conn = c
	c.queue.shrunk.L = &c.queue.mu
	return c
}

func (c *conn) start() {
	err := c.socket.Identify()
	if err == nil && c.server.TLS != nil {
		err = c.handshake()
	}
	if err != nil {
		c.finish(err)
		return
	}
	if c.grant.Access() == auth.None {
		c.in.signInBy = time.Now().Add(c.server.FrameTimeout)
	}
	// A new goroutine leaves behind the deep stack of a TLS handshake.
	go c.read()
}

func (c *conn) handshake() error {
	secure := tls.Server(c.socket, c.server.TLS)
	ctx, cancel := context.WithTimeout(c.ctx, handshakeTimeout)
	defer cancel()
	err := secure.HandshakeContext(ctx)
	if _, plain := errors.AsType[tls.RecordHeaderError](err); plain {
		return mistake("it does not speak TLS, which --tls-cert requires; turn TLS on in the client")
	}
	// A load balancer's TCP check hangs up here, which is no mistake.
	if err != nil && !errors.Is(err, io.EOF) && !errors.Is(err, syscall.ECONNRESET) {
		return mistake("the TLS handshake failed: " + err.Error())
	}
	c.stream = secure
	return err
}

// read answers requests until the connection ends or another goroutine takes over.
func (c *conn) read() {
	w := &worker{conn: c, successor: func() { go c.read() }}
	for {
		if !c.in.hasFrame() || w.out.size() >= flushSize {
			w.flush()
		}
		err := w.serveNext()
		if w.relieved {
			w.retire()
			return
		}
		if err != nil {
			w.flush()
			c.finish(err)
			return
		}
	}
}

// finish answers what is in flight, if anyone is there to hear it, and closes.
func (c *conn) finish(cause error) {
	c.in.dropBuffer()
	_, mistaken := errors.AsType[mistake](cause)
	if mistaken {
		c.logClosing(cause)
	}
	orderly := mistaken || errors.Is(cause, io.EOF) || errors.Is(cause, errStopping) || errors.Is(cause, errFramingLost)
	if !orderly {
		c.cut(nil)
	}
	c.subscriptions.cancelAll(errStopping)
	c.work.Wait()
	c.abandonStreams()
	if c.session != nil {
		c.session.Close()
	}
	c.account.Close()
	if orderly {
		c.linger()
	}
	c.cut(nil)
	c.server.forget(c)
}

// linger waits a moment for the client to close first. Closing a socket that has
// unread bytes resets it, which can destroy replies that are still on their way.
func (c *conn) linger() {
	if secure, ok := c.stream.(*tls.Conn); ok {
		_ = secure.CloseWrite()
	}
	_ = c.socket.CloseWrite()
	_ = c.socket.SetReadDeadline(time.Now().Add(lingerTimeout))
	for {
		if _, err := c.socket.TCPConn.Read(c.in.small[:]); err != nil {
			return
		}
	}
}

// cut ends the connection at once, and logs the reason if there is one.
func (c *conn) cut(reason error) {
	first := c.ctx.Err() == nil
	c.cancel()
	_ = c.socket.Close()
	if first && reason != nil {
		c.logClosing(reason)
	}
}

func (c *conn) logClosing(reason error) {
	c.server.Logger.Warn("closed a connection", "client", c.socket.Client(), "reason", reason)
}

// A mistake is a client's reason for being closed on, which is worth a log line.
type mistake string

func (m mistake) Error() string { return string(m) }

func timedOut(err error) bool { return errors.Is(err, os.ErrDeadlineExceeded) }

func tooSlow(what, flag string, limit time.Duration) mistake {
	return mistake(fmt.Sprintf("it did not %s within %v (%s)", what, limit, flag))
}
