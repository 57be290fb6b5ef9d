package client_test

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/internal/wire/wiretest"
)

func TestReads(t *testing.T) {
	ctx, c := patient(t), connect(t, sharedAddr())
	start := time.Now().Add(-time.Second)
	id, turns := conversation(t, c, "a", "b", "", "d")
	fork, err := c.Fork(ctx, turns[1])
	check(t, err)
	say(t, c, fork.Context, "x")

	wants := func(want ...string) func([]client.Turn, error) {
		return func(got []client.Turn, err error) {
			t.Helper()
			if err != nil || !slices.Equal(payloads(got), want) {
				t.Errorf("got %q, %v; want %q", payloads(got), err, want)
			}
		}
	}
	wants("b", "", "d")(c.Last(ctx, id, 3))
	wants()(c.Last(ctx, id, -1))
	wants("a", "b", "x")(c.Last(ctx, fork.Context, 1<<30))
	wants("", "")(c.Last(ctx, id, 2, client.WithoutPayloads()))
	wants("b", "")(c.Before(ctx, turns[3], 2))
	wants()(c.Before(ctx, turns[0], 2))
	wants("b", "")(c.Range(ctx, id, 1, 2))
	wants()(c.Range(ctx, id, 4, 2))

	got := history(t, c, fork.Context)[1]
	if got.ID != turns[1] || got.Parent != turns[0] || got.Depth != 1 || got.Context != id ||
		got.Type != "test.Text" || got.Encoding != 1 || got.Size != 1 || got.Time.Before(start) {
		t.Errorf("the fork's second turn is %+v", got)
	}
	if blob, err := c.Blob(ctx, got.Hash); err != nil || string(blob) != "b" {
		t.Errorf("its blob is %q, %v", blob, err)
	}
}

func TestHistoryStaysOnItsChain(t *testing.T) {
	ctx, c := patient(t), connect(t, sharedAddr())
	id, _ := conversation(t, c)
	if got := history(t, c, id); len(got) != 0 {
		t.Errorf("an empty context has %d turns", len(got))
	}
	var contents []client.Content
	for i := range 200 {
		contents = append(contents, text(fmt.Sprint(i)))
	}
	heads, err := c.AppendBatch(ctx, id, contents)
	check(t, err)
	depth := 3
	for turn, err := range c.History(ctx, id, depth) {
		if err != nil || turn.ID != heads[depth].Turn {
			t.Fatalf("depth %d: turn %d, %v", depth, turn.ID, err)
		}
		if depth++; depth == 5 {
			say(t, c, id, "another branch", client.WithParent(heads[0].Turn))
		}
	}
	if depth != len(contents) {
		t.Errorf("the history ended at depth %d", depth)
	}
}

func TestLargePayloadsTravelCompressedAndSplit(t *testing.T) {
	var frames, size int
	addr := wiretest.Relay(t, sharedAddr(), func(f *wiretest.Frame) wiretest.Verdict {
		if f.Type == wire.TypeGetLast {
			frames, size = frames+1, size+len(f.Body)
		}
		return wiretest.Pass
	})
	c := connectWith(t, addr, client.Options{CompressReplies: true})
	// Uncompressed, the last would not fit a request.
	want := []string{strings.Repeat("small ", 1000), strings.Repeat("x", wire.MaxPayload)}
	id, _ := conversation(t, c, want...)
	turns, err := c.Last(patient(t), id, 2)
	check(t, err)
	check(t, c.Close())
	if !slices.Equal(payloads(turns), want) || frames < 2 || size > 1<<20 {
		t.Errorf("%d turns came in %d frames of %d bytes", len(turns), frames, size)
	}
}

func TestSnapshots(t *testing.T) {
	ctx, c := patient(t), connect(t, sharedAddr())
	id, turns := conversation(t, c, "a")
	tree := bytes.Repeat([]byte("tree"), 1000)
	root, err := c.PutBlob(ctx, tree)
	check(t, err)
	if got, err := c.Blob(ctx, root); err != nil || !bytes.Equal(got, tree) {
		t.Errorf("the blob reads back as %d bytes, %v", len(got), err)
	}
	check(t, c.AttachSnapshot(ctx, turns[0], root))
	say(t, c, id, "b", client.WithSnapshot(root))

	_, alone := c.Append(ctx, id, text("c"), client.WithSnapshot(client.Hash{1}))
	_, batch := c.AppendBatch(ctx, id, []client.Content{text("c"), text("d")}, client.WithSnapshot(client.Hash{1}))
	if !errors.Is(alone, client.ErrNotFound) || !errors.Is(batch, client.ErrNotFound) || len(history(t, c, id)) != 2 {
		t.Errorf("with a missing root: %v and %v", alone, batch)
	}
}

