package frontend_test

import (
	"fmt"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/frontend"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/wire"
)

// event describes a subscription's next frame.
func (c *conn) event() string {
	c.t.Helper()
	f := c.next()
	if last := f.Type == wire.TypeEventEnd || f.Type == wire.TypeError; last == f.Flags.Has(wire.FlagMore) {
		c.t.Fatalf("%v has the flags %#x", f.Type, f.Flags)
	}
	switch f.Type {
	case wire.TypeSubscribe:
		return fmt.Sprint("from ", as(c, f.Type, f, wire.ID(0)))
	case wire.TypeEventLive:
		return fmt.Sprint("live ", as(c, f.Type, f, wire.ID(0)))
	case wire.TypeEventTurn:
		turn := as(c, f.Type, f, wire.EventTurn{Redacted: f.Flags.Has(wire.FlagDeletions)}).Turn
		if turn.Redacted {
			return fmt.Sprint("redacted turn ", turn.ID)
		}
		return fmt.Sprint("turn ", turn.ID)
	case wire.TypeEventHeadMoved:
		m := as(c, f.Type, f, wire.HeadMoved{})
		return fmt.Sprintf("moved %d to %d keep %d", m.From, m.Ancestor, m.Keep)
	case wire.TypeEventHeadSet:
		m := as(c, f.Type, f, wire.Head{})
		return fmt.Sprintf("head of %d set to %d", m.Context, m.Turn)
	case wire.TypeEventChanged:
		m := as(c, f.Type, f, wire.Description{})
		return fmt.Sprintf("changed %d %q", m.Context, m.Title)
	case wire.TypeEventChunk:
		m := as(c, f.Type, f, wire.Chunk{})
		return fmt.Sprintf("%s %d %q turn %d", []string{"chunk", "committed", "abandoned"}[m.State], m.Offset, m.Data, m.Turn)
	case wire.TypeEventDeleted:
		m := as(c, f.Type, f, wire.Deletion{})
		return fmt.Sprintf("%d: %s", m.ID, map[wire.DeletionKind]string{
			wire.ContextsDeleted: fmt.Sprint("deleted ", m.Contexts),
			wire.ContextsExpired: fmt.Sprint("expired ", m.Contexts),
			wire.TurnsDiscarded:  fmt.Sprintf("%d discarded %d to %d", m.Contexts, m.Turn, m.Head),
			wire.TurnRedacted:    fmt.Sprint("redacted ", m.Turn, map[bool]string{true: " everywhere"}[m.Everywhere]),
		}[m.Kind])
	case wire.TypeEventEnd:
		m := as(c, f.Type, f, wire.End{})
		return fmt.Sprint([]string{"unsubscribed ", "dropped ", "stopping "}[m.Reason], m.After)
	}
	return fmt.Sprint("error ", f.refusal().Status)
}

func (c *conn) wantEvents(want string) {
	c.t.Helper()
	for event := range strings.SplitSeq(want, ", ") {
		if got := c.event(); got != event {
			c.t.Fatalf("got %q, want %q of %q", got, event, want)
		}
	}
}

func (s *server) subscribe(m wire.Subscribe, want string) *conn {
	s.t.Helper()
	c := s.dial()
	c.send(wire.TypeSubscribe, m.Flags(), m)
	c.wantEvents(want)
	return c
}

func TestSubscriptionFollowsTheChain(t *testing.T) {
	s := start(t)
	writer := s.dial()
	id, other := writer.create(), writer.create()
	writer.fill(id, 4, numbered)
	writer.fill(other, 2, numbered) // turns 5 and 6
	after := func(parent uint64) {
		writer.append(wire.AppendTurn{Context: id, Parent: parent, NewTurn: content(nil)})
	}

	one := s.subscribe(wire.Subscribe{Context: id, After: 2}, "from 2, turn 3, turn 4, live 4")
	all := s.subscribe(wire.Subscribe{FromEnd: true, Last: 3}, "from 3, turn 4, turn 5, turn 6, live 6")
	after(0)
	after(2)
	after(6)
	one.wantEvents("turn 7, moved 7 to 2 keep 2, turn 8, moved 8 to 0 keep 0, turn 5, turn 6, turn 9")
	all.wantEvents("turn 7, turn 8, turn 9")

	after(3)
	s.subscribe(wire.Subscribe{Context: id, After: 7}, "from 7, moved 7 to 3 keep 3, turn 10, live 10")
	s.subscribe(wire.Subscribe{Context: id, FromEnd: true, Last: 1}, "from 3, turn 10, live 10")
	s.subscribe(wire.Subscribe{Context: 99}, "error 404")
	s.subscribe(wire.Subscribe{Context: id, After: 99}, "error 404")

	all.wantEvents("turn 10")
	all.send(wire.TypeUnsubscribe, 0, wire.ID(1))
	if first, second := all.next().Type, all.next().Type; min(first, second) != wire.TypeUnsubscribe || max(first, second) != wire.TypeEventEnd {
		t.Errorf("UNSUBSCRIBE caused %v and %v", first, second)
	}
	s.awaitMetric("cxstore_subscriptions", 3)
	s.stop()
	one.wantEvents("moved 9 to 0 keep 0, turn 1, turn 2, turn 3, turn 10, stopping 10")
}

