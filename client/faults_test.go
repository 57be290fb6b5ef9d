package client_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/frontend"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/internal/wire/wiretest"
)

// spoil returns a relay's address, which treats the first n frames of a kind with fault.
func spoil(t *testing.T, kind wire.Type, n int, fault func(*wiretest.Frame) wiretest.Verdict) string {
	return wiretest.Relay(t, sharedAddr(), func(f *wiretest.Frame) wiretest.Verdict {
		if f.Type != kind || n == 0 {
			return wiretest.Pass
		}
		n--
		return fault(f)
	})
}

const always = -1

func hangUp(*wiretest.Frame) wiretest.Verdict { return wiretest.HangUp }

func unavailable(outcomeUnknown bool) func(*wiretest.Frame) wiretest.Verdict {
	return func(f *wiretest.Frame) wiretest.Verdict {
		refusal := wire.Errorf(503, "not now")
		refusal.Details = map[string]any{wire.DetailOutcomeUnknown: outcomeUnknown}
		f.Type, f.Body = wire.TypeError, refusal.Encode(nil)
		return wiretest.Pass
	}
}

func TestLostAcknowledgementsDoubleNothing(t *testing.T) {
	for name, fault := range map[string]func(*wiretest.Frame) wiretest.Verdict{"hang-up": hangUp, "503": unavailable(true)} {
		t.Run(name, func(t *testing.T) {
			c := connect(t, spoil(t, wire.TypeAppendTurn, 3, fault))
			id, turns := conversation(t, c, "a")

			c = connect(t, spoil(t, wire.TypeBatch, 3, fault))
			_, err := c.AppendBatch(patient(t), id, []client.Content{text("b"), text("c")}, client.IfHead(turns[0]))
			check(t, err)

			c = connect(t, wiretest.Relay(t, sharedAddr(), func(f *wiretest.Frame) wiretest.Verdict {
				if commit := len(f.Body) == len(wire.Appended{}.Encode(nil)); f.Type == wire.TypeStream && commit {
					return fault(f)
				}
				return wiretest.Pass
			}))
			stream, err := c.OpenStream(patient(t), id, "test.Text")
			check(t, err)
			_, err = stream.Commit(text("d"))
			check(t, err)

			if got := payloads(history(t, c, id)); !slices.Equal(got, []string{"a", "b", "c", "d"}) {
				t.Errorf("the context has %q", got)
			}
		})
	}
}

