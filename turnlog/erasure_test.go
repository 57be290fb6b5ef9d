package turnlog

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/fstree"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// neighbours are two contexts whose payloads share a pack. One is to be deleted.
type neighbours struct {
	doomed, kept   ContextID
	secret, theirs string
}

func newNeighbours(t *testing.T, s *Store) neighbours {
	random := seeded(1)
	n := neighbours{create(s), create(s), newSecret(random), newSecret(random)}
	say(s, n.doomed, n.secret, n.secret+string(padding))
	say(s, n.kept, n.theirs)
	checkpointNow(t, s)
	return n
}

func (n neighbours) erased(b bucket.Bucket) bool { return secretsIn(b)[n.secret] == "" }

func (n neighbours) expectErased(t *testing.T, s *Store, b bucket.Bucket) {
	t.Helper()
	expectHistory(t, s, n.kept, n.theirs)
	expectSecrets(t, b, secrets{n.theirs: "the neighbour"}, nil)
	if v := must(s.View(background)); v.Backlog() != (Backlog{}) || v.Counts().Turns != 1 || v.Counts().Blobs != 1 || exists(s, n.doomed) {
		t.Errorf("the backlog is %+v, and the counts %+v", v.Backlog(), v.Counts())
	}
}

func putSnapshot(s *Store, files ...string) (root cas.Hash) {
	var entries []fstree.Entry
	for _, file := range files {
		must(s.Do(background, PutBlob{Blob: cas.NewBlob([]byte(file))}))
		entries = append(entries, fstree.Entry{Name: "file", Hash: cas.Sum([]byte(file))})
	}
	directory := cas.NewBlob(fstree.Encode(entries))
	must(s.Do(background, PutBlob{Blob: directory}))
	return directory.Hash()
}

func createWithSnapshot(s *Store, files ...string) (ContextID, cas.Hash) {
	head, root := say(s, create(s), "turn"), putSnapshot(s, files...)
	must(s.Do(background, AttachRoot{Turn: head.Turn, Root: root}))
	return head.Context, root
}

func TestErasureComesByItselfInTime(t *testing.T) {
	for _, within := range []time.Duration{time.Minute, 30 * time.Minute} {
		for _, restarts := range []int{0, 10} {
			synctest.Test(t, func(t *testing.T) {
				b, edits := new(bucket.Memory), []func(*Config){alwaysPack, func(c *Config) { c.EraseWithin = within }}
				s := open(t, b, edits...)
				n := newNeighbours(t, s)
				remove(s, n.doomed)
				due := time.Now().Add(within)
				if status := must(s.Status(background)).Erasure; status.Deletions != 1 || status.Due.Sub(due).Abs() > time.Second {
					t.Errorf("the status is %+v", status)
				}
				for range restarts { // which must not start the time anew
					time.Sleep(within / 16)
					check(t, s.Close(background))
					s = open(t, b, edits...)
				}
				time.Sleep(time.Until(due))
				n.expectErased(t, s, b)
			})
		}
	}
}

func TestErasureCanBeLeftToAPurge(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a := c.start()
		n := newNeighbours(t, a.Store)
		remove(a.Store, n.doomed)
		if time.Sleep(time.Hour); n.erased(c.bucket) {
			t.Fatal("it was erased unasked")
		}
		reader := must(OpenReader(background, c.bucket, 0))
		defer reader.Close()
		planned, follower := must(reader.PlanPurge(background)), c.start()
		freed := must(follower.Purge(background))
		if freed != planned || freed.Contexts != 1 || freed.Turns != 2 || freed.Blobs != 2 || freed.Objects != 2 || freed.Repacked != 1 {
			t.Errorf("a purge freed %+v, and its plan was %+v", freed, planned)
		}
		n.expectErased(t, follower.Store, c.bucket)
	}, alwaysPack, func(c *Config) { c.EraseWithin = 0 })
}

func TestABucketThatRefusesDeletesIsLeftAsItIs(t *testing.T) {
	for _, prefix := range []string{cas.LoosePrefix, cas.PackPrefix} {
		synctest.Test(t, func(t *testing.T) {
			var allowed atomic.Bool
			b := new(bucket.Memory)
			s := open(t, buckettest.Intercept(b, func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
				if calls(bucket.OpDelete, prefix)(call) && !allowed.Load() {
					return &bucket.Refusal{Cause: errors.New("access denied"), Hint: "allow it"}
				}
				return send(ctx)
			}), alwaysPack, withTuning(tiny), func(c *Config) { c.EraseWithin = 10 * time.Minute })
			n := newNeighbours(t, s)
			remove(s, n.doomed)
			time.Sleep(time.Minute)
			before := keysUnder(b, "")
			if _, err := s.Purge(background); err == nil || !strings.Contains(err.Error(), "delete under "+prefix) {
				t.Errorf("a purge gave %v", err)
			}
			time.Sleep(20 * time.Minute)
			status := must(s.Status(background)).Erasure
			if !slices.Equal(keysUnder(b, ""), before) || status.Deletions != 1 || !strings.Contains(status.Problem, prefix) {
				t.Errorf("the status is %+v, and the objects went from %q to %q", status, before, keysUnder(b, ""))
			}

			allowed.Store(true)
			time.Sleep(2 * time.Minute)
			if n.expectErased(t, s, b); must(s.Status(background)).Erasure.Problem != "" {
				t.Error("the problem is still shown")
			}
		})
	}
}

// purgeUntilCrash reports whether the purge got as far as a request that changes the bucket.
func purgeUntilCrash(t *testing.T, b bucket.Bucket, step int64) bool {
	ctx, crash := context.WithCancel(background)
	defer crash()
	var changes atomic.Int64
	changes.Store(-1 << 20)
	s := open(t, buckettest.Intercept(b, func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
		if (call.Writes() || call.Op == bucket.OpDelete) && changes.Add(1) >= step {
			crash()
			return buckettest.ErrInjected
		}
		return send(ctx)
	}), alwaysPack)
	defer s.shutDown()
	changes.Store(0)
	_, _ = s.Purge(ctx)
	return ctx.Err() != nil
}

