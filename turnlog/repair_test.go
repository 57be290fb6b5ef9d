package turnlog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/repair"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
	"github.com/cxstore/cxstore/turnlog/internal/upkeep"
)

func repairNow(b bucket.Bucket) (plan *RepairPlan, err error) {
	err = PlanRepair(background, b, func(p *RepairPlan) error {
		plan = p
		return p.Apply(background)
	})
	return plan, err
}

// randomStore is left as by a crash, with retired tables and covered segments.
func (c *comparison) randomStore(edits ...func(*Config)) *bucket.Memory {
	t, b := c.t, new(bucket.Memory)
	s := open(t, b, edits...)
	for range 20 + c.random.IntN(40) {
		c.writeSome(s.NewSession())
		switch c.random.IntN(20) {
		case 0:
			s.shutDown()
			s = open(t, b, edits...)
		case 1:
			time.Sleep(upTo(c.random, 4*time.Second))
		case 2:
			if !c.keepsAll {
				c.purge(s, b)
			}
		}
	}
	if c.chance(4) {
		time.Sleep(4 * tiny.TrimDelay)
	}
	s.shutDown()
	return b
}

func expectNoFlaws(t *testing.T, b bucket.Bucket) {
	t.Helper()
	if plan := must(repairNow(b)); len(plan.Flaws) > 0 {
		t.Fatalf("a repair finds %+v", plan.Flaws)
	}
	reader := must(OpenReader(background, b, 0))
	defer reader.Close()
	if found := must(reader.CheckSeals(background)); len(found) > 0 {
		t.Fatal(found[0])
	}
}

func TestARepairOfTheManifestLosesNothing(t *testing.T) {
	for seed := range uint64(24) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			synctest.Test(t, func(t *testing.T) {
				c := newComparison(t, seed)
				b := c.randomStore(withTuning(tiny), withWindow(time.Hour))
				expectNoFlaws(t, b)
				if check(t, b.Delete(background, format.ManifestKey)); seed%2 == 0 {
					must(b.Create(background, format.ManifestKey, []byte("rubbish")))
				}
				plan := must(repairNow(b))
				if !plan.Rebuilt || fmt.Sprint(plan.Lost) != fmt.Sprint(repair.Losses{}) || (plan.Flaws[0].Kept != "") != (seed%2 == 0) {
					t.Fatalf("the plan was %+v", plan)
				}
				if m := must(storage.ReadManifest(background, b)); m.Format != 2 || m.Settings.KeyWindow() != time.Hour {
					t.Errorf("the manifest is %+v", m)
				}
				s := open(t, b, withTuning(tiny))
				c.backlogAfter = 0
				c.readAll(must(s.View(background)), true)
				for range 20 {
					c.writeSome(s.NewSession())
				}
				time.Sleep(5 * tiny.TrimDelay)
				c.readAll(must(s.View(background)), true)
				c.purge(s, b)
				expectNoFlaws(t, b)
			})
		})
	}
}

func TestAManifestThatWasPutBackIsRefusedAndRepaired(t *testing.T) {
	for _, history := range []string{"table", "table log"} {
		inCluster(t, func(t *testing.T, c *deployment) {
			makeFormat1(c.bucket)
			a := c.start()
			id := create(a.Store)
			checkpointNow(t, a.Store)
			backup := copyOf(c.bucket)
			check(t, a.Upgrade(background))
			say(a.Store, id, "table")
			c.trimLog(a)
			if synctest.Wait(); history == "table log" {
				say(a.Store, id, "log")
			}
			a.crash()
			putBack(c.bucket, backup, format.ManifestKey)

			if _, err := Open(background, testConfig(c.bucket)); !bucket.IsDamage(err) || !strings.Contains(err.Error(), "older than tables/") {
				t.Fatalf("Open gave %v", err)
			}
			if history == "table" { // or else the gap in the log shows it
				reader := must(OpenReader(background, c.bucket, 0))
				defer reader.Close()
				if found := must(reader.CheckSeals(background)); len(found) != 1 || found[0].Key != format.ManifestKey {
					t.Errorf("a check found %v", found)
				}
			}
			if plan := must(repairNow(c.bucket)); !plan.Rebuilt || plan.Lost.Turns.Count != 0 {
				t.Errorf("the plan was %+v", plan)
			}
			expectHistory(t, c.start().Store, id, history)
			if m := c.manifest(); m.Format != 2 || m.Settings.KeyWindow() != time.Hour {
				t.Errorf("the manifest is %+v", m)
			}
		}, quickTrims, func(c *Config) {
			if len(keysUnder(c.Bucket, storage.SpareKey)) == 0 { // only the first frontend has the flag
				c.IdempotencyWindow = time.Hour
			}
		})
	}
}

