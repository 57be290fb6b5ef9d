package turnlog

import (
	"context"
	"fmt"
	"iter"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
)

// These tests run on a fake clock, on which only a bucket request takes time.
const roundTrip = 50 * time.Millisecond

// A meter measures what an action costs in requests and in round trips.
type meter struct{ *buckettest.Counter }

func newMeter(b bucket.Bucket) meter { return meter{buckettest.Count(buckettest.Delay(b, roundTrip))} }

// cost leaves out lease renewals, which go on in the background.
func (m meter) cost(action func()) (requests, rounds int) {
	m.Reset()
	start := time.Now()
	action()
	return len(m.Calls("")) - len(m.Calls(format.ManifestKey)), int(time.Since(start) / roundTrip)
}

// openSettled returns a store that has finished starting, and has a client.
func (m meter) openSettled(t *testing.T, edits ...func(*Config)) *Store {
	s := open(t, m, edits...)
	s.NewSession().Announce("test", "")
	time.Sleep(time.Second)
	return s
}

// count appends turns whose payloads are their numbers, from first on.
func count(s *Store, id ContextID, first, turns int) (head Head) {
	for chunk := range slices.Chunk(numbers(first, turns), MaxBatchTurns) {
		head = say(s, id, chunk...)
	}
	return head
}

func numbers(first, count int) []string {
	all := make([]string, count)
	for i := range all {
		all[i] = strconv.Itoa(first + i)
	}
	return all
}

func expectRange(t *testing.T, s *Store, id ContextID, from, count int) {
	t.Helper()
	v := must(s.View(background))
	var got []string
	for turns, err := range must(v.Chain(background, id)).Pages(background, from, count) {
		for _, payload := range collect(v.Payloads(background, must(turns, err))) {
			got = append(got, string(payload))
		}
	}
	if !slices.Equal(got, numbers(from, count)) {
		t.Fatalf("depths from %d of context %d hold %.200q", from, id, got)
	}
}

func TestAnAppendCostsOneRoundTripAndAWarmReadNone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMeter(new(bucket.Memory))
		s := m.openSettled(t)
		id := create(s)
		for round := range 6 { // through checkpoints and a merge
			w := appendText(id, strconv.Itoa(round))
			w.Key = []byte{byte(round)}
			if _, rounds := m.cost(func() { must(s.Do(background, w)) }); rounds != 1 {
				t.Errorf("append %d took %d round trips", round, rounds)
			}
			expectRange(t, s, id, 0, round+1)
			if requests, _ := m.cost(func() { expectRange(t, s, id, 0, round+1) }); requests != 0 {
				t.Errorf("warm read %d made %d requests", round, requests)
			}
			time.Sleep(time.Minute)
		}
		large := Append{Context: id, Turns: []NewTurn{{Payload: cas.NewBlob(noise(1, rules.MinLooseFrame))}}}
		if _, rounds := m.cost(func() { must(s.Do(background, large)) }); rounds != 2 {
			t.Errorf("a large append took %d round trips", rounds)
		}
	})
}

func TestACommitToWarmContextsCostsOneRoundTrip(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		m := newMeter(new(bucket.Memory))
		s := m.openSettled(t)
		id := commit(s, Step{Name: "a"}, Step{Name: "b"})[0].Head.Context
		for round := range 6 { // through checkpoints and a merge
			turns, key := texts(strconv.Itoa(round)), func(name string) []byte { return fmt.Append(nil, name, round) }
			writes := []Write{
				Commit{Steps: []Step{{Context: id, Turns: turns}}},
				Commit{Steps: []Step{{Name: "a", Turns: turns}}},
				Commit{Steps: []Step{{Context: id, Turns: turns}}, Key: key("id")},
				Commit{Steps: []Step{{Name: "a", Turns: turns}, {Name: "b", Set: Change{Title: new("title")}}}, Key: key("name")},
				Commit{Steps: []Step{{Name: string(key("new")), Turns: turns}}},
				Append{Name: "a", Turns: turns, Key: key("append")},
			}
			for i, w := range writes {
				if _, rounds := m.cost(func() { must(s.Do(background, w)) }); rounds != 1 {
					t.Errorf("in round %d, write %d took %d round trips", round, i, rounds)
				}
				time.Sleep(time.Minute)
			}
		}
		if stats := s.Stats(); stats.Merges == 0 {
			t.Errorf("there was no merge: %+v", stats)
		}
	})
}

func TestABurstOfWritesSharesASegment(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		counter := buckettest.Count(buckettest.Delay(new(bucket.Memory), 50*time.Millisecond))
		s := open(t, counter)
		id, session := create(s), s.NewSession()
		counter.Reset()
		session.Submit(appendText(id, "in flight"))
		time.Sleep(20 * time.Millisecond) // longer than the flush interval

		start := time.Now()
		var last *Pending
		for range 10 {
			last = session.Submit(appendText(id, "burst"))
			time.Sleep(300 * time.Microsecond)
		}
		must(last.Result())
		if segments, took := len(counter.Calls(format.LogPrefix, bucket.OpCreate)), time.Since(start); segments != 2 || took > 55*time.Millisecond {
			t.Errorf("the burst took %v, and there are %d segments; want 55 ms at most, and 2", took, segments)
		}
	})
}

