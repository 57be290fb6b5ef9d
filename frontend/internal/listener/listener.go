// Package listener accepts connections for either port. It learns each client's
// address, through a load balancer too, and bounds how many connections are open.
package listener

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/cxstore/cxstore/frontend/internal/limits"
)

const (
	// A few connections over a limit are let in for a moment, to be told why they
	// are refused, or to check the server's health. The rest are closed at once.
	maxRefused      = 128
	refusedLifetime = 2 * time.Second
)

// keepAlive stays far below the 350 s after which load balancers drop idle flows.
var keepAlive = net.KeepAliveConfig{Enable: true, Idle: 30 * time.Second, Interval: 15 * time.Second, Count: 6}

// ErrNotLoopback means that an address can be reached from other machines.
var ErrNotLoopback = errors.New("not a loopback address")

// A Proxy tells whether connections start with a PROXY protocol v2 header.
type Proxy int

// The choices of Proxy.
const (
	NoProxy Proxy = iota
	ProxyOptional
	ProxyRequired
)

// Config describes one port.
type Config struct {
	Addr  string
	Proxy Proxy
	// MaxSilence bounds the wait for a PROXY header to begin. It is unlimited if 0.
	MaxSilence time.Duration
	// LoopbackOnly refuses any other Addr, with ErrNotLoopback.
	LoopbackOnly bool
	// MaxConnections is unlimited if 0.
	MaxConnections int
	// MaxPerAddress, if 0, is half of MaxConnections, and all of it for loopback.
	MaxPerAddress int
	Logger        *slog.Logger
}

// A Listener is a [net.Listener] whose connections are each a [*Conn].
type Listener struct {
	*net.TCPListener
	config  Config
	refused atomic.Uint64

	mu        sync.Mutex
	admitted  int
	lingering int // refused and still open
	byAddress map[netip.Addr]int
}

// Listen opens a port.
func Listen(ctx context.Context, config Config) (*Listener, error) {
	options := net.ListenConfig{KeepAliveConfig: keepAlive}
	// This sees the address once names are resolved, and before it is bound.
	options.Control = func(_, address string, _ syscall.RawConn) error {
		if resolved, _ := netip.ParseAddrPort(address); config.LoopbackOnly && !resolved.Addr().IsLoopback() {
			return ErrNotLoopback
		}
		return nil
	}
	socket, err := options.Listen(ctx, "tcp", config.Addr)
	if err != nil {
		return nil, err
	}
	tcp, _ := socket.(*net.TCPListener)
	return &Listener{TCPListener: tcp, config: config, byAddress: make(map[netip.Addr]int)}, nil
}

// Name returns the address as host:port. A wildcard host stays as it was given.
func (l *Listener) Name() string {
	bound := addrPort(l.Addr())
	if host, _, _ := net.SplitHostPort(l.config.Addr); bound.Addr().IsUnspecified() && !strings.Contains(host, ":") {
		bound = netip.AddrPortFrom(netip.IPv4Unspecified(), bound.Port())
	}
	return bound.String()
}

// Loopback reports whether only this machine can connect.
func (l *Listener) Loopback() bool { return addrPort(l.Addr()).Addr().IsLoopback() }

// Open returns the number of admitted connections that are open.
func (l *Listener) Open() int {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.admitted
}

// Refused returns the number of connections refused since the start.
func (l *Listener) Refused() uint64 { return l.refused.Load() }

// Accept implements [net.Listener].
func (l *Listener) Accept() (net.Conn, error) {
	conn, err := l.Next()
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// Next returns the next connection. It never waits for a client's bytes.
func (l *Listener) Next() (*Conn, error) {
	for {
		socket, err := l.AcceptTCP()
		if err != nil {
			return nil, err
		}
		if l.config.Proxy != NoProxy && l.config.MaxSilence > 0 {
			_ = socket.SetReadDeadline(time.Now().Add(l.config.MaxSilence))
		}
		conn := &Conn{TCPConn: socket, listener: l, client: addrPort(socket.RemoteAddr())}
		if l.admit(conn) {
			return conn, nil
		}
		_ = socket.Close()
	}
}

// admit applies the total limit, and reports whether the connection may stay.
func (l *Listener) admit(c *Conn) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if limit := l.config.MaxConnections; limit > 0 && l.admitted >= limit {
		return l.refuse(c, fmt.Errorf("%w: it has %d connections, the most that --max-connections allows", limits.ErrOverloaded, limit))
	}
	l.admitted++
	c.state = admitted
	return true
}

// place applies the limit for the client's address, once that is known.
func (l *Listener) place(c *Conn) bool {
	owner, limit := limits.Owner(c.client.Addr()), l.config.MaxPerAddress
	if limit == 0 && !owner.IsLoopback() {
		limit = (l.config.MaxConnections + 1) / 2
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if c.state != admitted {
		return true
	}
	if limit > 0 && l.byAddress[owner] >= limit {
		l.admitted--
		return l.refuse(c, fmt.Errorf("%w: this address has %d connections, the most that --max-connections-per-address allows", limits.ErrOverloaded, limit))
	}
	l.byAddress[owner]++
	c.state = placed
	return true
}

func (l *Listener) refuse(c *Conn, reason error) (mayLinger bool) {
	l.refused.Add(1)
	l.config.Logger.Warn("refused a connection", "client", c.client, "reason", reason)
	c.refusal, c.state = reason, gone
	if l.lingering >= maxRefused {
		return false
	}
	l.lingering++
	c.state = lingering
	c.expiry = time.AfterFunc(refusedLifetime, func() { _ = c.Close() })
	return true
}

func (l *Listener) forget(c *Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	switch c.state {
	case placed:
		owner := limits.Owner(c.client.Addr())
		if l.byAddress[owner]--; l.byAddress[owner] == 0 {
			delete(l.byAddress, owner)
		}
		l.admitted--
	case admitted:
		l.admitted--
	case lingering:
		l.lingering--
		c.expiry.Stop()
	case gone:
	}
	c.state = gone
}

func addrPort(addr net.Addr) netip.AddrPort {
	tcp, _ := addr.(*net.TCPAddr)
	return netip.AddrPortFrom(tcp.AddrPort().Addr().Unmap(), tcp.AddrPort().Port())
}
