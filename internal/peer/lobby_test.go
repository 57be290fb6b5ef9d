package peer

import (
	"net"
	"testing"
)

// visitor is a connection that has only an origin.
type visitor struct {
	net.Conn
	host   byte
	closed bool
}

func (v *visitor) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(10, 0, 0, v.host)} }

func (v *visitor) Close() error {
	v.closed = true
	return nil
}

func TestFloodDisplacesOnlyItself(t *testing.T) {
	l := lobby{capacity: 4}
	slowPeer := &visitor{host: 1}
	l.enter(slowPeer)
	flood := make([]*visitor, 100)
	for i := range flood {
		flood[i] = &visitor{host: 2}
		l.enter(flood[i])
	}
	if slowPeer.closed || !l.leave(slowPeer) {
		t.Error("the peer lost its place to another host's flood")
	}
	for i, v := range flood {
		if want := i >= len(flood)-3; l.leave(v) != want || v.closed == want {
			t.Errorf("connection %d: closed is %t, want %t", i, v.closed, !want)
		}
	}
}
