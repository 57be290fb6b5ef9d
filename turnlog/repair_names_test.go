package turnlog

import (
	"context"
	"fmt"
	"reflect"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/repair"
	"github.com/cxstore/cxstore/turnlog/internal/table"
	"github.com/cxstore/cxstore/turnlog/internal/upkeep"
)

func renaming(from, to string) Step { return Step{Name: from, Set: Change{Name: &to}} }

func loseSlot(b bucket.Bucket, slot uint64) {
	overwrite(b, slotKey(slot), func([]byte) []byte { return []byte("rubbish") })
}

func TestARepairGivesANameToItsLastHolder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := new(bucket.Memory)
		s := open(t, b)
		first := commit(s, Step{Name: "name"})[0]
		checkpointNow(t, s)
		commit(s, renaming("name", "lost"))
		second := commit(s, Step{Name: "name"})[0]
		s.shutDown()
		loseSlot(b, 2)
		if plan := must(repairNow(b)); !slices.Equal(plan.Lost.Unnamed, []ContextID{first.Head.Context}) {
			t.Errorf("the losses are %+v", plan.Lost)
		}
		for range 2 {
			s = open(t, b)
			unnamed := must(must(s.View(background)).Context(background, first.Head.Context))
			if holder := named(s, "name"); holder.ID != second.Head.Context || holder.Version != second.Version || unnamed.Name != "" || unnamed.Version <= first.Version {
				t.Errorf("the contexts are %+v and %+v", unnamed, holder)
			}
			s.shutDown()
			serveAndLoseTheManifest(t, b)
		}
	})
}

func TestARepairKeepsTheKeysAndRetiresTheVersionsOfCommits(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := new(bucket.Memory)
		s := open(t, b)
		keyed := func(payload string) Result {
			return must(s.Do(background, Commit{Key: []byte(payload), Steps: []Step{{Name: "chat", Turns: texts(payload)}}}))
		}
		one, _, _, four := keyed("one"), keyed("two"), keyed("three"), keyed("four")
		s.shutDown()
		loseSlot(b, 2)
		loseSlot(b, 4)
		must(repairNow(b))
		serveAndLoseTheManifest(t, b)

		s = open(t, b)
		if again := keyed("one"); !again.Repeated || !reflect.DeepEqual(again.Steps, one.Steps) {
			t.Errorf("%+v was repeated as %+v", one, again)
		}
		if three := keyed("three"); !three.Repeated || three.Steps[0].Turns[0].Parent != 1 {
			t.Errorf("a commit whose turn has a new parent was repeated as %+v", three)
		}
		if two := keyed("two"); two.Repeated || two.Steps[0].Version <= four.Steps[0].Version {
			t.Errorf("after version %d was lost, a retry gave %+v", four.Steps[0].Version, two)
		}
		expectHistory(t, s, 1, "one three two")
	})
}

// Renames change no count of turns or contexts, by which a rebuild could tell that the tables hold them.
func TestARebuildReplaysNoRenameOverALaterOne(t *testing.T) {
	for _, trimmed := range []uint64{0, 3} {
		synctest.Test(t, func(t *testing.T) {
			b := new(bucket.Memory)
			s := open(t, b)
			commit(s, Step{Name: "a"}, Step{Name: "b"})
			commit(s, renaming("a", "c"))
			commit(s, renaming("c", "d"), renaming("d", "e"), renaming("b", "d"))
			checkpointNow(t, s)
			s.shutDown()
			check(t, b.Delete(background, slotKey(trimmed)))
			check(t, b.Delete(background, format.ManifestKey))
			if plan := must(repairNow(b)); fmt.Sprint(plan.Lost) != fmt.Sprint(repair.Losses{}) {
				t.Errorf("the losses are %+v", plan.Lost)
			}
			if s = open(t, b); named(s, "e").ID != 1 || named(s, "d").ID != 2 {
				t.Errorf("the contexts are %+v", scan(must(s.View(background))))
			}
		})
	}
}

func TestARebuildPutsANameAheadOfALaterMergeOfOlderTables(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		const failedMerge, checkpoint = upkeep.MinMergeWidth + 1, upkeep.MinMergeWidth + 2
		n := c.start()
		n.obstruct(func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
			switch call.Key {
			case table.ID{Epoch: 1, Number: failedMerge}.Key(0):
				return buckettest.ErrInjected
			case table.ID{Epoch: 1, Number: checkpoint}.Key(0):
				time.Sleep(2 * time.Second) // so that the merge is begun again meanwhile
			}
			return send(ctx)
		})
		for _, step := range []Step{{Name: "name"}, renaming("name", ""), {}, {}, {Name: "name"}} {
			commit(n.Store, step)
			checkpointNow(t, n.Store)
			synctest.Wait()
		}
		if tables := c.manifest().Tables; len(tables) != 2 || tables[0].Number > tables[1].Number {
			t.Fatalf("the tables are %+v", tables)
		}
		n.crash()
		check(t, c.bucket.Delete(background, format.ManifestKey))
		must(repairNow(c.bucket))
		if holder := named(c.start().Store, "name"); holder.ID != 4 {
			t.Errorf("the name belongs to %+v", holder)
		}
	})
}
