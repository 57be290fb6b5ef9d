package client_test

import (
	"context"
	"errors"
	"iter"
	"log"
	"os"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/frontend"
	"github.com/cxstore/cxstore/internal/testenv"
)

// TestMain serves a store at CXSTORE_ADDR, for the examples and for tests that leave their server alone.
func TestMain(m *testing.M) {
	folder, err := os.MkdirTemp("", "cxstore-client-")
	if err != nil {
		log.Fatal(err)
	}
	config := frontend.DefaultConfig()
	config.Bucket, config.Listen, config.HTTP = folder, "127.0.0.1:0", "127.0.0.1:0"
	server, err := frontend.Start(context.Background(), config)
	if err != nil {
		log.Fatal(err)
	}
	if err := os.Setenv("CXSTORE_ADDR", server.Addr()); err != nil {
		log.Fatal(err)
	}
	m.Run()
	if err := errors.Join(server.Stop(context.Background()), os.RemoveAll(folder)); err != nil {
		log.Fatal(err)
	}
}

func sharedAddr() string { return os.Getenv("CXSTORE_ADDR") }

// patient returns a context that ends a test which would otherwise hang.
func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	t.Cleanup(cancel)
	return ctx
}

func connect(t *testing.T, addr string) *client.Client {
	t.Helper()
	return connectWith(t, addr, client.Options{RetryFor: testenv.Patience})
}

func connectWith(t *testing.T, addr string, options client.Options) *client.Client {
	t.Helper()
	c, err := tryConnect(t, addr, options)
	check(t, err)
	return c
}

// tryConnect returns a client that is closed when the test ends.
func tryConnect(t *testing.T, addr string, options client.Options) (c *client.Client, err error) {
	t.Helper()
	// Dial does not retry, and gives up on a server that a busy machine has stalled.
	testenv.Eventually(t, "the server to answer", func() bool {
		c, err = client.Dial(patient(t), addr, options)
		return err == nil || !strings.Contains(err.Error(), "no answer")
	})
	if err == nil {
		t.Cleanup(func() { check(t, c.Close()) })
	}
	return c, err
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func text(s string) client.Content { return client.Content{Type: "test.Text", Payload: []byte(s)} }

// conversation creates a context with these turns.
func conversation(t *testing.T, c *client.Client, texts ...string) (client.ContextID, []client.TurnID) {
	t.Helper()
	head, err := c.Create(patient(t))
	check(t, err)
	var ids []client.TurnID
	for _, s := range texts {
		ids = append(ids, say(t, c, head.Context, s))
	}
	return head.Context, ids
}

func say(t *testing.T, c *client.Client, id client.ContextID, s string, options ...client.AppendOption) client.TurnID {
	t.Helper()
	head, err := c.Append(patient(t), id, text(s), options...)
	check(t, err)
	return head.Turn
}

func payloads(turns []client.Turn) []string {
	texts := make([]string, len(turns))
	for i, turn := range turns {
		texts[i] = string(turn.Payload)
	}
	return texts
}

func history(t *testing.T, c *client.Client, id client.ContextID) (turns []client.Turn) {
	t.Helper()
	for turn, err := range c.History(patient(t), id, 0) {
		check(t, err)
		turns = append(turns, turn)
	}
	return turns
}

// A feed is a subscription that a test reads event by event.
type feed struct {
	t    *testing.T
	pull func() (client.Event, error, bool)
}

func subscribe(t *testing.T, c *client.Client, s client.Subscription) feed {
	pull, stop := iter.Pull2(c.Subscribe(patient(t), s))
	t.Cleanup(stop)
	return feed{t, pull}
}

func (f feed) next() client.Event {
	f.t.Helper()
	event, err, _ := f.pull()
	check(f.t, err)
	return event
}

// expect takes the next event, which must be an E.
func expect[E client.Event](f feed) E {
	f.t.Helper()
	event := f.next()
	got, ok := event.(E)
	if !ok {
		f.t.Fatalf("got %T %+v, want a %T", event, event, got)
	}
	return got
}

func (f feed) expectTurns(texts ...string) {
	f.t.Helper()
	for _, want := range texts {
		if got := expect[client.Turn](f); string(got.Payload) != want {
			f.t.Fatalf("got the turn %q, want %q", got.Payload, want)
		}
	}
}
