package listener

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"time"
)

// proxyTimeout bounds the wait for the rest of a PROXY header that has begun.
const proxyTimeout = 10 * time.Second

type connState int

const (
	gone      connState = iota
	admitted            // counted in the total
	placed              // and under its address
	lingering           // refused
)

// A Conn is a client's connection. It embeds the socket so that [net.Buffers]
// reaches writev.
type Conn struct {
	*net.TCPConn
	listener *Listener

	identify sync.Once
	client   netip.AddrPort
	peeked   []byte
	failure  error
	refusal  error

	// Guarded by the listener's mutex.
	state  connState
	expiry *time.Timer
}

// Identify reads the PROXY header, if there is to be one, and applies the limit
// for the client's address. After an error the connection is of no use. The
// methods that need it call it.
func (c *Conn) Identify() error {
	c.identify.Do(func() {
		if c.listener.config.Proxy != NoProxy {
			c.failure = c.readProxyHeader()
		}
		if c.failure == nil && !c.listener.place(c) {
			c.failure = c.refusal
		}
	})
	return c.failure
}

// Refusal returns the reason if the connection is over a limit. It then stays
// open only for a moment.
func (c *Conn) Refusal() error {
	_ = c.Identify()
	return c.refusal
}

// Client returns the client's address.
func (c *Conn) Client() netip.AddrPort {
	_ = c.Identify()
	return c.client
}

// RemoteAddr implements [net.Conn].
func (c *Conn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(c.Client()) }

// Read implements [net.Conn].
func (c *Conn) Read(p []byte) (int, error) {
	if err := c.Identify(); err != nil {
		return 0, err
	}
	if len(c.peeked) > 0 {
		n := copy(p, c.peeked)
		c.peeked = c.peeked[n:]
		return n, nil
	}
	return c.TCPConn.Read(p)
}

// Close implements [net.Conn].
func (c *Conn) Close() error {
	c.listener.forget(c)
	return c.TCPConn.Close()
}

func (c *Conn) readProxyHeader() error {
	// AWS's balancer sends the header only with the client's first bytes, so until
	// then this is an idle client, and Config.MaxSilence applies.
	first := make([]byte, 1)
	if _, err := io.ReadFull(c.TCPConn, first); err != nil {
		return err
	}
	_ = c.SetReadDeadline(time.Now().Add(proxyTimeout))
	defer func() { _ = c.SetReadDeadline(time.Time{}) }()

	var client netip.AddrPort
	err := errNoProxyHeader
	switch {
	case first[0] == ProxySignature[0]:
		client, err = parseProxyHeader(io.MultiReader(bytes.NewReader(first), c.TCPConn))
	case c.listener.config.Proxy == ProxyOptional:
		c.peeked = first
		return nil
	}
	if err != nil && !errors.Is(err, net.ErrClosed) {
		c.listener.config.Logger.Warn("closed a connection", "client", c.client, "reason", err)
	}
	if client.IsValid() {
		c.client = client
	}
	return err
}
