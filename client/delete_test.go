package client_test

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/internal/wire/wiretest"
)

// own connects to a new store, whose ids and deletions are the test's alone.
func own(t *testing.T) (*client.Client, string) {
	t.Parallel()
	addr := testenv.Serve(t).Addr
	return connect(t, addr), addr
}

func described(t *testing.T, c *client.Client, id client.ContextID) client.Info {
	t.Helper()
	info, err := c.Describe(patient(t), id)
	check(t, err)
	return info
}

func wantError(t *testing.T, err error, want ...error) {
	t.Helper()
	for _, cause := range want {
		if !errors.Is(err, cause) {
			t.Errorf("got %v, want %v", err, cause)
		}
	}
}

func (f feed) expectDeleted(id client.ContextID) client.Deleted {
	f.t.Helper()
	deleted := expect[client.Deleted](f)
	if !slices.Equal(deleted.Contexts, []client.ContextID{id}) {
		f.t.Errorf("got %+v, want context %d", deleted, id)
	}
	_, err, _ := f.pull()
	wantError(f.t, err, client.ErrDeleted, client.ErrNotFound)
	return deleted
}

func TestDeletingDiscardingAndRedacting(t *testing.T) {
	c, _ := own(t)
	ctx := patient(t)
	id, turns := conversation(t, c, "a", "b", "a", "d")
	stale := described(t, c, id)

	_, err := c.Set(ctx, id, client.Change{Name: new("n"), TTL: new(90 * time.Minute)})
	check(t, err)
	_, err = c.Discard(ctx, stale, 1)
	wantError(t, err, client.ErrWrongVersion)
	info := described(t, c, id)
	if result, err := c.Discard(ctx, info, 1); err != nil || result.Turn != turns[2] || result.Deleted || info.TTL != 90*time.Minute {
		t.Errorf("%+v, discarded, gives %+v, %v", info, result, err)
	}
	_, err = c.After(ctx, id, turns[3], 1)
	wantError(t, err, client.ErrHeadMoved)
	wantError(t, c.Redact(ctx, turns[3]), client.ErrNotFound)

	check(t, c.Redact(ctx, turns[0], client.Everywhere(), client.WithReplacement(text("x"))))
	if got := history(t, c, id); !slices.Equal(payloads(got), []string{"x", "b", "x"}) || got[1].Redacted || !got[2].Redacted {
		t.Errorf("the context has %+v", got)
	}
	check(t, c.Redact(ctx, turns[1]))
	wantError(t, c.Redact(ctx, turns[1], client.Everywhere()), client.ErrAlreadyRedacted)
	if got := history(t, c, id)[1]; got.Type != client.RedactedType || !got.Redacted {
		t.Errorf("the marker is %+v", got)
	}

	results, err := c.Commit(ctx, client.Step{Name: "n", Delete: true}, client.Step{Name: "n", Delete: true})
	if err != nil || !results[0].Deleted || results[0].Context != id || !results[1].Deleted || results[1].Context != 0 {
		t.Errorf("got %+v, %v", results, err)
	}
	_, err = c.DeleteNamed(ctx, "n")
	wantError(t, err, client.ErrNotFound)
	wantError(t, c.Delete(ctx, id), client.ErrNotFound)
	wantError(t, c.Delete(ctx, 0), client.ErrNotFound)
}

func TestARefusalToDeleteSaysWhoseItIs(t *testing.T) {
	t.Parallel()
	server := testenv.Launch(t, []string{"CXSTORE_TOKEN_LIST=write w\ndelete d"}, "--append-only").Ready()
	for token, want := range map[string]error{"w": client.ErrForbidden, "d": client.ErrAppendOnly} {
		c := connectWith(t, server.Addr, client.Options{Token: token})
		id, _ := conversation(t, c)
		if err := c.Delete(patient(t), id); !errors.Is(err, want) || errors.Is(err, client.ErrForbidden) == errors.Is(err, client.ErrAppendOnly) {
			t.Errorf("with the token %q: %v", token, err)
		}
	}
}

func TestARetriedDeleteSparesTheNextContextOfThatName(t *testing.T) {
	direct, addr := own(t)
	ctx := patient(t)
	for name, fault := range map[string]func(*wiretest.Frame) wiretest.Verdict{"hang-up": hangUp, "503": unavailable(true)} {
		made, err := direct.Commit(ctx, client.Step{Name: name})
		check(t, err)
		lost := false
		c := connect(t, wiretest.Relay(t, addr, func(f *wiretest.Frame) wiretest.Verdict {
			if f.Type != wire.TypeCommit || lost {
				return wiretest.Pass
			}
			lost = true
			if _, err := direct.Commit(ctx, client.Step{Name: name, IfVersion: new(uint64(0))}); err != nil {
				t.Error(err)
			}
			return fault(f)
		}))
		if id, err := c.DeleteNamed(ctx, name); err != nil || id != made[0].Context {
			t.Errorf("%s: deleted context %d, %v", name, id, err)
		}
		if successor, err := direct.Lookup(ctx, name); err != nil || successor.Context == made[0].Context {
			t.Errorf("%s: the name stands for %+v, %v", name, successor, err)
		}
	}
}