func inRanges(loss repair.Loss, id uint64) bool {
	return slices.ContainsFunc(loss.IDs, func(ids [2]uint64) bool { return ids[0] <= id && id <= ids[1] })
}

func longLog(c *Config) { c.Tuning.CheckpointSegments, c.Tuning.CheckpointInterval = 40, time.Hour }

// damageLog spoils a slot that no checkpoint covers, if there is one, and perhaps the manifest.
func (c *comparison) damageLog(b bucket.Bucket) (key string) {
	uncovered := must(buckettest.Collect(background, b, format.LogPrefix))
	covered := must(storage.ReadManifest(background, b)).Covered.Slot
	uncovered = slices.DeleteFunc(uncovered, func(o bucket.Object) bool {
		at, _ := format.ParseLogKey(o.Key)
		return at.Slot <= covered && o.Size != format.SealLen
	})
	if len(uncovered) == 0 {
		return ""
	}
	at := c.random.IntN(len(uncovered))
	key = uncovered[at].Key
	data, version, _ := b.Get(background, key)
	if c.chance(2) && at < len(uncovered)-2 { // later ones vouch for it
		check(c.t, b.Delete(background, key))
	} else if c.chance(4) && at < len(uncovered)-2 {
		must(b.Swap(background, key, data[:oneOf(c.random, 0, format.SealLen-1, len(data)/2)], version))
	} else {
		data[c.random.IntN(len(data))] ^= 0xFF
		must(b.Swap(background, key, data, version))
	}
	if c.chance(4) {
		check(c.t, b.Delete(background, format.ManifestKey))
	}
	return key
}

func TestARepairOfTheLogListsExactlyWhatIsLost(t *testing.T) {
	var grafts int
	for seed := range uint64(40) {
		synctest.Test(t, func(t *testing.T) {
			c := newComparison(t, seed)
			c.keepsAll = true
			b := c.randomStore(longLog)
			key := c.damageLog(b)
			if key == "" {
				return
			}
			plan := must(repairNow(b))
			grafts += len(plan.Lost.Grafts)
			s := open(t, b)
			t.Logf("seed %d: %s: %+v", seed, key, plan.Lost)
			c.expectAllBut(must(s.View(background)), plan)
			if head := say(s, create(s), "new"); int(head.Turn) <= len(c.turns) || int(head.Context) <= len(c.contexts) {
				t.Fatalf("the ids of %+v were in use", head)
			}
			if version := must(s.View(background)).Counts().LastVersion; version <= c.lastVersion+1 {
				t.Fatalf("two changes end at version %d, and %d was in use", version, c.lastVersion)
			}
			c.compareListings(t, must(s.View(background)), 10)
			check(t, s.Close(background))
			expectNoFlaws(t, b)
		})
	}
	if grafts == 0 {
		t.Error("no turn lost its parent")
	}
}

// A lost segment may have had a deletion, or the hold that kept a turn from one.
func TestARepairOfTheLogLeavesDeletionsAndHoldsSound(t *testing.T) {
	for seed := range 5 * *modelSeeds {
		synctest.Test(t, func(t *testing.T) {
			c := newComparison(t, seed)
			b := c.randomStore(longLog)
			key := c.damageLog(b)
			plan := must(repairNow(b))
			t.Logf("seed %d: %s: %+v", seed, key, plan.Lost)
			s := open(t, b, withoutCache)
			for _, d := range c.deletions {
				if kept := d.ID <= plan.Counts.Deletions && !inRanges(plan.Lost.Deletions, d.ID); kept && d.Kind == ContextDeleted && exists(s, d.Contexts[0].ID) {
					t.Errorf("deletion %d is undone, and not listed as lost", d.ID)
				}
			}
			before := c.histories(s)
			must(s.Purge(background))
			c.equal("histories after a purge", c.histories(s), before)
		})
	}
}

