// Package client is the Go client of cxstore.
//
// A [Client] is safe for concurrent use, and one is enough for a program: it
// sends all requests over one connection without waiting for each other's
// replies. When its frontend dies, stalls or answers 503, it connects again and
// repeats what was unanswered. Every append and commit carries an idempotency
// key, so a repeat never stores a turn twice.
package client

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cxstore/cxstore/internal/wire"
)

// Options configure a Client. The zero value suits a local server.
type Options struct {
	// Tag names the program. It is stored with each context that the client creates.
	Tag string
	// Token is presented to a server that requires one.
	Token string
	// TLS, if not nil, secures the connections.
	TLS *tls.Config
	// RetryFor is how long a call goes on trying after its first failure.
	// Zero means 30 seconds; a negative value turns retries off.
	RetryFor time.Duration
	// CompressReplies asks for payloads to travel compressed, which pays on a slow network.
	CompressReplies bool
	// Logger gets the server's warnings about writes that succeeded, such as that a
	// turn's metadata is over its limit. If it is nil, [slog.Default] does.
	Logger *slog.Logger
}

const (
	defaultRetryFor = 30 * time.Second
	dialTimeout     = 5 * time.Second
)

// Client is a connection to a store, renewed as needed.
type Client struct {
	addrs    []string
	nextAddr atomic.Uint32
	options  Options
	patience time.Duration // see conn.Read

	life     context.Context // ends at Close
	end      context.CancelFunc
	starting sync.Mutex // orders running.Go before running.Wait
	running  sync.WaitGroup

	shared   atomic.Pointer[conn]
	dialing  chan struct{} // a lock that a caller can give up waiting for; it guards what follows
	dialErr  error
	dialedAt time.Time
}

// Dial connects to the frontend or load balancer at addr, a host and port, or
// to the first that answers of several, separated by commas. It tries each
// once, so that a wrong address or token is reported at once. ctx governs only
// this first connection.
func Dial(ctx context.Context, addr string, options Options) (*Client, error) {
	return dial(ctx, addr, options, defaultPatience)
}

func dial(ctx context.Context, addrs string, options Options, patience time.Duration) (*Client, error) {
	if options.RetryFor == 0 {
		options.RetryFor = defaultRetryFor
	}
	if len(options.Tag) > wire.MaxTagLen {
		return nil, fmt.Errorf("the tag is %d bytes long; the limit is %d", len(options.Tag), wire.MaxTagLen)
	}
	c := &Client{options: options, patience: patience, dialing: make(chan struct{}, 1)}
	for addr := range strings.SplitSeq(addrs, ",") {
		addr = strings.TrimSpace(addr)
		if _, port, err := net.SplitHostPort(addr); err != nil || port == "" || strings.Contains(addr, "/") {
			return nil, fmt.Errorf("the address %q is not a host and port, such as 127.0.0.1:9009", addr)
		}
		c.addrs = append(c.addrs, addr)
	}
	c.life, c.end = context.WithCancel(context.Background())
	if _, err := c.sharedConn(ctx); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

// Close ends all calls, subscriptions and streams, which fail with [ErrClosed].
func (c *Client) Close() error {
	c.starting.Lock()
	c.end()
	c.starting.Unlock()
	c.running.Wait()
	return nil
}

// sharedConn returns the connection that calls share, dialling if it has failed.
func (c *Client) sharedConn(ctx context.Context) (*conn, error) {
	if cn := c.shared.Load(); cn.usable() {
		return cn, nil
	}
	select {
	case c.dialing <- struct{}{}:
		defer func() { <-c.dialing }()
	case <-ctx.Done():
		return nil, ctx.Err()
	}
	if cn := c.shared.Load(); cn.usable() {
		return cn, nil
	}
	if c.dialErr != nil && time.Since(c.dialedAt) < firstPause {
		return nil, c.dialErr // one attempt speaks for all who waited on it
	}
	cn, err := c.connect(ctx)
	if ctx.Err() == nil {
		c.dialErr, c.dialedAt = err, time.Now()
	}
	c.shared.Store(cn)
	return cn, err
}

// connect tries each address once, starting after the one that it tried last.
func (c *Client) connect(ctx context.Context) (*conn, error) {
	var failures []error
	first := int(c.nextAddr.Load())
	for i := range c.addrs {
		at := (first + i) % len(c.addrs)
		c.nextAddr.Store(uint32(at + 1))
		cn, err := c.connectTo(ctx, c.addrs[at])
		switch {
		case err == nil:
			return cn, nil
		case c.life.Err() != nil:
			return nil, ErrClosed
		case ctx.Err() != nil:
			return nil, ctx.Err()
		}
		failures = append(failures, fmt.Errorf("connect to %s: %w", c.addrs[at], err))
	}
	return nil, errors.Join(failures...)
}

func (c *Client) connectTo(ctx context.Context, addr string) (*conn, error) {
	ctx, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	defer context.AfterFunc(c.life, cancel)()

	dial := new(net.Dialer).DialContext
	if c.options.TLS != nil {
		dial = (&tls.Dialer{Config: c.options.TLS}).DialContext
	}
	socket, err := dial(ctx, "tcp", addr)
	if err != nil {
		return nil, dialFailure(err)
	}
	cn := newConn(c.life, socket, c.patience, c.options.Logger)
	if err := c.start(cn); err != nil {
		return nil, errors.Join(err, socket.Close())
	}
	if err := c.greet(ctx, cn); err != nil {
		cn.fail(err)
		return nil, err
	}
	return cn, nil
}

func dialFailure(err error) error {
	if _, untrusted := errors.AsType[*tls.CertificateVerificationError](err); untrusted {
		return err // no retry will help
	}
	if errors.Is(err, context.DeadlineExceeded) || errors.Is(err, os.ErrDeadlineExceeded) {
		return linkError{fmt.Errorf("no answer in %v", dialTimeout)} // not wrapped, lest it pass for the caller's deadline
	}
	if op, ok := errors.AsType[*net.OpError](err); ok {
		err = op.Err // without the address, which the caller names
	}
	return linkError{err}
}

func (c *Client) start(cn *conn) error {
	c.starting.Lock()
	defer c.starting.Unlock()
	if c.life.Err() != nil {
		return ErrClosed
	}
	c.running.Go(cn.run)
	return nil
}

func (c *Client) greet(ctx context.Context, cn *conn) error {
	hello := wire.Hello{Version: wire.Version, Tag: c.options.Tag}
	if c.options.Token != "" {
		metadata, err := json.Marshal(map[string]string{"token": c.options.Token})
		if err != nil {
			return err
		}
		hello.Metadata = metadata
	}
	_, err := cn.call(ctx, request{kind: wire.TypeHello, body: hello})
	if _, refused := errors.AsType[*Error](err); err == nil || refused {
		return err
	}
	// The cause is only quoted: dialTimeout must not pass for the caller's deadline.
	return linkError{fmt.Errorf("no answer to HELLO (%s); check that this is the protocol's port, and whether it needs TLS", err.Error())}
}
