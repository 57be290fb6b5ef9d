package peer

import (
	"net"
	"net/netip"
	"slices"
	"sync"
)

// A lobby bounds the connections that have not yet proved themselves.
//
// Refusing newcomers when it is full would let idle strangers lock peers out.
// So it turns out the longest-waiting guest of the host that has the most: a
// flood displaces only itself, and a peer needs its place for one round trip.
type lobby struct {
	capacity int

	mu     sync.Mutex
	guests []guest // oldest first
}

type guest struct {
	conn net.Conn
	host netip.Addr
}

// enter adds conn, and closes another connection if there is no room.
func (l *lobby) enter(conn net.Conn) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.guests = append(l.guests, guest{conn, addrPort(conn.RemoteAddr()).Addr()})
	if len(l.guests) > l.capacity {
		i := l.oldestOfBusiestHost()
		_ = l.guests[i].conn.Close()
		l.guests = slices.Delete(l.guests, i, i+1)
	}
}

// leave removes conn, and reports whether it had kept its place.
func (l *lobby) leave(conn net.Conn) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	before := len(l.guests)
	l.guests = slices.DeleteFunc(l.guests, func(g guest) bool { return g.conn == conn })
	return len(l.guests) < before
}

func (l *lobby) oldestOfBusiestHost() int {
	counts := make(map[netip.Addr]int)
	most := 0
	for _, g := range l.guests {
		counts[g.host]++
		most = max(most, counts[g.host])
	}
	return slices.IndexFunc(l.guests, func(g guest) bool { return counts[g.host] == most })
}

func addrPort(addr net.Addr) netip.AddrPort {
	tcp, _ := addr.(*net.TCPAddr)
	return tcp.AddrPort()
}