func TestSubscribersFollowAHeadThatMovesWithoutAnAppend(t *testing.T) {
	s := start(t)
	writer := s.dial()
	id, other := writer.create(), writer.create()
	writer.fill(id, 3, numbered)
	writer.fill(other, 1, numbered) // turn 4
	move := func(head uint64, turns ...wire.TimedTurn) {
		writer.commit(wire.Step{Target: wire.Target{Context: id}, Head: &head, Turns: turns})
	}

	one, all := s.subscribe(wire.Subscribe{Context: id, After: 3}, "from 3, live 3"), s.subscribe(wire.Subscribe{After: 4}, "from 4, live 4")
	told, allTold := s.dial(), s.dial()
	told.send(wire.TypeSubscribe, wire.FlagChanges, wire.Subscribe{Context: id, After: 3})
	told.wantEvents(`from 3, changed 1 "", live 3`)
	allTold.send(wire.TypeSubscribe, wire.FlagChanges, wire.Subscribe{After: 4})
	allTold.wantEvents("from 4, live 4")

	move(1)
	move(3)
	move(4)
	move(0)
	writer.commit(wire.Step{Target: wire.Target{Context: other}, Set: wire.Change{Title: new("Other")}})
	writer.commit(wire.Step{Target: wire.Target{Context: id}, Set: wire.Change{Title: new("Own")}})
	move(2, timed(nil))

	one.wantEvents("moved 3 to 1 keep 1, turn 2, turn 3, moved 3 to 0 keep 0, turn 4, moved 4 to 0 keep 0, turn 1, turn 2, turn 5")
	all.wantEvents("turn 5")
	told.wantEvents("head of 1 set to 1, moved 3 to 1 keep 1, head of 1 set to 3, turn 2, turn 3, head of 1 set to 4, moved 3 to 0 keep 0, turn 4, " +
		`head of 1 set to 0, moved 4 to 0 keep 0, changed 1 "Own", head of 1 set to 2, turn 1, turn 2, turn 5`)
	allTold.wantEvents(`head of 1 set to 1, head of 1 set to 3, head of 1 set to 4, head of 1 set to 0, changed 2 "Other", changed 1 "Own", head of 1 set to 2, turn 5`)

	move(0)
	s.subscribe(wire.Subscribe{Context: id, After: 5}, "from 5, moved 5 to 0 keep 0, live 0")
	s.awaitMetric("cxstore_buffered_bytes", 0)
}

func TestSubscribersJoinDuringWritesWithNoGap(t *testing.T) {
	b := new(bucket.Memory)
	servers := []*server{start(t, on(b)), start(t, on(b))}
	writer := servers[0].dial()
	id := writer.create()
	const joiners, each = 20, 25
	var subscribers []*conn
	for i := range joiners {
		subscribers = append(subscribers, servers[i%2].dial())
		for n := range each {
			writer.send(wire.TypeAppendTurn, 0, turn(id, numbered(n)))
		}
		subscribers[i].send(wire.TypeSubscribe, 0, wire.Subscribe{Context: id * uint64(i/2%2)})
		for range each {
			writer.wantStatus(writer.next(), 0)
		}
	}
	for _, c := range subscribers {
		c.wantEvents("from 0")
		for last, live := 0, false; last < joiners*each || !live; {
			switch event := c.event(); {
			case event == fmt.Sprint("turn ", last+1):
				last++
			case event == fmt.Sprint("live ", last) && !live:
				live = true
			default:
				t.Fatalf("got %q after turn %d", event, last)
			}
		}
	}
}