func TestOtherRetriesDeleteNothingMore(t *testing.T) {
	direct := connect(t, sharedAddr())
	id, turns := conversation(t, direct, t.Name(), "stand-in", "c", "d")
	check(t, connect(t, spoil(t, wire.TypeRedact, 2, hangUp)).Redact(patient(t), turns[0], client.Everywhere(), client.WithReplacement(text("stand-in"))))
	_, err := connect(t, spoil(t, wire.TypeCommit, 2, hangUp)).Discard(patient(t), described(t, direct, id), 1)
	check(t, err)
	if got := history(t, direct, id); !slices.Equal(payloads(got), []string{"stand-in", "stand-in", "c"}) || got[1].Redacted {
		t.Errorf("the context has %+v", got)
	}
	check(t, connect(t, spoil(t, wire.TypeCommit, 2, hangUp)).Delete(patient(t), id))
}

func TestASubscriberThatLosesEachDeletionHearsOfItOnce(t *testing.T) {
	c, addr := own(t)
	ctx := patient(t)
	id, turns := conversation(t, c, "a", "b")
	lost := map[string]bool{}
	f := subscribe(t, connect(t, wiretest.Relay(t, addr, func(f *wiretest.Frame) wiretest.Verdict {
		if f.Type != wire.TypeEventDeleted || lost[string(f.Body)] {
			return wiretest.Pass
		}
		lost[string(f.Body)] = true
		return wiretest.HangUp
	})), client.Subscription{Context: id, FromEnd: true})
	expect[client.Live](f)

	check(t, c.Redact(ctx, turns[0]))
	if got := expect[client.Redacted](f); got.ID != 1 || got.Turn != turns[0] || got.Everywhere || got.Time.IsZero() {
		t.Errorf("got %+v", got)
	}
	_, err := c.Discard(ctx, described(t, c, id), 1)
	check(t, err)
	moved, discarded := expect[client.HeadMoved](f), expect[client.Discarded](f)
	if moved.Keep != 1 || discarded.Context != id || discarded.From != turns[1] || discarded.To != turns[0] {
		t.Errorf("got %+v and %+v", moved, discarded)
	}
	check(t, c.Delete(ctx, id))
	if f.expectDeleted(id).Expired {
		t.Error("a delete passes for an expiry")
	}
}

// A follower keeps a copy of a context from its events.
type follower struct {
	feed
	chain []client.Turn
}

func (f *follower) followUntil(last string) {
	for len(f.chain) == 0 || string(f.chain[len(f.chain)-1].Payload) != last {
		switch event := f.next().(type) {
		case client.Turn:
			if event.Depth != len(f.chain) || event.Depth > 0 && event.Parent != f.chain[event.Depth-1].ID {
				f.t.Fatalf("%+v does not follow %+v", event, f.chain)
			}
			f.chain = append(f.chain, event)
		case client.HeadMoved:
			f.chain = f.chain[:event.Keep]
		case client.Redacted:
			at := slices.IndexFunc(f.chain, func(turn client.Turn) bool { return turn.ID == event.Turn })
			if at < 0 {
				f.t.Fatalf("%+v is about none of %+v", event, f.chain)
			}
			f.chain[at].Redacted = true
		}
	}
}

func TestACopyFollowsAnyDiscardsAndRedactions(t *testing.T) {
	c, addr := own(t)
	ctx, dice := patient(t), rand.New(rand.NewPCG(1, 2))
	id, _ := conversation(t, c)
	frames := 0
	flaky := connect(t, wiretest.Relay(t, addr, func(*wiretest.Frame) wiretest.Verdict {
		if frames++; frames%13 == 0 {
			return wiretest.HangUp
		}
		return wiretest.Pass
	}))
	followers := []*follower{{feed: subscribe(t, c, client.Subscription{Context: id})}, {feed: subscribe(t, flaky, client.Subscription{Context: id})}}
	written := []client.TurnID{0}
	for round := range 12 {
		for range 12 {
			var err error
			switch turn := written[max(0, len(written)-1-dice.IntN(8))]; dice.IntN(8) {
			case 0, 1:
				_, err = c.Commit(ctx, client.Step{Context: id, Head: &turn, Discard: dice.IntN(3) > 0})
			case 2:
				err = c.Redact(ctx, turn)
			default:
				written = append(written, say(t, c, id, "more"))
			}
			if !errors.Is(err, client.ErrNotFound) { // the turn may have been discarded
				check(t, err)
			}
		}
		last := fmt.Sprint("round ", round)
		say(t, c, id, last)
		for i, f := range followers {
			f.followUntil(last)
			if want := history(t, c, id); !slices.EqualFunc(f.chain, want, func(a, b client.Turn) bool { return a.ID == b.ID && a.Redacted == b.Redacted }) {
				t.Fatalf("after %s, follower %d has\n%+v, want\n%+v", last, i, f.chain, want)
			}
		}
	}
}