func TestRefusalsLeaveTheClientWorking(t *testing.T) {
	ctx, c := patient(t), connect(t, sharedAddr())
	id, _ := conversation(t, c, "a")
	failure := func(_ any, err error) error { return err }
	for want, errs := range map[int][]error{
		404: {failure(c.Head(ctx, 1<<40)), failure(c.Fork(ctx, 1<<40)), failure(c.OpenStream(ctx, 1<<40, "t"))},
		409: {failure(c.Append(ctx, id, text("b"), client.WithParent(1<<40))), failure(c.Append(ctx, id, text("b"), client.IfHead(0)))},
		413: {failure(c.PutBlob(ctx, make([]byte, wire.MaxBody))), failure(c.AppendBatch(ctx, id, make([]client.Content, 257)))},
		422: {failure(c.AppendBatch(ctx, id, nil)), failure(c.Append(ctx, id, client.Content{Type: "\xff"}))},
	} {
		for i, err := range errs {
			if refusal, ok := errors.AsType[*client.Error](err); !ok || refusal.Status != want || errors.Is(err, client.ErrOutcomeUnknown) {
				t.Errorf("case %d of status %d: %v", i, want, err)
			}
		}
	}
	if _, err, _ := subscribe(t, c, client.Subscription{Context: 1 << 40}).pull(); !errors.Is(err, client.ErrNotFound) {
		t.Errorf("a subscription to a missing context: %v", err)
	}
	check(t, c.Ping(ctx))
}

func TestCallsShareOneConnection(t *testing.T) {
	const writers, each = 32, 10
	hellos := 0
	c := connect(t, wiretest.Relay(t, sharedAddr(), func(f *wiretest.Frame) wiretest.Verdict {
		if f.Type == wire.TypeHello {
			hellos++
		}
		return wiretest.Pass
	}))
	group, ctx := errgroup.WithContext(patient(t))
	for writer := range writers {
		id, _ := conversation(t, c)
		group.Go(func() error {
			for i := range each {
				want := fmt.Sprint(writer, i)
				head, err := c.Append(ctx, id, text(want))
				if err != nil {
					return err
				}
				if last, err := c.Last(ctx, id, 1); err != nil || last[0].ID != head.Turn || string(last[0].Payload) != want {
					return errors.Join(err, fmt.Errorf("wrote %q and read %+v", want, last))
				}
			}
			return nil
		})
	}
	check(t, group.Wait())
	if hellos != 1 {
		t.Errorf("%d connections", hellos)
	}
}

func TestDialExplainsItsFailure(t *testing.T) {
	nobody := testenv.FreeAddr(t)
	for addr, want := range map[string]string{"localhost": "host and port", "http://localhost:9009": "host and port", nobody: "connect to " + nobody} {
		if _, err := client.Dial(patient(t), addr, client.Options{}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v, want %q", addr, err, want)
		}
	}
	check(t, connect(t, nobody+", "+sharedAddr()).Ping(patient(t)))
}

func TestAMutePortDoesNotPassForTheCallersDeadline(t *testing.T) {
	t.Parallel()
	mute, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	t.Cleanup(func() { check(t, mute.Close()) })
	for name, config := range map[string]*tls.Config{"plain": nil, "TLS": {}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			_, err := client.Dial(patient(t), mute.Addr().String(), client.Options{TLS: config})
			if err == nil || errors.Is(err, context.DeadlineExceeded) || !strings.Contains(err.Error(), "no answer") {
				t.Errorf("got %v", err)
			}
		})
	}
}

func TestCloseAndCancelEndEverything(t *testing.T) {
	for _, want := range []error{client.ErrClosed, context.Canceled} {
		swallowed := make(chan struct{}, 2)
		c := connect(t, wiretest.Relay(t, sharedAddr(), func(f *wiretest.Frame) wiretest.Verdict {
			if f.Type != wire.TypeAppendTurn && f.Type != wire.TypeEventLive {
				return wiretest.Pass
			}
			swallowed <- struct{}{}
			return wiretest.Swallow
		}))
		id, _ := conversation(t, c)
		quiet, _ := conversation(t, c)
		ctx, cancel := context.WithCancel(patient(t))
		var calls errgroup.Group
		calls.Go(func() error {
			if _, err := c.Append(ctx, id, text("a")); !errors.Is(err, want) || !errors.Is(err, client.ErrOutcomeUnknown) {
				return fmt.Errorf("the append ended with %q", fmt.Sprint(err))
			}
			return nil
		})
		calls.Go(func() error {
			for _, err := range c.Subscribe(ctx, client.Subscription{Context: quiet}) {
				if errors.Is(err, want) {
					return nil
				}
			}
			return errors.New("the subscription ended without its error")
		})
		<-swallowed
		<-swallowed
		if errors.Is(want, client.ErrClosed) {
			check(t, c.Close())
		} else {
			cancel()
		}
		check(t, calls.Wait())
		if _, err := c.Append(ctx, id, text("b")); !errors.Is(err, want) || errors.Is(err, client.ErrOutcomeUnknown) {
			t.Errorf("an append that was never sent: %v, want %v", err, want)
		}
		cancel()
	}
}