// histories reads every context whole, and expects each of its turns to live. A
// redaction stays in force even if its stand-in is lost.
func (c *comparison) histories(s *Store) map[ContextID][]Turn {
	v, all := must(s.View(background)), map[ContextID][]Turn{}
	for _, x := range collect(v.Contexts(background)) {
		all[x.ID] = plainTurns(must(must(v.Chain(background, x.ID)).Read(background, 0, 1<<20))...)
		for _, turn := range all[x.ID] {
			if err := errorOf(v.Blob(background, turn.Payload.Hash)); !turn.Redacted || !errors.Is(err, ErrNoBlob) {
				check(c.t, errors.Join(err, errorOf(v.Turn(background, turn.ID))))
			}
		}
	}
	return all
}

// expectAllBut compares a repaired store with what was acknowledged.
func (c *comparison) expectAllBut(v *View, plan *RepairPlan) {
	lost, left := &plan.Lost, Counts{}
	for _, want := range c.turns {
		got, err := v.Turn(background, want.ID)
		if inRanges(lost.Turns, uint64(want.ID)) || lost.LastSegments > 0 && want.ID > plan.Counts.LastTurn {
			c.equal(fmt.Sprint("lost turn ", want.ID), errors.Is(err, ErrNoTurn), true)
			continue
		}
		check(c.t, err)
		left.Turns++
		for _, graft := range lost.Grafts {
			if graft.Turn == want.ID && graft.Lost == want.Parent {
				want.Parent = graft.Parent
			}
		}
		c.equal(fmt.Sprint("turn ", want.ID), []any{got.Parent, got.Context, got.Payload.Hash}, []any{want.Parent, want.Context, want.Payload.Hash})
		must(v.Blob(background, got.Payload.Hash))
	}
	for _, want := range c.contexts {
		got, err := v.Context(background, want.ID)
		if inRanges(lost.Contexts, uint64(want.ID)) || lost.LastSegments > 0 && want.ID > plan.Counts.LastContext {
			c.equal(fmt.Sprint("lost context ", want.ID), errors.Is(err, ErrNoContext), true)
			continue
		}
		check(c.t, err)
		left.Contexts++
		if got.Name != "" {
			c.equal(fmt.Sprint("holder of the name of context ", want.ID), must(v.Resolve(background, got.Name)), want.ID)
		}
		moveMayBeLost := c.moved[want.ID] && got.Version < want.Version
		if _, err := v.Turn(background, want.Head); err == nil && !moveMayBeLost {
			c.equal(fmt.Sprint("head of context ", want.ID), got.Head, want.Head)
		}
		turns := must(must(v.Chain(background, want.ID)).Read(background, 0, 1<<20))
		for i, turn := range turns {
			if int(turn.Depth) != i || i > 0 && turn.Parent != turns[i-1].ID {
				c.t.Fatalf("the chain of context %d is %+v", want.ID, turns)
			}
		}
	}
	c.equal("counts", []uint64{v.Counts().Turns, v.Counts().Contexts}, []uint64{left.Turns, left.Contexts})
	if lost.LastSegments == 0 {
		c.equal("lost turns", lost.Turns.Count, uint64(len(c.turns))-left.Turns)
	}
}

// withoutMiddle loses the second of three turns.
func withoutMiddle(t *testing.T, b bucket.Bucket) (s *Store, id ContextID, sound bucket.Bucket) {
	s = open(t, b)
	id = create(s)
	for _, payload := range []string{"one", "two", "three"} {
		say(s, id, payload)
	}
	sound = copyOf(b)
	overwrite(b, slotKey(3), func([]byte) []byte { return []byte("rubbish") })
	return s, id, sound
}

func slotKey(slot uint64) string { return format.Address{Epoch: 1, Slot: slot}.Key() }

// serveAndLoseTheManifest leaves only tables, and repairs the store.
func serveAndLoseTheManifest(t *testing.T, b bucket.Bucket) *RepairPlan {
	s := open(t, b, withTuning(tiny))
	time.Sleep(4 * tiny.TrimDelay)
	s.shutDown()
	check(t, b.Delete(background, format.ManifestKey))
	return must(repairNow(b))
}

// expectWholeWithItsSegmentBack checks that an interrupted repair leaves no trace.
func expectWholeWithItsSegmentBack(t *testing.T, b, sound bucket.Bucket, id ContextID) {
	putBack(b, sound, slotKey(3))
	serveAndLoseTheManifest(t, b)
	expectHistory(t, open(t, b), id, "one two three")
}

