package turnlog

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/cql"
	"github.com/cxstore/cxstore/turnlog/internal/format"
)

func eachSeed(t *testing.T, seeds uint64, test func(*testing.T, uint64)) {
	for seed := range seeds {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) { test(t, seed) })
		})
	}
}

func smallBlocks(c *Config) { c.Tuning.BlockBytes = 1024 }

func TestListingsAgreeWithAScan(t *testing.T) {
	eachSeed(t, 6, func(t *testing.T, seed uint64) {
		b, p := new(bucket.Memory), newPopulation(t, seed)
		edits := []func(*Config){withTuning(tiny), smallBlocks}
		s, merges := open(t, b, edits...), uint64(0)
		for round := 1; round <= 100; round++ {
			if p.stir(s); round%12 == 0 {
				p.importSome(s)
			}
			if round%20 == 0 {
				merges += s.Stats().Merges
				s.shutDown()
				if round%40 == 0 {
					check(t, b.Delete(background, format.ManifestKey))
					must(repairNow(b))
				}
				s = open(t, b, edits...)
			}
			if p.chance(10) {
				time.Sleep(2 * tiny.CheckpointInterval)
			}
			p.compareListings(t, must(s.View(background)), 5)
		}
		if synctest.Wait(); merges == 0 || s.Stats().Unindexed != 0 || slices.Max(p.contexts) < 1<<16 {
			t.Errorf("after %d merges and context %d, the store has %+v", merges, slices.Max(p.contexts), s.Stats())
		}
	})
}

func TestListingsAgreeWithAScanDuringABackfill(t *testing.T) {
	eachSeed(t, 4, func(t *testing.T, seed uint64) {
		c, p := newDeployment(t, seed, withTuning(tiny), smallBlocks, func(c *Config) { c.Tuning.BackfillBytes = 1000 }), newPopulation(t, seed)
		makeFormat1(c.bucket)
		sequencer, follower := c.start(), c.start()
		p.growInFormat1(follower.Store, 120)
		slowTables := slowed(200*time.Millisecond, calls(bucket.OpCreate, "tables/"))
		sequencer.obstruct(slowTables)
		follower.obstruct(slowTables)
		check(t, follower.Upgrade(background))
		if version, upgradable, err := FormatOf(background, c.bucket); version != 2 || !upgradable {
			t.Errorf("before the backfill, the format is %d, upgradable is %v, %v", version, upgradable, err)
		}

		stages, takeovers := map[ContextID]bool{}, 0
		for round := 1; round == 1 || follower.Stats().Unindexed > 0; round++ {
			if round > 1000 {
				t.Fatalf("the backfill does not end: %+v", c.manifest().Index)
			}
			if p.stir(follower.Store); round%15 == 0 {
				p.importSome(follower.Store)
			}
			p.compareListings(t, must(oneOf(p.random, sequencer, follower).View(background)), 5)
			stages[c.manifest().Index.Lacks()] = true
			if round%20 == 0 && c.manifest().Index.Lacks() > 0 {
				sequencer.crash()
				c.until("the follower leads", follower.leads)
				sequencer, follower = follower, c.start()
				follower.obstruct(slowTables)
				takeovers++
			}
			time.Sleep(upTo(p.random, 500*time.Millisecond))
		}
		if len(stages) < 20 || takeovers == 0 {
			t.Errorf("listings met the backfill at %d stages, with %d takeovers", len(stages), takeovers)
		}
		p.compareListings(t, must(follower.View(background)), 50)
	})
}

