package client_test

import (
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	mathrand "math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/internal/wire/wiretest"
)

func newTurns(texts ...string) (turns []client.NewTurn) {
	for _, s := range texts {
		turns = append(turns, client.NewTurn{Content: text(s)})
	}
	return turns
}

func commit(t *testing.T, c *client.Client, steps ...client.Step) []client.Result {
	t.Helper()
	results, err := c.Commit(patient(t), steps...)
	check(t, err)
	return results
}

func describe(t *testing.T, c *client.Client, id client.ContextID) client.Info {
	t.Helper()
	info, err := c.Describe(patient(t), id)
	check(t, err)
	return info
}

func TestACommitStoresAllThatItIsGiven(t *testing.T) {
	c, name := connectWith(t, sharedAddr(), client.Options{Tag: "app"}), rand.Text()
	const exact = `{"b":1.0,"a":18446744073709551616,"a":"\ud83d"}`
	root, err := c.PutBlob(patient(t), []byte(name))
	check(t, err)
	then, long := time.UnixMilli(1e12), strings.Repeat("compressed ", 1000)
	results := commit(t, c,
		client.Step{Name: name, IfVersion: new(uint64(0)), Turns: []client.NewTurn{{Content: client.JSON("t", []byte(exact)), Time: then, Snapshot: &root}}},
		client.Step{Name: name, Turns: newTurns(long), Set: client.Change{
			Title: new("Title"), Labels: &[]string{"a", "b"}, Attributes: []byte(`{"n": 1, "gone": true}`), Unlisted: new(true),
		}})
	last, err := c.Set(patient(t), results[0].Context, client.Change{Attributes: []byte(`{"gone": null}`)})
	check(t, err)

	got, err := c.Lookup(patient(t), name)
	check(t, err)
	want := client.Info{
		Head: results[1].Turns[0], Version: last.Version, Name: name, Title: "Title", Labels: []string{"a", "b"},
		Attributes: []byte(`{"n":1}`), Unlisted: true, Tag: "app", Created: got.Created, Active: got.Active,
	}
	if !reflect.DeepEqual(got, want) || got.Created.Before(then) || got.Active.Before(got.Created) || last.Version <= results[1].Version {
		t.Errorf("got %+v, want %+v", got, want)
	}
	if turns := history(t, c, got.Context); !slices.Equal(payloads(turns), []string{exact, long}) || turns[0].Encoding != 2 || !turns[0].Time.Equal(then) {
		t.Errorf("the first of %d turns is %+v", len(turns), turns[0])
	}
}

func TestNoContextHasID0OrAnEmptyName(t *testing.T) {
	c := connect(t, sharedAddr())
	_, setErr := c.Set(patient(t), 0, client.Change{})
	_, lookupErr := c.Lookup(patient(t), "")
	_, deleteErr := c.DeleteNamed(patient(t), "")
	for _, err := range []error{setErr, lookupErr, deleteErr} {
		wantError(t, err, client.ErrNotFound)
	}
}

func TestACommitWhoseReplyIsLostLandsOnce(t *testing.T) {
	for name, fault := range map[string]func(*wiretest.Frame) wiretest.Verdict{"hang-up": hangUp, "503": unavailable(true)} {
		c := connect(t, spoil(t, wire.TypeCommit, 3, fault))
		made := commit(t, c, client.Step{Name: rand.Text(), IfVersion: new(uint64(0)), Turns: newTurns("a", "b")})[0]
		if got := payloads(history(t, c, made.Context)); !slices.Equal(got, []string{"a", "b"}) {
			t.Errorf("%s: the context has %q", name, got)
		}
	}
}

func TestFiftyWritersShareANameAndOneWinsAVersion(t *testing.T) {
	t.Parallel()
	var clients []*client.Client
	for _, server := range cluster(t, 3, oftenCheckpoints) {
		clients = append(clients, connect(t, server.Addr))
	}
	race := func(step client.Step) (winners int32) {
		var (
			writers errgroup.Group
			won     atomic.Int32
		)
		for i := range 50 {
			writers.Go(func() error {
				_, err := clients[i%3].Commit(patient(t), step)
				if err == nil {
					won.Add(1)
				} else if errors.Is(err, client.ErrWrongVersion) {
					return nil
				}
				return err
			})
		}
		check(t, writers.Wait())
		return won.Load()
	}
	race(client.Step{Name: "n", Turns: newTurns("a")})
	page, err := clients[1].List(patient(t), client.Listing{})
	if check(t, err); len(page.Contexts) != 1 || page.Contexts[0].Len() != 50 {
		t.Fatalf("the store has %+v", page.Contexts)
	}
	if winners := race(client.Step{Name: "n", IfVersion: &page.Contexts[0].Version, Turns: newTurns("b")}); winners != 1 {
		t.Errorf("%d writers won", winners)
	}
}

func TestRewindTakesBackOnlyWhatWasSeen(t *testing.T) {
	c := connect(t, sharedAddr())
	id, turns := conversation(t, c, "a", "b", "c")
	stale := describe(t, c, id)
	say(t, c, id, "d")
	if _, err := c.Rewind(patient(t), stale, 1); !errors.Is(err, client.ErrWrongVersion) {
		t.Errorf("a rewind past another writer got %v", err)
	}
	for _, n := range []int{-1, 5} {
		if _, err := c.Rewind(patient(t), describe(t, c, id), n); err == nil || !strings.Contains(err.Error(), "which has 4") {
			t.Errorf("a rewind by %d got %v", n, err)
		}
	}
	for _, want := range []client.Head{{Context: id, Turn: turns[1], Depth: 1}, {Context: id}} {
		if got, err := c.Rewind(patient(t), describe(t, c, id), 2); err != nil || got.Head != want {
			t.Fatalf("got %+v, %v; want %+v", got, err, want)
		}
	}
}