func TestGivingUpSaysWhetherTheWriteMayLand(t *testing.T) {
	id, _ := conversation(t, connect(t, sharedAddr()))
	for name, c := range map[string]struct {
		fault    func(*wiretest.Frame) wiretest.Verdict
		retryFor time.Duration
		unknown  bool
	}{
		"no retries":    {hangUp, -1, true},
		"hang-ups":      {hangUp, 100 * time.Millisecond, true},
		"unsettled 503": {unavailable(true), 100 * time.Millisecond, true},
		"settled 503":   {unavailable(false), 100 * time.Millisecond, false},
	} {
		through := connectWith(t, spoil(t, wire.TypeAppendTurn, always, c.fault), client.Options{RetryFor: c.retryFor})
		if _, err := through.Append(patient(t), id, text(name)); err == nil || errors.Is(err, client.ErrOutcomeUnknown) != c.unknown {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestLeavesAFrontendThatKeepsRefusing(t *testing.T) {
	c := connect(t, spoil(t, wire.TypeCreate, always, unavailable(false))+","+sharedAddr())
	if _, turns := conversation(t, c, "a"); turns[0] == 0 {
		t.Error("no turn was stored")
	}
}

func TestLeavesASilentFrontend(t *testing.T) {
	var frozen atomic.Bool
	addr := wiretest.Relay(t, sharedAddr(), func(*wiretest.Frame) wiretest.Verdict {
		if frozen.Load() {
			return wiretest.Swallow
		}
		return wiretest.Pass
	})
	options := client.Options{RetryFor: testenv.Patience}
	c, err := client.DialImpatiently(patient(t), addr+","+sharedAddr(), options, time.Second)
	check(t, err)
	defer c.Close()
	id, _ := conversation(t, connect(t, sharedAddr()))
	frozen.Store(true)
	say(t, c, id, "a")
	if got := history(t, c, id); len(got) != 1 {
		t.Errorf("the context has %q", payloads(got))
	}
}

func TestAChangedPayloadIsAnError(t *testing.T) {
	flip := func(f *wiretest.Frame) wiretest.Verdict {
		f.Body[len(f.Body)-1] ^= 1
		return wiretest.Pass
	}
	c := connect(t, spoil(t, wire.TypeGetLast, always, flip))
	id, _ := conversation(t, c, "a")
	if _, err := c.Last(patient(t), id, 1); err == nil || !strings.Contains(err.Error(), "does not match its hash") {
		t.Errorf("Last: %v", err)
	}
	hash := history(t, c, id)[0].Hash
	c = connect(t, spoil(t, wire.TypeGetBlob, always, flip))
	if _, err := c.Blob(patient(t), hash); err == nil || !strings.Contains(err.Error(), "does not match its hash") {
		t.Errorf("Blob: %v", err)
	}
}

// Every subscription is cut, or dropped, after its first event, so each event needs a resume.
func TestSubscriptionResumesAfterEveryEvent(t *testing.T) {
	writer := connect(t, sharedAddr())
	id, turns := conversation(t, writer, "a", "b", "c")
	var events, cuts int
	addr := wiretest.Relay(t, sharedAddr(), func(f *wiretest.Frame) wiretest.Verdict {
		switch f.Type {
		case wire.TypeSubscribe:
			events = 0
		case wire.TypeEventTurn, wire.TypeEventHeadMoved:
			if events++; events == 1 {
				break
			}
			if cuts++; cuts%2 == 0 {
				return wiretest.HangUp
			}
			f.Type, f.Flags, f.Body = wire.TypeEventEnd, 0, wire.End{Reason: wire.EndDropped}.Encode(nil)
		}
		return wiretest.Pass
	})
	feed := subscribe(t, connect(t, addr), client.Subscription{Context: id, FromEnd: true, Last: 2})
	feed.expectTurns("b", "c")
	if live := expect[client.Live](feed); live.After != turns[2] {
		t.Errorf("live after turn %d, want %d", live.After, turns[2])
	}
	say(t, writer, id, "x", client.WithParent(turns[0]))
	say(t, writer, id, "y")
	if got, want := expect[client.HeadMoved](feed), (client.HeadMoved{Context: id, From: turns[2], Ancestor: turns[0], Keep: 1}); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
	feed.expectTurns("x", "y")
}

func TestASlowSubscriberHoldsUpNoCall(t *testing.T) {
	c := connect(t, sharedAddr())
	id, _ := conversation(t, c)
	feed := subscribe(t, c, client.Subscription{Context: id})
	expect[client.Live](feed)
	var texts []string
	for i := range 40 { // more than the sockets hold
		texts = append(texts, fmt.Sprint(i, strings.Repeat("x", 256<<10)))
		say(t, c, id, texts[i])
	}
	feed.expectTurns(texts...)
}

func TestASlowWriteHoldsUpNoRead(t *testing.T) {
	var holding atomic.Bool
	held, release := make(chan struct{}), make(chan struct{})
	announce := sync.OnceFunc(func() { close(held) })
	config := frontend.DefaultConfig()
	config.Listen, config.HTTP = "127.0.0.1:0", "127.0.0.1:0"
	config.Store.Bucket = buckettest.Intercept(new(bucket.Memory), func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
		if holding.Load() && strings.HasPrefix(call.Key, "log/") {
			announce()
			<-release
		}
		return send(ctx)
	})
	server, err := frontend.Start(t.Context(), config)
	check(t, err)
	defer func() { check(t, server.Stop(t.Context())) }()
	c := connectWith(t, server.Addr(), client.Options{RetryFor: -1})
	busy, _ := conversation(t, c)
	quiet, _ := conversation(t, c)

	holding.Store(true)
	ctx := patient(t)
	var writing errgroup.Group
	writing.Go(func() error {
		_, err := c.Append(ctx, busy, text("slow"))
		return err
	})
	<-held
	_, err = c.Head(ctx, quiet)
	close(release)
	check(t, errors.Join(err, writing.Wait())) // had the read waited, the write would have timed out
}
