package frontend_test

import (
	"bytes"
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/frontend"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/wire"
)

// multiplex lets the connection's replies overtake each other.
func (c *conn) multiplex() *conn {
	c.t.Helper()
	c.wantStatus(c.ping(), 0)
	return c
}

func traced(c *frontend.Config) { c.TraceProtocol = true }

// awaitTaken returns once a traced server has taken up all that c has sent. It
// adds a request of CXDB's, whose header the server reads only after the others.
func (s *server) awaitTaken(c *conn) {
	s.t.Helper()
	id := c.send(wire.TypeHello, 0, wire.Raw(nil))
	s.awaitLog(fmt.Sprintf("msg=request client=%s type=HELLO id=%d ", c.LocalAddr(), id))
}

// wantInOrder reads the replies to the requests from first to the last one sent.
func (c *conn) wantInOrder(first uint64) {
	c.t.Helper()
	for id := first; id <= c.lastID; id++ {
		if f := c.next(); f.ID != id {
			c.t.Fatalf("the reply to request %d (%v) came in place of the reply to %d", f.ID, f.Type, id)
		}
	}
}

func TestCXDBClientGetsRepliesInRequestOrder(t *testing.T) {
	slow := newGate(new(bucket.Memory))
	s := start(t, on(slow), traced, func(c *frontend.Config) { c.Store.FlushInterval = time.Hour })
	c := s.dial()
	busy, quiet := c.create(), c.create()
	const segments = "cxstore_segment_writes_count"
	before := s.metric(segments)

	open := slow.shut("log/")
	defer open()
	first := c.send(wire.TypeAppendTurn, 0, turn(busy, nil))
	slow.awaitCalls(t, 1)
	for i := range 10 {
		c.send(wire.TypeGetHead, 0, wire.ID(quiet))
		c.send(wire.TypeGetLast, 0x8000, wire.GetLast{Context: quiet, Limit: 1})
		c.send(wire.TypeGetHead, 0, wire.ID(99))
		c.send(300, 0, wire.Raw(nil)) // an unknown type, like an unknown flag, is not ours
		c.send(wire.TypeAppendTurn, 0, turn(busy, numbered(i)))
	}
	s.awaitTaken(c)
	open()
	c.wantInOrder(first)
	if made := s.metric(segments) - before; made != 2 {
		t.Errorf("the appends made %v segments; want one for the first, and one for all that waited behind it", made)
	}
}

func TestCXDBClientGetsAColdReadInItsTurn(t *testing.T) {
	slow := newGate(new(bucket.Memory))
	s := start(t, on(slow), noCache, traced)
	c := s.dial()
	id, quiet := c.create(), c.create()
	c.append(turn(id, noise(1, mib/2)))

	commit := slow.shut("log/")
	defer commit()
	write := c.send(wire.TypeAppendTurn, 0, turn(id, nil))
	c.send(wire.TypeGetLast, 0, wire.GetLast{Context: id, Limit: 2, Payloads: true})
	c.send(wire.TypeGetHead, 0, wire.ID(id))
	s.awaitTaken(c)
	slow.awaitCalls(t, 1)
	open := slow.shut("blobs/")
	defer open()
	commit()
	slow.awaitCalls(t, 1)
	open()
	c.wantInOrder(write)

	// With no write before it, the read takes another path.
	open = slow.shut("blobs/")
	defer open()
	read := c.send(wire.TypeGetLast, 0, wire.GetLast{Context: id, Limit: 2, Payloads: true})
	c.send(wire.TypeGetHead, 0, wire.ID(quiet))
	slow.awaitCalls(t, 1)
	s.dial().create()
	open()
	c.wantInOrder(read)
}

func TestOurMessagesAndFlagsLetRepliesOvertake(t *testing.T) {
	slow := newGate(new(bucket.Memory))
	s := start(t, on(slow))
	busy, quiet := s.dial().create(), s.dial().create()
	for name, optIn := range map[string]func(*conn) frame{
		"a message": (*conn).ping,
		"a flag":    func(c *conn) frame { return c.call(wire.TypeGetHead, wire.FlagCRC, wire.ID(quiet)) },
	} {
		c := s.dial()
		open := slow.shut("log/")
		t.Cleanup(open)
		write := c.send(wire.TypeAppendTurn, 0, turn(busy, nil))
		earlier := c.send(wire.TypeGetHead, 0, wire.ID(quiet))
		c.wantStatus(optIn(c), 0)
		c.head(quiet)
		open()
		if first, second := c.next(), c.next(); first.ID != write || second.ID != earlier {
			t.Errorf("the requests before %s were answered as %d and then %d", name, first.ID, second.ID)
		}
	}
}

func TestPipelinedRequestsKeepTheirOrder(t *testing.T) {
	t.Run("CXDB's", func(t *testing.T) { pipeline(t, false) })
	t.Run("multiplexed", func(t *testing.T) { pipeline(t, true) })
}

