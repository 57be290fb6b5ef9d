package peer

import (
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"sync"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
)

// limits bound what a party can hold before it has proved itself.
type limits struct {
	handshakes    int           // incoming, at once
	handshakeTime time.Duration // from connection to Accept, and for a whole Dial
}

var defaultLimits = limits{handshakes: 256, handshakeTime: 5 * time.Second}

// acceptPause lets a shortage of file descriptors pass without spinning.
const acceptPause = 50 * time.Millisecond

// keepAlive ends an idle link to a vanished machine in about ten seconds.
var keepAlive = net.KeepAliveConfig{Enable: true, Idle: 4 * time.Second, Interval: 2 * time.Second, Count: 3}

// A Network is one frontend's end of the links between frontends.
// It is safe for concurrent use.
type Network struct {
	addr          string
	tls           *tls.Config
	listener      net.Listener
	handshakeTime time.Duration
	lobby         lobby
	admitted      chan link

	closed  <-chan struct{}
	stop    context.CancelFunc
	workers sync.WaitGroup
}

// Listen opens the peer port on listenAddr, with the key in b, which it creates
// if there is none. A non-empty advertise, "host" or "host:port", replaces the
// address that Addr reports. The context bounds only the call.
func Listen(ctx context.Context, b bucket.Bucket, listenAddr, advertise string) (*Network, error) {
	return listen(ctx, b, listenAddr, advertise, defaultLimits)
}

func listen(ctx context.Context, b bucket.Bucket, listenAddr, advertise string, bounds limits) (_ *Network, err error) {
	listener, err := (&net.ListenConfig{KeepAliveConfig: keepAlive}).Listen(ctx, "tcp", listenAddr)
	if err != nil {
		return nil, fmt.Errorf("open the peer port: %w", err)
	}
	defer func() {
		if err != nil {
			_ = listener.Close()
		}
	}()
	addr, err := publishedAddress(addrPort(listener.Addr()), advertise)
	if err != nil {
		return nil, err
	}
	secret, err := loadSecret(ctx, b)
	if err != nil {
		return nil, err
	}
	config, err := newTLSConfig(secret)
	if err != nil {
		return nil, err
	}

	life, stop := context.WithCancel(context.WithoutCancel(ctx))
	n := &Network{
		addr:          addr,
		tls:           config,
		listener:      listener,
		handshakeTime: bounds.handshakeTime,
		lobby:         lobby{capacity: bounds.handshakes},
		admitted:      make(chan link),
		closed:        life.Done(),
		stop:          stop,
	}
	n.workers.Go(func() { n.serve(life) })
	return n, nil
}

// Addr returns the address at which other frontends reach this one.
func (n *Network) Addr() string { return n.addr }

// Dial connects to the frontend at addr, which must prove that it holds the
// store's key. The context bounds only the call.
func (n *Network) Dial(ctx context.Context, addr string) (io.ReadWriteCloser, error) {
	ctx, cancel := context.WithTimeout(ctx, n.handshakeTime)
	defer cancel()
	conn, err := (&net.Dialer{KeepAliveConfig: keepAlive}).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("reach the frontend at %s: %w", addr, err)
	}
	secured := tls.Client(conn, n.tls)
	if err := secured.HandshakeContext(ctx); err != nil {
		_ = conn.Close()
		return nil, fmt.Errorf("authenticate the frontend at %s: %w", addr, err)
	}
	return link{secured}, nil
}

// Accept returns the next connection from a frontend that has proved itself.
// It fails only when ctx ends, or with [net.ErrClosed] after Close.
func (n *Network) Accept(ctx context.Context) (io.ReadWriteCloser, error) {
	select {
	case peer := <-n.admitted:
		return peer, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	case <-n.closed:
		return nil, net.ErrClosed
	}
}

// Close closes the port and ends incoming handshakes. Connections that Dial
// and Accept have returned stay open: their callers own them.
func (n *Network) Close() error {
	n.stop()
	err := n.listener.Close()
	n.workers.Wait()
	return err
}

func (n *Network) serve(ctx context.Context) {
	for ctx.Err() == nil {
		conn, err := n.listener.Accept()
		if err != nil {
			select {
			case <-time.After(acceptPause):
			case <-ctx.Done():
			}
			continue
		}
		n.lobby.enter(conn)
		n.workers.Go(func() {
			if !n.admit(ctx, conn) {
				_ = conn.Close()
			}
		})
	}
}

// admit reports whether conn proved itself, and was handed to Accept, in time.
func (n *Network) admit(ctx context.Context, conn net.Conn) bool {
	ctx, cancel := context.WithTimeout(ctx, n.handshakeTime)
	defer cancel()
	secured := tls.Server(conn, n.tls)
	err := secured.HandshakeContext(ctx)
	if kept := n.lobby.leave(conn); !kept || err != nil {
		return false
	}
	select {
	case n.admitted <- link{secured}:
		return true
	case <-ctx.Done():
		return false
	}
}

// A link is an authenticated connection.
type link struct{ *tls.Conn }

// Close never blocks. TLS's own Close would spend up to five seconds trying to
// say goodbye to a stalled peer, which is when a link most needs closing.
func (l link) Close() error { return l.NetConn().Close() }
