package turnlog

import (
	"bytes"
	"context"
	"errors"
	"io"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

// A node is its own Network. Its streams behave as TCP's do: in order, with a
// delay and a window. A partition holds bytes back, and delivers them if it heals.

const streamWindow = 64 // writes in flight

var errRefused = errors.New("connection refused")

func (n *node) Addr() string { return n.name }

func (n *node) Accept(ctx context.Context) (io.ReadWriteCloser, error) {
	select {
	case conn := <-n.incoming:
		return conn, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (n *node) Dial(ctx context.Context, addr string) (io.ReadWriteCloser, error) {
	c := n.cluster
	peer := c.named(addr)
	if !wait.Sleep(ctx, c.delay(time.Millisecond, n.name, addr)) || !c.changed.Until(ctx, func() bool { return n.reaches(peer) }) {
		return nil, ctx.Err()
	}
	if peer.dead.Load() || n.refusing.Load() || peer.refusing.Load() {
		return nil, errRefused
	}
	near, far := newStream(n), newStream(peer)
	near.other, far.other = far, near
	select {
	case peer.incoming <- far:
		return near, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (n *node) reaches(peer *node) bool {
	return n.awake() && !n.isolated.Load() && !peer.isolated.Load()
}

// A stream is one end of a connection.
type stream struct {
	owner   *node
	other   *stream
	open    context.Context
	close   context.CancelFunc
	packets chan packet // for this end
	unread  []byte
}

type packet struct {
	data []byte
	due  time.Time
}

func newStream(owner *node) *stream {
	s := &stream{owner: owner, packets: make(chan packet, streamWindow)}
	owner.mu.Lock()
	defer owner.mu.Unlock()
	s.open, s.close = context.WithCancel(owner.connected)
	return s
}

// resetLinks breaks this node's end of each connection. What it has sent still arrives.
func (n *node) resetLinks() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.disconnect()
	n.connected, n.disconnect = context.WithCancel(background)
}

func (s *stream) Close() error {
	s.close()
	return nil
}

func (s *stream) Write(data []byte) (int, error) {
	c := s.owner.cluster
	if s.open.Err() != nil || !c.changed.Until(s.open, s.owner.awake) {
		return 0, io.ErrClosedPipe
	}
	delay := c.delay(time.Millisecond, s.owner.name, s.other.owner.name) + time.Duration(s.owner.lag.Load())
	select {
	case s.other.packets <- packet{bytes.Clone(data), time.Now().Add(delay)}:
		return len(data), nil
	case <-s.open.Done():
		return 0, io.ErrClosedPipe
	}
}

func (s *stream) Read(into []byte) (int, error) {
	if len(s.unread) == 0 {
		p, sender := s.nextPacket(), s.other.owner
		// A paused process cannot close its sockets.
		arrived := func() bool { return s.owner.reaches(sender) && (p.data != nil || sender.awake()) }
		if !wait.Sleep(s.open, time.Until(p.due)) || !s.owner.cluster.changed.Until(s.open, arrived) || s.open.Err() != nil {
			return 0, io.ErrClosedPipe
		}
		if s.unread = p.data; p.data == nil {
			return 0, io.EOF
		}
	}
	count := copy(into, s.unread)
	s.unread = s.unread[count:]
	return count, nil
}

// nextPacket returns one with no data at the end of the stream.
func (s *stream) nextPacket() packet {
	select {
	case p := <-s.packets:
		return p
	case <-s.open.Done():
	case <-s.other.open.Done():
		if len(s.packets) > 0 {
			return <-s.packets
		}
	}
	return packet{due: time.Now().Add(time.Millisecond)}
}
