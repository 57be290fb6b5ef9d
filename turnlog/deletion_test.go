package turnlog

import (
	"errors"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/turnlog/internal/format"
)

func remove(s *Store, id ContextID) { commit(s, Step{Context: id, Delete: true}) }

func fork(s *Store, base TurnID) ContextID {
	return must(s.Do(background, CreateContext{Base: base})).Head.Context
}

func exists(s *Store, id ContextID) bool {
	_, err := must(s.View(background)).Head(background, id)
	return !errors.Is(err, ErrNoContext)
}

func TestAWarmDeleteIsOnePut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMeter(new(bucket.Memory))
		s := m.openSettled(t)
		for _, idle := range []time.Duration{0, 45 * time.Second} { // before a checkpoint, and after one
			id := commit(s, Step{Name: "chat"})[0].Head.Context
			fork(s, count(s, id, 0, 1000).Turn)
			time.Sleep(idle)
			requests, rounds := m.cost(func() { commit(s, Step{Name: "chat", Delete: true}) })
			if puts := m.Calls(format.LogPrefix, bucket.OpCreate); requests != 1 || rounds != 1 || len(puts) != 1 || exists(s, id) {
				t.Errorf("after %v, a delete took %d rounds: %v", idle, rounds, m.Calls(""))
			}
		}
	})
}

func TestAColdDeleteCostsTheSameAtAnyLength(t *testing.T) {
	var costs [][2]int
	for _, length := range []int{1, 30_000} {
		synctest.Test(t, func(t *testing.T) {
			b := new(bucket.Memory)
			s := open(t, b)
			id := create(s)
			count(s, id, 0, length)
			check(t, s.Close(background))

			m := newMeter(b)
			s = m.openSettled(t)
			requests, rounds := m.cost(func() { remove(s, id) })
			costs = append(costs, [2]int{requests, rounds})
		})
	}
	if costs[0] != costs[1] || costs[0][1] > 3 {
		t.Errorf("a short and a long context took %v requests and rounds", costs)
	}
}

func TestAStoreWithNothingDeletedPaysNothingForErasure(t *testing.T) {
	requestsWith := func(edit func(*Config)) (calls []buckettest.Call) {
		synctest.Test(t, func(t *testing.T) {
			b := buckettest.Count(new(bucket.Memory))
			s := open(t, b, withoutCache, func(c *Config) { c.EraseWithin = time.Minute }, edit)
			for range 6 { // through a merge
				id := fork(s, say(s, create(s), "one", "two").Turn)
				say(s, id, "three")
				time.Sleep(time.Minute)
				expectHistory(t, s, id, "one two three")
			}
			time.Sleep(20 * time.Minute)
			calls = b.Calls("")
			b.Reset()
			if time.Sleep(time.Hour); len(b.Calls("")) > 0 {
				t.Errorf("an idle store made the requests %v", b.Calls(""))
			}
		})
		return calls
	}
	usual, archive := requestsWith(func(*Config) {}), requestsWith(func(c *Config) { c.AppendOnly, c.EraseWithin = true, 0 })
	if len(usual) != len(archive) || slices.ContainsFunc(usual, onBlobs(bucket.OpList)) || slices.ContainsFunc(usual, onBlobs(bucket.OpDelete)) {
		t.Errorf("a store that cannot erase made %d requests, and one that can %d: %v", len(archive), len(usual), usual)
	}
}

func TestWatchersEverywhereAreToldOfDeletions(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a, b := c.start(), c.start()
		id := commit(a.Store, Step{Turns: texts("one", "two")})[0].Head.Context
		must(b.View(background))
		watchers := []*Watcher{a.Watch(), b.Watch()}
		commit(b.Store, Step{Context: id, Head: new(TurnID(1)), Discard: true})
		must(b.Do(background, Redact{Turn: 1}))
		commit(b.Store, Step{Context: id, Set: Change{Title: new("never shown")}, Delete: true})
		for _, w := range watchers {
			expectEvents(t, w, "head {1 1 0}", "discard 1", "redact 2", "delete 3")
		}
	})
}

// The sequencer looks for a witness in what is committed, where a deletion may not be yet.
func TestAForkThatFollowsADeleteInFlightIsRefused(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a := c.start()
		head := say(a.Store, create(a.Store), "orphan")
		witness := fork(a.Store, head.Turn)
		remove(a.Store, head.Context)

		segments, session := a.trapRequests(segmentPuts), a.NewSession()
		session.Submit(Commit{Steps: []Step{{Context: witness, Delete: true}}})
		late := session.Submit(CreateContext{Base: head.Turn})
		time.Sleep(100 * time.Millisecond)
		segments.release()
		if _, err := late.Result(); !errors.Is(err, ErrNoTurn) {
			t.Errorf("the fork gave %v", err)
		}
	})
}

func TestWhatCannotDeleteRefusesEveryWayOfDoingSo(t *testing.T) {
	for want, edit := range map[error]func(*Config){
		ErrAppendOnly:   func(c *Config) { c.AppendOnly = true },
		ErrNeedsUpgrade: func(c *Config) { makeFormat1(c.Bucket) },
	} {
		s := open(t, new(bucket.Memory), edit)
		id := create(s)
		say(s, id, "kept")
		for _, w := range []Write{
			Redact{Turn: 1},
			Commit{Steps: []Step{{Context: id, Delete: true}}},
			&Commit{Steps: []Step{{}, {Context: id, Head: new(TurnID(0)), Discard: true}}},
			Commit{Steps: []Step{{Context: id, Set: Change{TTL: new(time.Hour)}}}},
		} {
			if _, err := s.Do(background, w); !errors.Is(err, want) || !Destroys(w) {
				t.Errorf("%+v gave %v, want %v", w, err, want)
			}
		}
		if _, err := s.Purge(background); !errors.Is(err, want) {
			t.Errorf("a purge gave %v, want %v", err, want)
		}
		expectHistory(t, s, id, "kept")
	}
}