func pipeline(t *testing.T, multiplexed bool) {
	c := start(t, func(c *frontend.Config) { c.MaxInFlight = 16 }).dial()
	if multiplexed {
		c.multiplex().lastID = 0
	}
	const rounds = 150
	// The client names the context before it has been told its id.
	requests := [][]byte{c.encode(wire.TypeCreate, 0, wire.ID(0))}
	for i := range rounds {
		payload := noise(i, i*i*i%(300<<10)) // they straddle every buffer, and some take an upload of their own
		wrong := turn(1, nil)
		wrong.Hash[0]++
		requests = append(requests,
			c.encode(wire.TypeAppendTurn, 0, turn(1, payload)),
			c.encode(wire.TypeAppendTurn, 0, wrong),
			c.encode(wire.TypeGetHead, 0, wire.ID(1)),
			c.encode(wire.TypeGetBlob, 0, content(payload).Hash))
	}
	go func() {
		_, _ = c.Write(bytes.Join(requests, nil))
		_ = c.Conn.(*net.TCPConn).CloseWrite()
	}()

	var lastWrite uint64
	for i := range requests {
		f := c.next()
		if !multiplexed && f.ID != uint64(i+1) {
			t.Fatalf("reply %d is for request %d", i+1, f.ID)
		}
		round, step := (f.ID-2)/4, (f.ID-2)%4
		switch {
		case f.ID == 1 || step <= 1:
			if f.ID < lastWrite {
				t.Fatalf("write %d was answered after %d", f.ID, lastWrite)
			}
			if lastWrite = f.ID; step == 0 && as(c, wire.TypeAppendTurn, f, wire.Appended{}).Depth != uint32(round) {
				t.Fatalf("append %d took effect out of order", round)
			}
		case lastWrite < f.ID-step:
			t.Fatalf("read %d was answered before the write that it follows", f.ID)
		case step == 2 && as(c, wire.TypeGetHead, f, wire.Head{}).Depth < uint32(round):
			t.Fatalf("read %d missed the write before it", f.ID)
		default:
			c.wantStatus(f, 0)
		}
	}
	c.awaitClose()
}

func TestReadOfAnotherContextOvertakesAWrite(t *testing.T) {
	slow := newGate(new(bucket.Memory))
	c := start(t, on(slow)).dial().multiplex()
	busy := c.create()
	// Each round races the server's last steps for a create, which every read waits for.
	for range 500 {
		quiet := c.create()
		open := slow.shut("log/")
		t.Cleanup(open)
		write := c.send(wire.TypeAppendTurn, 0, turn(busy, nil))
		dependent := c.send(wire.TypeGetHead, 0, wire.ID(busy))
		c.head(quiet)
		open()
		if first, second := c.next(), c.next(); first.ID != write || second.ID != dependent {
			t.Fatalf("answered %d and then %d", first.ID, second.ID)
		}
	}
}

func TestColdReadsHoldUpNothing(t *testing.T) {
	slow := newGate(new(bucket.Memory))
	c := start(t, on(slow), noCache).dial().multiplex()
	const cold = 5
	var hashes []wire.Hash
	for i := range cold {
		hashes = append(hashes, c.append(turn(c.create(), noise(i, mib/2))).Hash)
	}
	open := slow.shut("blobs/")
	defer open()
	for i := range cold {
		c.send(wire.TypeGetLast, 0, wire.GetLast{Context: uint64(1 + i), Limit: 1, Payloads: true})
	}
	slow.awaitCalls(t, cold)
	c.create()
	open()
	for range cold {
		got := as(c, wire.TypeGetLast, c.next(), wire.Turns{Layout: wire.Layout{Payloads: true}}).Turns[0]
		if wire.Hash(cas.Sum(got.Payload)) != hashes[got.ID-1] {
			t.Errorf("turn %d has another's payload", got.ID)
		}
	}
}

func TestColdReadBehindAWriteHoldsUpNothing(t *testing.T) {
	slow := newGate(new(bucket.Memory))
	c := start(t, on(slow), noCache).dial().multiplex()
	id := c.create()
	c.append(turn(id, noise(1, mib/2)))
	commit := slow.shut("log/")
	defer commit()
	write := c.send(wire.TypeAppendTurn, 0, turn(id, []byte("second")))
	read := c.send(wire.TypeGetLast, 0, wire.GetLast{Context: id, Limit: 2, Payloads: true})
	c.ping() // so the read is in the queue
	slow.awaitCalls(t, 1)
	open := slow.shut("blobs/")
	defer open()
	commit()
	if f := c.next(); f.ID != write {
		t.Fatalf("the first answer is for request %d, not for the write", f.ID)
	}
	slow.awaitCalls(t, 1)
	c.create()
	open()
	f := c.next()
	if turns := as(c, wire.TypeGetLast, f, wire.Turns{Layout: wire.Layout{Payloads: true}}).Turns; f.ID != read || len(turns) != 2 {
		t.Errorf("request %d got %d turns; want both for request %d", f.ID, len(turns), read)
	}
}
