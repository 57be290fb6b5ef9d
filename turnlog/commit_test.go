package turnlog

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
)

func texts(payloads ...string) []NewTurn { return appendText(0, payloads...).Turns }

func commit(s *Store, steps ...Step) []StepResult {
	return must(s.Do(background, Commit{Steps: steps})).Steps
}

func named(s *Store, name string) Context {
	v, id, err := s.Resolve(background, name)
	return must(v.Context(background, must(id, err)))
}

func TestWritersThatRaceMakeOneContextAndOneWinsAVersion(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		nodes := []*node{c.start(), c.start(), c.start()}
		race := func(w Write) int64 {
			var writers sync.WaitGroup
			var winners atomic.Int64
			for i := range 50 {
				writers.Go(func() {
					if _, err := nodes[i%len(nodes)].Do(background, w); err == nil {
						winners.Add(1)
					} else if step, ok := errors.AsType[*StepError](err); !ok || step.Version != named(nodes[0].Store, "shared").Version {
						t.Errorf("a loser got %v", err)
					}
				})
			}
			writers.Wait()
			return winners.Load()
		}
		stored := race(Commit{Steps: []Step{{Name: "shared", Turns: texts("all")}}})
		winners := race(Commit{Steps: []Step{{Name: "shared", IfVersion: new(named(nodes[1].Store, "shared").Version), Turns: texts("one")}}})
		if contexts := must(nodes[2].View(background)).Counts().Contexts; contexts != 1 || stored != 50 || winners != 1 {
			t.Errorf("%d commits made %d contexts, and %d won one version", stored, contexts, winners)
		}
		expectHistory(t, nodes[2].Store, 1, strings.Repeat("all ", 50)+"one")
	})
}

func TestACommitTellsOfEachChangeInOrder(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		commit(a.Store, Step{Name: "chat", Turns: texts("one", "two")})
		must(b.View(background))
		watchers := []*Watcher{a.Watch(), b.Watch()}
		commit(b.Store,
			Step{Name: "chat"}, // only makes sure of it
			Step{Name: "chat", Head: new(TurnID(1)), Turns: texts("three"), Set: Change{Title: new("Title")}},
			Step{Head: new(TurnID(2)), Set: Change{Name: new("fork")}},
			Step{Name: "chat", Head: new(TurnID(0))})
		if _, err := b.Do(background, Commit{Steps: []Step{{Name: "refused"}, {Context: 99}}}); err == nil {
			t.Fatal("a commit to no context was stored")
		}
		commit(b.Store, Step{Context: 1, Head: new(TurnID(2))})
		for _, w := range watchers {
			expectEvents(t, w, "head {1 1 0}", "turn 3", "changed chat", "context 1", "context 2", "changed fork", "head {1 0 0}", "head {1 2 1}")
		}
	})
}

func TestACommitsKeyHoldsForTheWindowOrElseForADay(t *testing.T) {
	for window, holds := range map[time.Duration]time.Duration{0: 24 * time.Hour, time.Hour: time.Hour, 72 * time.Hour: 72 * time.Hour} {
		synctest.Test(t, func(t *testing.T) {
			b := new(bucket.Memory)
			s := open(t, b, withWindow(window))
			w := Commit{Key: []byte("key"), Steps: []Step{{Name: "chat", IfVersion: new(uint64(0)), Turns: texts("once")}}}
			first := must(s.Do(background, w))
			commit(s, Step{Name: "chat", Set: Change{Name: new("renamed")}})
			check(t, s.Close(background))

			time.Sleep(holds - time.Minute)
			for s = open(t, b); s.Stats().Merges == 0; synctest.Wait() {
				create(s)
				checkpointNow(t, s)
			}
			if again := must(s.Do(background, w)); !again.Repeated || !reflect.DeepEqual(again.Steps, first.Steps) {
				t.Errorf("with a window of %v, %+v was repeated as %+v", window, first, again)
			}
			other := Commit{Key: w.Key, Steps: []Step{{Name: "chat", IfVersion: new(uint64(0)), Turns: texts("other")}}}
			if _, err := s.Do(background, other); !errors.Is(err, ErrKeyReused) || !errors.Is(err, ErrConflict) {
				t.Errorf("with a window of %v, other steps gave %v", window, err)
			}
			if time.Sleep(2 * time.Minute); must(s.Do(background, other)).Repeated {
				t.Errorf("with a window of %v, the key held for longer than %v", window, holds)
			}
			expectHistory(t, s, named(s, "chat").ID, "other")
		})
	}
}

func TestAKeyCoversAllThatAStepSays(t *testing.T) {
	s := open(t, new(bucket.Memory))
	say(s, create(s), "root")
	steps := []Step{
		{}, {Context: 1}, {Name: "a"}, {IfVersion: new(uint64(0))}, {Head: new(TurnID(0))}, {Head: new(TurnID(1))},
		{Turns: []NewTurn{{}}}, {Turns: []NewTurn{{}, {}}}, {Turns: []NewTurn{{Type: "a"}}}, {Turns: []NewTurn{{TypeVersion: 1}}},
		{Turns: []NewTurn{{Encoding: 1}}}, {Turns: []NewTurn{{Payload: text("a").Payload}}}, {Turns: []NewTurn{{Time: time.Unix(0, 0)}}},
		{Turns: []NewTurn{{Root: new(text("root").Payload.Hash())}}},
		{Set: Change{Name: new("")}}, {Set: Change{Title: new("")}}, {Set: Change{Labels: &[]string{}}}, {Set: Change{Labels: &[]string{""}}},
		{Set: Change{Attributes: []byte("{}")}}, {Set: Change{Unlisted: new(false)}}, {Set: Change{Unlisted: new(true)}},
	}
	for i, first := range steps {
		key := fmt.Append(nil, i)
		must(s.Do(background, Commit{Key: key, Steps: []Step{first}}))
		for j, second := range steps {
			if result, err := s.Do(background, Commit{Key: key, Steps: []Step{second}}); result.Repeated != (i == j) || errors.Is(err, ErrKeyReused) == (i == j) {
				t.Errorf("step %d under the key of step %d gave %+v, %v", j, i, result, err)
			}
		}
	}
}

func TestANameNeverHasAVersionTwice(t *testing.T) {
	inOldCluster(t, func(t *testing.T, c *deployment) {
		s := c.start().Store
		long, short := create(s), create(s)
		say(s, short, "one")
		count(s, long, 0, 100)
		unstamped := must(must(s.View(background)).Context(background, long)).Version
		check(t, s.Upgrade(background))

		last := commit(s, Step{Context: long, IfVersion: &unstamped, Set: Change{Name: new("name")}})[0].Version
		if last <= unstamped {
			t.Errorf("version %d followed version %d of format 1", last, unstamped)
		}
		for _, heir := range []Step{{Context: short, Set: Change{Name: new("name")}}, {Name: "name"}} {
			commit(s, Step{Name: "name", Set: Change{Name: new("")}})
			check(t, s.Close(background))
			s = c.start().Store
			version := commit(s, heir)[0].Version
			if version <= last {
				t.Errorf("the name went from version %d to %d", last, version)
			}
			last = version
		}
	})
}