func TestSlowSubscriberIsToldThatItWasDropped(t *testing.T) {
	s := start(t, func(c *frontend.Config) { c.ReplyTimeout = time.Hour })
	writer := s.dial()
	id := writer.create()
	slow := s.subscribe(wire.Subscribe{Context: id, Payloads: true}, "from 0, live 0")
	_ = slow.Conn.(*net.TCPConn).SetReadBuffer(256 << 10)
	const large, small = 4, 20_000
	writer.fill(id, large, func(int) []byte { return make([]byte, 5*mib) })
	writer.fill(id, small, func(int) []byte { return nil })

	last := 0
	for event := slow.event(); event != fmt.Sprint("dropped ", last); event = slow.event() {
		if last++; event != fmt.Sprint("turn ", last) || last == large+small {
			t.Fatalf("got %q as event %d", event, last)
		}
	}
	s.awaitMetric("cxstore_buffered_bytes", 0)
}

func (c *conn) step(m wire.Stream) frame { return c.call(wire.TypeStream, 0, m) }

func (c *conn) openStream(id uint64) uint64 {
	c.t.Helper()
	return as(c, wire.TypeStream, c.step(wire.Stream{Context: id, Type: "test.Turn"}), wire.StreamAck{}).ID
}

func chunk(stream uint64, data string) wire.Stream {
	return wire.Stream{Op: wire.StreamChunk, ID: stream, Data: []byte(data)}
}

// The client's tests take streams across frontends, where chunks can be lost.
func TestStreamsReachSubscribers(t *testing.T) {
	s := start(t)
	c := s.dial()
	id := c.create()
	watcher := s.subscribe(wire.Subscribe{Context: id, Chunks: true}, "from 0, live 0")
	plain := s.subscribe(wire.Subscribe{Context: id}, "from 0, live 0")
	c.wantStatus(c.step(wire.Stream{Context: 99}), 404)

	stream := c.openStream(id)
	c.step(chunk(stream, "Hel"))
	c.step(chunk(stream, "lo"))
	watcher.wantEvents(`chunk 0 "Hel" turn 0, chunk 3 "lo" turn 0`)
	c.wantStatus(s.dial().step(chunk(stream, "not mine")), 404)
	c.wantStatus(c.step(wire.Stream{Op: wire.StreamCommit, ID: stream, Commit: turn(id, []byte("Hello"))}), 0)
	if a, b := watcher.event(), watcher.event(); min(a, b) != `committed 5 "" turn 1` || max(a, b) != "turn 1" {
		t.Errorf("a commit caused %q and %q", a, b)
	}
	plain.wantEvents("turn 1")
	c.wantStatus(c.step(chunk(stream, "late")), 404)

	for _, end := range []func(stream uint64){
		func(stream uint64) { c.wantStatus(c.step(wire.Stream{Op: wire.StreamAbandon, ID: stream}), 0) },
		func(stream uint64) {
			c.wantStatus(c.step(wire.Stream{Op: wire.StreamCommit, ID: stream, Commit: turn(id+1, nil)}), 400)
		},
		func(stream uint64) {
			orphan := wire.AppendTurn{Context: id, Parent: 99, NewTurn: content(nil)}
			c.wantStatus(c.step(wire.Stream{Op: wire.StreamCommit, ID: stream, Commit: orphan}), 409)
		},
		func(uint64) { c.Close() },
	} {
		end(c.openStream(id))
		watcher.wantEvents(`abandoned 0 "" turn 0`)
	}
	if head := s.dial().head(id); head.Turn != 1 {
		t.Errorf("abandoned streams moved the head to %d", head.Turn)
	}
}

func TestStreamsAreBoundedInNumberAndSize(t *testing.T) {
	s := start(t)
	c := s.dial()
	id := c.create()
	var stream uint64
	for range 256 {
		stream = c.openStream(id)
	}
	c.wantStatus(c.step(wire.Stream{Context: id}), 413)

	full := chunk(stream, strings.Repeat("x", wire.MaxChunkLen))
	for range wire.MaxPayload / wire.MaxChunkLen {
		c.wantStatus(c.step(full), 0)
	}
	c.wantStatus(c.step(chunk(stream, "x")), 413)
	c.wantStatus(c.step(chunk(stream, "")), 404)
	c.openStream(id)
	c.Close()
	s.awaitMetric("cxstore_streams", 0)
}

func TestStreamsAreBoundedInAge(t *testing.T) {
	s := start(t, func(c *frontend.Config) { c.StreamTimeout = 10 * time.Millisecond })
	c := s.dial()
	id := c.create()
	watcher := s.subscribe(wire.Subscribe{Chunks: true}, "from 0, live 0")
	stream := c.openStream(id)
	watcher.wantEvents(`abandoned 0 "" turn 0`)
	c.wantStatus(c.step(chunk(stream, "late")), 404)
}