func TestAPurgeSurvivesACrashAtEveryRequest(t *testing.T) {
	for _, losesManifest := range []bool{false, true} {
		for step, struck := int64(1), true; struck; step++ {
			synctest.Test(t, func(t *testing.T) {
				b := new(bucket.Memory)
				s := open(t, b, alwaysPack)
				n := newNeighbours(t, s)
				remove(s, n.doomed)
				check(t, s.Close(background))
				if struck = purgeUntilCrash(t, b, step); losesManifest {
					check(t, b.Delete(background, format.ManifestKey))
					must(repairNow(b))
				}

				s = open(t, b, alwaysPack, withoutCache)
				expectHistory(t, s, n.kept, n.theirs)
				c := &comparison{t: t}
				c.expectAll(fmt.Sprint("a deleted turn, after step ", step), ErrNoTurn, errorOf(must(s.View(background)).Turn(background, 1)))
				must(s.Purge(background))
				n.expectErased(t, s, b)
				if head := say(s, create(s), "new"); head.Context != 3 || head.Turn != 4 {
					t.Errorf("after step %d, the next ids are %+v", step, head)
				}
			})
		}
	}
}

// A sweep deletes in any order, so the table with a tombstone may go before that with its context.
func TestARepairTakesInNothingThatAnErasureHasReplaced(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := new(bucket.Memory)
		s := open(t, b, alwaysPack)
		n := newNeighbours(t, s)
		old := copyOf(b)
		remove(s, n.doomed)
		must(s.Purge(background))
		s.shutDown()
		for _, key := range slices.Concat(keysUnder(old, table.Prefix), keysUnder(old, format.LogPrefix)) {
			data, _, _ := old.Get(background, key)
			must(b.Create(background, key, data))
		}
		check(t, b.Delete(background, format.ManifestKey))
		must(repairNow(b))

		if s = open(t, b); exists(s, n.doomed) {
			t.Error("a repair brought a deleted context back")
		}
		must(s.Purge(background))
		n.expectErased(t, s, b)
	})
}

func TestAnErasureStopsAtADirectoryThatItCannotRead(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := new(bucket.Memory)
		s := open(t, b, withoutCache)
		doomed, _ := createWithSnapshot(s, "shared", "own")
		_, root := createWithSnapshot(s, "shared")
		checkpointNow(t, s)
		directory, key := must(must(s.View(background)).Blob(background, root)), (&cas.Ref{Hash: root}).Key()
		check(t, b.Delete(background, key))
		remove(s, doomed)

		if _, err := s.Purge(background); !bucket.IsDamage(err) || !strings.Contains(err.Error(), key) {
			t.Errorf("a purge gave %v", err)
		}
		check(t, s.RepairBlob(background, cas.NewBlob(directory)))
		if freed := must(s.Purge(background)); freed.Blobs != 2 {
			t.Errorf("after the repair, a purge freed %+v", freed)
		}
		check(t, readTree(must(s.View(background)), fstree.Entry{Kind: fstree.Directory, Hash: root}))
	})
}

func TestASnapshotThatHasLostAFileIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, new(bucket.Memory))
		doomed, _ := createWithSnapshot(s, "a", "b", "c")
		root := putSnapshot(s, "c", "b", "a")
		remove(s, doomed)
		must(s.Purge(background))

		w := appendText(create(s), "a", "b", "c")
		w.Turns[2].Root = &root
		for range 20 { // the files are checked in no set order
			if _, err := s.Do(background, w); !errors.Is(err, ErrNoBlob) {
				t.Fatalf("a write that brings two of three lost files gave %v", err)
			}
		}
		must(s.Do(background, PutBlob{Blob: text("c").Payload}))
		must(s.Do(background, w))
	})
}

func TestAPurgeCollectsWhatFailedWritesLeft(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		a := c.start()
		id, secret := create(a.Store), newSecret(seeded(1))
		segments := a.trapRequests(segmentPuts)
		a.NewSession().Submit(appendText(id, secret+string(padding)))
		c.until("the segment is sent", segments.sprung)
		if a.crash(); secretsIn(c.bucket)[secret] == "" {
			t.Fatal("the write left nothing")
		}
		if freed := must(c.start().Purge(background)); freed.Objects != 1 {
			t.Errorf("a purge freed %+v", freed)
		}
		expectSecrets(t, c.bucket, nil, nil)
	})
}

func TestAPurgeWithNothingToEraseLeavesADiscardInForce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, new(bucket.Memory))
		head := say(s, create(s), "kept", "discarded")
		holder := fork(s, head.Turn)
		commit(s, Step{Context: head.Context, Head: new(TurnID(1)), Discard: true})
		must(s.Purge(background))
		must(s.Purge(background))
		remove(s, holder)
		if _, err := must(s.View(background)).Turn(background, head.Turn); !errors.Is(err, ErrNoTurn) {
			t.Errorf("a turn that nobody holds gave %v", err)
		}
	})
}

func TestAPurgeThatCannotListSaysThatTheStoreIsUnavailable(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := open(t, buckettest.Intercept(new(bucket.Memory), func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
			if onBlobs(bucket.OpList)(call) {
				return buckettest.ErrInjected
			}
			return send(ctx)
		}))
		if _, err := s.Purge(background); !errors.Is(err, ErrUnavailable) || !errors.Is(err, buckettest.ErrInjected) {
			t.Errorf("a purge gave %v", err)
		}
	})
}
