package frontend_test

import (
	"bytes"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/frontend"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/wire"
)

func erasingAtOnce(c *frontend.Config) {
	c.Store.EraseWithin, c.Store.Tuning.Grace = time.Second, 10*time.Millisecond
}

func (s *server) awaitErasure() { s.awaitLog("erased what was deleted") }

func TestAnErasedTurnLeavesNoPayloadAndNoResumePoint(t *testing.T) {
	s := start(t, erasingAtOnce)
	c := s.dial()
	id := c.create()
	c.fill(id, 3, numbered)
	hash := wire.Hash(cas.Sum(numbered(2)))
	c.wantStatus(c.call(wire.TypeGetBlob, 0, hash), 0) // so it is in the cache
	c.apply(discarding(id, 2))
	s.awaitErasure()

	c.wantStatus(c.call(wire.TypeGetBlob, 0, hash), 404)
	c.wantCode(c.call(wire.TypeGetAfter, 0, wire.GetAfter{Context: id, After: 3, Limit: 9}), 409, wire.CodeHeadMismatch)
	s.subscribe(wire.Subscribe{Context: id, After: 3}, "from 3, moved 3 to 0 keep 0, turn 1, turn 2, live 2")
}

func TestAPayloadThatIsErasedWhileItIsFetchedMeansTryAgain(t *testing.T) {
	secret := noise(1, mib) // large enough to be an object of its own
	var holding atomic.Bool
	fetching, erased := make(chan struct{}), make(chan struct{})
	slow := buckettest.Intercept(new(bucket.Memory), func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
		if strings.Contains(call.Key, cas.Sum(secret).String()) && holding.Swap(false) {
			close(fetching)
			select {
			case <-erased:
			case <-ctx.Done():
			}
		}
		return send(ctx)
	})
	s := start(t, on(slow), noCache, erasingAtOnce)
	writer := s.dial()
	id := writer.create()
	writer.append(turn(id, secret))

	holding.Store(true)
	wanted := wire.Subscribe{Context: id, Payloads: true, Deletions: true, NextDeletion: 1}
	subscriber := s.subscribe(wanted, "from 0")
	<-fetching
	writer.redact(wire.Redact{Turn: 1})
	s.awaitErasure()
	close(erased)
	subscriber.wantEvents("error 503")
	s.subscribe(wanted, "from 0, redacted turn 1, live 1")
}

func TestSubscribersAreToldOfExpiry(t *testing.T) {
	s := start(t)
	writer := s.dial()
	id, other := writer.create(), writer.create()
	one := s.subscribe(wire.Subscribe{Context: id, Deletions: true}, "from 0, live 0")
	all := s.subscribe(wire.Subscribe{Deletions: true}, "from 0, live 0")
	writer.apply(expiring(id, time.Second), expiring(other, time.Second))
	if toAll, toOne := all.event(), one.event(); !strings.HasPrefix(toAll, "1: expired [") || !strings.HasSuffix(toOne, ": expired [1]") {
		t.Errorf("they were told %q and %q", toAll, toOne)
	}
	if got := one.next().refusal(); got.Code != wire.CodeDeleted || got.Message != "context 1 has expired" {
		t.Errorf("the subscription ended with %+v", got)
	}
}

func TestASlowSubscriberGetsNothingThatWasDeletedMeanwhile(t *testing.T) {
	for _, erased := range []bool{false, true} {
		t.Run(fmt.Sprint("erased=", erased), func(t *testing.T) { deleteUnderSlowSubscribers(t, erased) })
	}
}

func deleteUnderSlowSubscribers(t *testing.T, erased bool) {
	var options []option
	if erased {
		options = []option{erasingAtOnce, noCache}
	}
	s := start(t, options...)
	writer := s.dial()
	id, other := writer.create(), writer.create()
	subscribe := func(context uint64, want string) *conn {
		c := s.dial()
		c.send(wire.TypeSubscribe, wire.FlagChanges, wire.Subscribe{Context: context, Payloads: true, Chunks: true})
		c.wantEvents(want)
		return c
	}
	slow := []*conn{subscribe(id, `from 0, changed 1 "", live 0`), subscribe(0, "from 0, live 0")}

	// No socket holds the first turn, and it makes a group of its own.
	writer.append(turn(id, make([]byte, 32*mib)))
	writer.fill(id, 3, func(depth int) []byte { return append([]byte("SECRET"), numbered(depth)...) })
	writer.append(turn(other, []byte("SECRET")))
	stream := as(writer, wire.TypeStream, writer.call(wire.TypeStream, 0, wire.Stream{Op: wire.StreamOpen, Context: id}), wire.StreamAck{})
	writer.wantStatus(writer.call(wire.TypeStream, 0, wire.Stream{Op: wire.StreamChunk, ID: stream.ID, Data: []byte("SECRET")}), 0)
	writer.apply(wire.Step{Target: wire.Target{Context: other}, Set: wire.Change{Title: new("SECRET")}})
	slow = append(slow, subscribe(id, "from 0"), subscribe(0, "from 0")) // these are still catching up

	writer.redact(wire.Redact{Turn: 2})
	writer.apply(discarding(id, 2), deleting(other))
	prompt := s.subscribe(wire.Subscribe{Context: id, After: 2}, "from 2, live 2")
	last := writer.append(turn(id, []byte("last"))).Turn
	prompt.wantEvents("turn 6") // so the others have been given all that came before
	if erased {
		s.awaitErasure()
	}

	for i, c := range slow {
		var got []uint64
		for len(got) == 0 || got[len(got)-1] != last {
			f := c.next()
			if bytes.Contains(f.body, []byte("SECRET")) || f.Type == wire.TypeError || f.Type == wire.TypeEventHeadMoved {
				t.Fatalf("subscriber %d got %v %q", i, f.Type, f.body)
			}
			if f.Type == wire.TypeEventTurn {
				got = append(got, as(c, f.Type, f, wire.EventTurn{Payloads: true}).Turn.ID)
			}
		}
		if !slices.Equal(got, []uint64{1, 2, last}) {
			t.Errorf("subscriber %d got the turns %d", i, got)
		}
	}
}