func TestLostIDsStayUnusedThroughASecondRepair(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := new(bucket.Memory)
		s := open(t, b)
		first, lost := create(s), create(s)
		say(s, first, "later")
		s.shutDown()
		overwrite(b, slotKey(2), func([]byte) []byte { return nil })
		must(repairNow(b))
		serveAndLoseTheManifest(t, b)
		if id := create(open(t, b)); id <= lost {
			t.Errorf("context %d was made again", id)
		}
	})
}

func TestARepairKeepsTheBlobsOfASegmentWhoseRecordsAreLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := new(bucket.Memory)
		s := open(t, b)
		hit, spared, shared := create(s), create(s), []string{"short", strings.Repeat("a prompt ", 30_000), string(noise(1, 2000))}
		say(s, hit, shared...)
		say(s, spared, shared...)
		s.shutDown()
		overwrite(b, slotKey(3), func(data []byte) []byte { return data[:len(data)-1] })
		if plan := must(repairNow(b)); fmt.Sprint(plan.Lost.Turns) != "{3 [[1 3]]}" || len(plan.Lost.Found) != 3 {
			t.Errorf("the losses are %+v", plan.Lost)
		}
		expectHistory(t, open(t, b), spared, strings.Join(shared, " "))
	})
}

func TestADamagedObsoleteTableDoesNotBlockARepair(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := new(bucket.Memory)
		s := open(t, b)
		id := create(s)
		for range upkeep.MinMergeWidth {
			say(s, id, "x")
			checkpointNow(t, s)
		}
		synctest.Wait()
		s.shutDown()
		overwrite(b, keysUnder(b, "tables/")[0], func(data []byte) []byte { return data[:len(data)-1] })
		check(t, b.Delete(background, format.ManifestKey))
		if plan := must(repairNow(b)); !plan.Lost.Tables || plan.Flaws[1].Kept == "" {
			t.Errorf("the plan was %+v", plan)
		}
		expectHistory(t, open(t, b), id, "x x x x")
	})
}

func TestARepairSurvivesACrashAtEveryRequest(t *testing.T) {
	for allowed, finished := 0, false; !finished; allowed++ {
		synctest.Test(t, func(t *testing.T) {
			b := new(bucket.Memory)
			s, id, sound := withoutMiddle(t, b)
			s.shutDown()
			writes := 0
			_, err := repairNow(buckettest.Intercept(b, func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
				if call.Writes() {
					if writes++; writes > allowed {
						return buckettest.ErrInjected
					}
				}
				return send(ctx)
			}))
			if finished = err == nil; !finished {
				expectWholeWithItsSegmentBack(t, copyOf(b), sound, id)
				if plan := must(repairNow(b)); fmt.Sprint(plan.Lost.Turns, plan.Lost.Grafts) != "{1 [[2 2]]} [{3 1 2 1}]" || plan.Rebuilt {
					t.Errorf("after %d writes, the second plan was %+v", allowed, plan)
				}
			}
			expectHistory(t, open(t, b), id, "one three")
			if kept := keysUnder(b, storage.DamagedPrefix); !slices.ContainsFunc(kept, func(key string) bool { return strings.Contains(key, "log/") }) {
				t.Errorf("kept %q", kept)
			}
		})
	}
}

func TestARepairYieldsToAFrontendThatStillWrites(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := new(bucket.Memory)
		s, id, _ := withoutMiddle(t, b)
		err := PlanRepair(background, b, func(plan *RepairPlan) error {
			say(s, id, "four")
			return plan.Apply(background)
		})
		if !errors.Is(err, repair.ErrInUse) {
			t.Fatalf("the repair gave %v", err)
		}
		check(t, s.Close(background))
		expectNoFlaws(t, b)
		expectHistory(t, open(t, b), id, "one two three four")
	})
}

func TestAForkWhoseCreationIsLostStillHoldsItsTurns(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := new(bucket.Memory)
		s := open(t, b)
		head := say(s, create(s), "held")
		heir := fork(s, head.Turn)
		creation := slices.Max(keysUnder(b, format.LogPrefix))
		commit(s, Step{Context: heir, Set: Change{Title: new("title")}})
		remove(s, head.Context)
		s.shutDown()
		check(t, b.Delete(background, creation))
		must(repairNow(b))

		s = open(t, b)
		must(s.Purge(background))
		expectHistory(t, s, heir, "held")
	})
}