func TestPagesStayRightWhileOthersWrite(t *testing.T) {
	eachSeed(t, 3, func(t *testing.T, seed uint64) {
		c, p, d := newDeployment(t, seed, withTuning(tiny), smallBlocks), newPopulation(t, seed), dice{seeded(^seed)}
		writing, reading := c.start(), c.start()
		for range 60 {
			p.stir(writing.Store)
		}
		var writer sync.WaitGroup
		var done atomic.Bool
		defer writer.Wait()
		defer done.Store(true)
		writer.Go(func() {
			for !done.Load() {
				p.stir(writing.Store)
				time.Sleep(100 * time.Millisecond)
			}
		})
		for disturbed := 0; disturbed < 15; {
			s := d.randomSearch()
			s.Limit = 1 + d.random.IntN(8)
			before := s.among(scan(must(reading.View(background))))
			seen := pageSlowly(t, reading.Store, s)
			v, changed := must(reading.View(background)), false
			for _, x := range before {
				if must(v.Context(background, x.ID)).Version != x.Version {
					changed = true
				} else if !slices.Contains(seen, x.ID) {
					t.Fatalf("the pages of %+v missed context %d", s.Listing, x.ID)
				}
			}
			if changed {
				disturbed++
			}
		}
	})
}

// pageSlowly takes a new view for each page, and expects matches in order. Only a
// new name can make a context come twice.
func pageSlowly(t *testing.T, store *Store, s search) (ids []ContextID) {
	var last *Context
	for more := true; more; time.Sleep(40 * time.Millisecond) {
		contexts, page, err := list(must(store.View(background)), s.Listing)
		check(t, err)
		for _, x := range contexts {
			if last != nil && s.compare(*last, x) >= 0 || s.Order != ByName && slices.Contains(ids, x.ID) || s.among([]profile{profileOf(x)}) == nil {
				t.Fatalf("the pages of %+v gave context %d after %v", s.Listing, x.ID, ids)
			}
			ids, last = append(ids, x.ID), &x
		}
		s.After, more = page.Next, page.Next != ""
	}
	return ids
}

func TestAFaultyListingIsRefused(t *testing.T) {
	v := must(open(t, new(bucket.Memory)).View(background))
	for _, l := range []Listing{{After: "7"}, {After: "a-b"}, {After: "-1-1"}, {Order: ByID, After: "0"}, {Order: ByID, After: "7-1"}} {
		if _, _, err := list(v, l); !errors.Is(err, ErrInvalid) || !strings.Contains(err.Error(), "not a cursor") {
			t.Errorf("%+v gave %v", l, err)
		}
	}
	if _, _, err := list(v, Listing{Offset: -1}); !errors.Is(err, ErrInvalid) {
		t.Errorf("a negative offset gave %v", err)
	}
	if _, _, err := list(v, Listing{Where: "colour = 1"}); !errors.As(err, new(*cql.Error)) {
		t.Errorf("a faulty query gave %v", err)
	}
}

func TestDamageNeverMakesAListingWrong(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		sound, p := new(bucket.Memory), newPopulation(t, 1)
		s := open(t, sound, smallBlocks)
		for range 3 {
			for range 10 {
				p.stir(s)
			}
			checkpointNow(t, s)
		}
		all, tables := scan(must(s.View(background))), keysUnder(sound, "tables/")
		check(t, s.Close(background))

		var answered, refused, rebuilt int
		for range 60 {
			b, expected := copyOf(sound), slices.Clone(all)
			overwrite(b, oneOf(p.random, tables...), func(data []byte) []byte {
				data[p.random.IntN(len(data))] ^= 1
				return data
			})
			s := open(t, b, smallBlocks, withoutCache)
			// A checkpoint then has to write over postings and contexts that it may not be able to read.
			for i := range expected {
				step := Step{Context: expected[i].ID, Set: Change{Labels: new(p.someWords()), Attributes: []byte("null")}}
				if _, err := s.Do(background, Commit{Steps: []Step{step}}); err == nil {
					expected[i] = profileOf(must(must(s.View(background)).Context(background, step.Context)))
				}
			}
			checkpointNow(t, s)
			synctest.Wait()
			for range 15 {
				if err := p.compareListing(t, must(s.View(background)), expected); err == nil {
					answered++
				} else if refused++; !bucket.IsDamage(err) {
					t.Fatal(err)
				}
			}
			if x := s.replica.State().Manifest.Index; x.Generation > 1 && x.Missing == 0 {
				rebuilt++
			}
			s.shutDown()
		}
		if refused == 0 || answered < refused || rebuilt == 0 {
			t.Errorf("%d listings were answered and %d refused, and %d indexes were built anew", answered, refused, rebuilt)
		}
	})
}
