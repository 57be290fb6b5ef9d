package turnlog

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/upkeep"
)

// A mishap strikes one of the requests of checkpoints, merges and trimming. It
// counts only those of one sort, since how many of the others come first can vary.
type mishap struct {
	lands, crashes bool
	sort           string

	mu        sync.Mutex
	countdown int
	seen      map[string]bool // sorts
	struck    *buckettest.Call
}

func (m *mishap) intercept(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
	appending := call.Op == bucket.OpCreate && strings.HasPrefix(call.Key, format.LogPrefix)
	renewing := call.Op == bucket.OpGet && call.Key == format.ManifestKey
	folder, _, _ := strings.Cut(call.Key, "/")
	sort := fmt.Sprint(call.Op, " ", folder)
	m.mu.Lock()
	dead := m.dead()
	if !appending && !renewing {
		if m.seen[sort] = true; sort == m.sort {
			m.countdown--
		}
	}
	strikes := m.countdown == 0 && m.struck == nil
	if strikes {
		m.struck = &call
	}
	m.mu.Unlock()
	switch {
	case !dead && !strikes:
		return send(ctx)
	case strikes && m.lands:
		_ = send(ctx)
	}
	return buckettest.ErrInjected
}

func (m *mishap) dead() bool { return m.crashes && m.struck != nil }

func TestAMishapAtEveryStepLosesNothingAndLeavesNothing(t *testing.T) {
	for _, kind := range []struct{ lands, crashes bool }{{false, false}, {true, false}, {false, true}, {true, true}} {
		t.Run(fmt.Sprintf("%+v", kind), func(t *testing.T) {
			t.Parallel()
			run := func(sort string, step int) *mishap {
				m := &mishap{lands: kind.lands, crashes: kind.crashes, sort: sort, countdown: step, seen: map[string]bool{}}
				synctest.Test(t, func(t *testing.T) { surviveMishap(t, m) })
				return m
			}
			struck := map[string]bool{}
			for sort := range run("none", 1).seen {
				for step := 1; run(sort, step).struck != nil; step++ {
					struck[sort] = true
				}
			}
			for _, op := range []string{"create blobs", "create packs", "create tables", "swap manifest", "list log", "delete log", "delete tables"} {
				if !struck[op] {
					t.Errorf("no %s was struck, only %v", op, struck)
				}
			}
		})
	}
}

func surviveMishap(t *testing.T, m *mishap) {
	b := new(bucket.Memory)
	configure := func(c *Config) { c.Tuning, c.Tuning.BlockBytes, c.LooseLimit = tiny, 4096, 1 }
	setUp := open(t, b, configure)
	ids := []ContextID{create(setUp), create(setUp)}
	check(t, setUp.Close(background))

	acknowledged := map[ContextID][]string{}
	ctx, cancel := context.WithTimeout(background, time.Minute)
	defer cancel()
	if s, err := Open(ctx, testConfig(buckettest.Intercept(b, m.intercept), configure, withoutCache)); err == nil {
		writeThroughMerge(s, ids, acknowledged)
		if time.Sleep(4 * tiny.TrimDelay); !m.crashes {
			expectTidy(t, b, s) // it must recover by itself
		}
		s.shutDown()
	}

	s := open(t, b, configure)
	for _, id := range ids {
		want := acknowledged[id]
		got := must(readLast(must(s.View(background)), id, 100))
		if len(got) < len(want) || !slices.Equal(got[:len(want)], want) || len(got) > len(want)+1 {
			t.Fatalf("after a mishap at %v, context %d holds %q, want %q", m.struck, id, got, want)
		}
	}
	time.Sleep(4 * tiny.TrimDelay)
	expectTidy(t, b, s)
}

// writeThroughMerge writes four checkpoints' worth, loose and packed, until a write fails.
func writeThroughMerge(s *Store, ids []ContextID, acknowledged map[ContextID][]string) {
	for round := range 4 {
		for _, id := range ids[:1+round%2] {
			payload := fmt.Sprintf("%d-%d", id, round)
			if _, err := s.Do(background, appendText(id, payload)); err != nil {
				return
			}
			acknowledged[id] = append(acknowledged[id], payload)
		}
		time.Sleep(tiny.CheckpointInterval + time.Millisecond)
	}
}

// expectTidy checks that the bucket has no segment, and only the live tables.
func expectTidy(t *testing.T, b bucket.Bucket, s *Store) {
	t.Helper()
	for _, object := range must(buckettest.Collect(background, b, format.LogPrefix)) {
		if object.Size != format.SealLen {
			t.Fatalf("%s was left behind", object.Key)
		}
	}
	var live []string
	for _, table := range s.replica.State().Tables {
		for part := range table.Root.Part + 1 {
			live = append(live, table.Key(part))
		}
	}
	if slices.Sort(live); !slices.Equal(keysUnder(b, "tables/"), live) || len(live) > upkeep.MinMergeWidth {
		t.Fatalf("the bucket has tables %q, and the manifest %q", keysUnder(b, "tables/"), live)
	}
}