func TestListings(t *testing.T) {
	own := rand.Text()
	c := connectWith(t, sharedAddr(), client.Options{Tag: own})
	for i, name := range []string{"c", "a", "e", "b", "d"} {
		commit(t, c, client.Step{Name: own + name, Set: client.Change{Attributes: fmt.Appendf(nil, `{"odd": %v}`, i%2 == 1), Unlisted: new(name == "e")}})
	}
	commit(t, c, client.Step{Name: own + "a", Turns: newTurns("a")})
	for want, listing := range map[string]client.Listing{
		"adbc":  {Tag: own},
		"abcd":  {Order: client.ByName, Prefix: own},
		"dbeac": {Order: client.ByID, Tag: own, Unlisted: true},
		"ba":    {Order: client.ByID, Prefix: own, Where: "attributes.odd = true"},
	} {
		got := ""
		listing.Limit, listing.Count = 3, true
		for info, err := range c.Contexts(patient(t), listing) {
			check(t, err)
			got += strings.TrimPrefix(info.Name, own)
		}
		if page, err := c.List(patient(t), listing); got != want || err != nil || page.Total != len(want) || (page.Next != "") != (len(want) > 3) {
			t.Errorf("%+v lists %q, want %q; its first page is %+v, %v", listing, got, want, page, err)
		}
	}
	for want, listing := range map[string]client.Listing{"column 7 of the query": {Where: "tag = x"}, "not a cursor": {After: "x"}} {
		if _, err := c.List(patient(t), listing); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestASubscriberThatResumesLearnsOfAChangeThatItMissed(t *testing.T) {
	writer := connect(t, sharedAddr())
	id, turns := conversation(t, writer, "a")
	var lose atomic.Uint32 // the type of the next frame to hang up on
	reader := connect(t, wiretest.Relay(t, sharedAddr(), func(f *wiretest.Frame) wiretest.Verdict {
		if lose.CompareAndSwap(uint32(f.Type), 0) {
			return wiretest.HangUp
		}
		return wiretest.Pass
	}))
	f := subscribe(t, reader, client.Subscription{Context: id, After: turns[0], Changes: true})
	expect[client.Changed](f)
	expect[client.Live](f)

	lose.Store(uint32(wire.TypeEventChanged))
	commit(t, writer, client.Step{Context: id, Set: client.Change{Title: new("Missed")}})
	if got := expect[client.Changed](f); got.Title != "Missed" {
		t.Errorf("got %+v", got)
	}
	lose.Store(uint32(wire.TypeEventTurn))
	b := say(t, writer, id, "b")
	f.expectTurns("b")
	commit(t, writer, client.Step{Context: id, Head: &turns[0]})
	for event := f.next(); event != (client.HeadMoved{Context: id, From: b, Ancestor: turns[0], Keep: 1}); event = f.next() {
		if _, ok := event.(client.HeadSet); !ok { // which comes unless the rewind overtook the resume
			t.Fatalf("got %T %+v, though nothing was set", event, event)
		}
	}
}

func TestASubscribersCopyFollowsRandomCommits(t *testing.T) {
	c, random := connect(t, sharedAddr()), mathrand.New(mathrand.NewPCG(16, 0))
	id, _ := conversation(t, c)
	f := subscribe(t, c, client.Subscription{Context: id})
	expect[client.Live](f)
	var copied []client.Turn
	heads := []client.TurnID{0}
	for round := range 40 {
		steps := make([]client.Step, 1+random.IntN(4))
		for i := range steps {
			if steps[i] = (client.Step{Context: id, Turns: newTurns(make([]string, random.IntN(3))...)}); random.IntN(2) == 0 {
				steps[i].Head = new(heads[random.IntN(len(heads))])
			}
		}
		mark := fmt.Sprint("round ", round)
		for _, result := range commit(t, c, append(steps, client.Step{Context: id, Turns: newTurns(mark)})...) {
			heads = append(heads, result.Turn)
		}
		for len(copied) == 0 || string(copied[len(copied)-1].Payload) != mark {
			switch event := f.next().(type) {
			case client.Turn:
				copied = append(copied, event)
			case client.HeadMoved:
				copied = copied[:event.Keep]
			}
		}
		if want := history(t, c, id); !slices.EqualFunc(copied, want, func(a, b client.Turn) bool { return a.ID == b.ID }) {
			t.Fatalf("after %s the copy is %+v, want %+v", mark, copied, want)
		}
	}
}

func TestMetadataOverItsLimitIsLogged(t *testing.T) {
	var logged strings.Builder
	c := connectWith(t, sharedAddr(), client.Options{Logger: slog.New(slog.NewTextHandler(&logged, nil))})
	payload, err := msgpack.FromJSON(fmt.Appendf(nil, `{"30": {"2": "Title", "10": {"70": "%070000d"}}}`, 0))
	check(t, err)
	conversation(t, c, "small")
	id, _ := conversation(t, c, string(payload))
	if title := describe(t, c, id).Title; strings.Count(logged.String(), "lists only what fits") != 1 || title != "Title" {
		t.Errorf("the title is %q, and the log has %q", title, &logged)
	}
}
