package turnlog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/cluster"
	"github.com/cxstore/cxstore/turnlog/internal/lease"
	"github.com/cxstore/cxstore/turnlog/internal/live"
)

// drain describes the events that a watcher gets until a second passes with none.
func drain(w *Watcher) (seen []string, err error) {
	for {
		ctx, cancel := context.WithTimeout(background, time.Second)
		events, err := w.Next(ctx)
		if cancel(); errors.Is(err, context.DeadlineExceeded) {
			return seen, nil
		} else if err != nil {
			return seen, err
		}
		for _, event := range events {
			switch event.Kind {
			case ContextCreated, MetadataSet:
				seen = append(seen, fmt.Sprint("context ", event.Context.ID))
			case TurnAppended:
				seen = append(seen, fmt.Sprint("turn ", event.Turn.ID))
			case HeadMoved:
				seen = append(seen, fmt.Sprint("head ", *event.Head))
			case ContextChanged:
				seen = append(seen, "changed "+event.Context.Name)
			case Deleted:
				seen = append(seen, fmt.Sprint(event.Deletion.Kind, " ", event.Deletion.ID))
			case ClientConnected:
				seen = append(seen, "+"+event.Client.Tag)
			case ClientDisconnected:
				seen = append(seen, "-"+event.Client.Tag)
			case ChunkRelayed:
				seen = append(seen, string(event.Chunk.Data))
			}
		}
	}
}

func expectEvents(t *testing.T, w *Watcher, want ...string) {
	t.Helper()
	if got, err := drain(w); err != nil || !slices.Equal(got, want) {
		t.Fatalf("got events %q, %v, want %q", got, err, want)
	}
}

func (n *node) connect(tag string) *Session {
	session := n.NewSession()
	session.Announce(tag, "")
	time.Sleep(10 * time.Millisecond)
	return session
}

func clientTags(n *node) (tags []string) {
	for _, client := range n.Clients() {
		tags = append(tags, client.Tag)
	}
	return tags
}

func TestEventsAndPresenceCrossATakeover(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b, other := c.start(), c.start(), c.start()
		watchers := []*Watcher{b.Watch(), other.Watch()}
		a.connect("doomed")
		stays := b.connect("stays")
		other.connect("other")
		id := must(stays.Submit(CreateContext{}).Result()).Head.Context
		replies := a.trapReplies(segmentPuts)
		stays.Submit(appendText(id, "landed, but never streamed"))
		c.until("the segment lands", replies.sprung)
		a.crash()
		say(other.Store, id, "after")
		time.Sleep(2 * cluster.AbsenceGrace)

		for _, w := range watchers {
			expectEvents(t, w, "+doomed", "+stays", "+other", "context 1", "turn 1", "turn 2", "-doomed")
		}
		for _, n := range []*node{b, other, c.start()} {
			if tags := clientTags(n); !slices.Equal(tags, []string{"stays", "other"}) || !slices.Equal(n.Clients()[0].Contexts, []ContextID{id}) {
				t.Errorf("%s lists %+v", n.name, n.Clients())
			}
		}
		stays.Close()
		expectEvents(t, watchers[1], "-stays")
	})
}

func TestWatcherOfADeposedSequencerGetsTheNewOnesEvents(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		_, loyal, rebel := c.start(), c.start(), c.start()
		w := loyal.Watch()
		time.Sleep(2 * lease.Linger)
		heal := rebel.sever()
		create(rebel.Store)
		heal()
		expectEvents(t, w, "context 1")
	})
}

func TestChunksCrossFrontendsWithoutTheBucket(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		nodes := []*node{c.start(), c.start(), c.start()}
		var watchers []*Watcher
		for _, n := range nodes {
			n.trapRequests(anyCall)
			watchers = append(watchers, n.Watch())
		}
		nodes[1].Relay(Chunk{Data: []byte("one")})
		nodes[1].Relay(Chunk{Data: []byte("two")})
		time.Sleep(10 * time.Millisecond)
		for _, w := range watchers {
			expectEvents(t, w, "one", "two")
		}
	})
}

func TestSlowWatcherIsCutOff(t *testing.T) {
	large := make([]byte, 60_000)
	loads := map[string]func(*node){
		"chunks":   func(n *node) { n.Relay(Chunk{Data: large}) },
		"metadata": func(n *node) { n.feed.Watchers.Tell([]Event{{Kind: MetadataSet, Context: &Context{Metadata: large}}}) },
	}
	for name, load := range loads {
		t.Run(name, func(t *testing.T) {
			inCluster(t, func(t *testing.T, c *deployment) {
				a := c.start()
				slow, quick := a.Watch(), a.Watch()
				for range live.MaxWatcherBacklog/len(large) + 2 {
					load(a)
					must(drain(quick))
				}
				if seen, err := drain(slow); !errors.Is(err, ErrFellBehind) {
					t.Errorf("it got %d events, and then %v", len(seen), err)
				}
			})
		})
	}
}

func TestWatcherIsCutOffIfItsFrontendSkipsPartOfTheLog(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		w := b.Watch()
		resume := b.pause()
		time.Sleep(2 * cluster.FollowerPatience)
		create(a.Store)
		c.trimLog(a)
		resume()
		must(b.View(background))
		if seen, err := drain(w); !errors.Is(err, ErrFellBehind) {
			t.Errorf("it got %q, and then %v", seen, err)
		}
	}, quickTrims)
}

func TestAFrontendKnowsTheClientsOnceItIsReady(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a := c.start()
		// More than the link reads at once, so that the list takes a while to arrive.
		const clients = 1000
		for range clients {
			a.NewSession().Announce(strings.Repeat("t", 200), "")
		}
		for range 10 {
			if n := c.start(); len(n.Clients()) != clients {
				t.Errorf("%s lists %d clients, want %d", n.name, len(n.Clients()), clients)
			}
		}
	})
}