func TestAColdContextHoldsBackOnlyItsOwnSession(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := new(bucket.Memory)
		first := open(t, b)
		cold := create(first)
		check(t, first.Close(background))
		s := newMeter(b).openSettled(t)
		warm := create(s)

		session := s.NewSession()
		waiting, behind := session.Submit(appendText(cold, "a")), session.Submit(appendText(warm, "c"))
		other := s.NewSession().Submit(appendText(warm, "b"))
		order := []TurnID{must(other.Result()).Head.Turn, must(waiting.Result()).Head.Turn, must(behind.Result()).Head.Turn}
		if !slices.Equal(order, []TurnID{1, 2, 3}) {
			t.Errorf("the turns got ids %v", order)
		}
	})
}

func TestALongContextCostsWhatIsAskedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const length = 100_000
		b := new(bucket.Memory)
		s := open(t, b)
		id := create(s)
		count(s, id, 0, length)
		check(t, s.Close(background))

		m := newMeter(b)
		for from, most := range map[int]int{length - 100: 3, length / 2: 5, 0: 5} {
			s = m.openSettled(t)
			if requests, rounds := m.cost(func() { expectRange(t, s, id, from, 100) }); requests > 12 || rounds > most {
				t.Errorf("100 turns from depth %d took %d requests in %d rounds", from, requests, rounds)
			}
			check(t, s.Close(background))
		}
		expectRange(t, open(t, b), id, 0, length)
	})
}

func TestAChainOfForksCostsWhatIsAskedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const forks, turnsEach = 100, 200 // so that no two forks share a block
		b := new(bucket.Memory)
		s := open(t, b)
		var head Head
		for fork := range forks {
			head = must(s.Do(background, CreateContext{Base: head.Turn})).Head
			head = count(s, head.Context, fork*turnsEach, turnsEach)
		}
		check(t, s.Close(background))

		m := newMeter(b)
		for from, most := range map[int]int{forks*turnsEach - 100: 5, 0: 20} {
			s = m.openSettled(t)
			if _, rounds := m.cost(func() { expectRange(t, s, head.Context, from, 100) }); rounds > most {
				t.Errorf("100 turns from depth %d took %d rounds, want at most %d", from, rounds, most)
			}
			check(t, s.Close(background))
		}
		expectRange(t, open(t, b), head.Context, 0, forks*turnsEach)
	})
}

func TestConcurrentColdReadsShareRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := new(bucket.Memory)
		s := open(t, b, alwaysPack)
		id := create(s)
		count(s, id, 0, 100)
		check(t, s.Close(background))

		m := newMeter(b)
		s = m.openSettled(t)
		requests, _ := m.cost(func() {
			var readers sync.WaitGroup
			for range 20 {
				readers.Go(func() { history(s, id) })
			}
			readers.Wait()
		})
		if requests != 5 { // an index and a block for the head and for the turns, and the pack
			t.Errorf("20 readers made %d requests", requests)
		}
	})
}

func TestABlobIsStoredOnce(t *testing.T) {
	for _, looseLimit := range []int{0, -1} {
		t.Run(fmt.Sprint("loose limit ", looseLimit), func(t *testing.T) {
			b := new(bucket.Memory)
			s := open(t, b, withoutCache, func(c *Config) { c.LooseLimit = looseLimit })
			id := create(s)
			for range 3 {
				say(s, id, "same", "same")
				checkpointNow(t, s)
			}
			expectHistory(t, s, id, strings.TrimSpace(strings.Repeat("same ", 6)))
			objects := slices.Concat(keysUnder(b, "blobs/"), keysUnder(b, "packs/"))
			if counts := must(s.View(background)).Counts(); len(objects) != 1 || counts.Blobs != 1 || counts.BlobBytes != 4 {
				t.Errorf("objects %q, counts %+v", objects, counts)
			}
		})
	}
}

// A listingBucket counts the deleted keys that its listings of the log pass over,
// as those of a versioned bucket must.
type listingBucket struct {
	bucket.Bucket
	deleted sync.Map
	passed  atomic.Int64
}

func (b *listingBucket) Delete(ctx context.Context, key string) error {
	b.deleted.Store(key, true)
	return b.Bucket.Delete(ctx, key)
}

func (b *listingBucket) List(ctx context.Context, prefix, after string) iter.Seq2[bucket.Object, error] {
	for key := range b.deleted.Range {
		if key := key.(string); prefix == "log/" && strings.HasPrefix(key, prefix) && key > after {
			b.passed.Add(1)
		}
	}
	return b.Bucket.List(ctx, prefix, after)
}

func TestTrimmingDoesNotListWhatItHasDeleted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := &listingBucket{Bucket: new(bucket.Memory)}
		for range 10 {
			s := open(t, b, withTuning(tiny))
			for range 50 {
				create(s)
				time.Sleep(200 * time.Millisecond)
			}
			check(t, s.Close(background))
		}
		s := open(t, b, withTuning(tiny))
		time.Sleep(4 * tiny.TrimDelay)
		if left := len(keysUnder(b.Bucket, "log/")); b.passed.Load() > 100 || left != int(s.Stats().Epoch-1) {
			t.Errorf("listings passed over %d deleted keys of 500, and %d objects are left", b.passed.Load(), left)
		}
	})
}
