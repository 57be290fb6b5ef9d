package transfer_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/archive/archivetest"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/internal/tools/transfer"
	"github.com/cxstore/cxstore/turnlog"
)

func TestAnEmptyStoreKeepsEveryID(t *testing.T) {
	for seed := range uint64(3) {
		from, to := new(bucket.Memory), new(bucket.Memory)
		fillAtRandom(t, from, seed, 200)
		file := export(t, from, everything)
		for _, again := range []bool{false, true} {
			if imported := restore(t, to, file); imported.Present != again || imported.TurnShift != 0 || len(imported.Mapping) > 0 {
				t.Errorf("got %#v", imported)
			}
			contentOf(t, to).Expect(t, contentOf(t, from))
		}
	}
}

// later returns the sample as another store might have it: the same ids and payloads, at other times.
func later() *archivetest.Content {
	c := archivetest.Sample()
	for i := range c.Turns {
		c.Turns[i].Time = c.Turns[i].Time.Add(time.Second)
	}
	return c
}

func TestAnotherStoreGivesNewIDs(t *testing.T) {
	b := new(bucket.Memory)
	restore(t, b, archivetest.Sample())

	want := archivetest.Sample()
	for _, turn := range later().Turns {
		turn.ID, turn.Context = turn.ID+7, turn.Context+4
		if turn.Parent != 0 {
			turn.Parent += 7
		}
		want.Turns = append(want.Turns, turn)
	}
	moved := archivetest.Sample().Contexts
	moved[0].ID, moved[0].Head = 5, 12
	moved[1].ID, moved[1].Head, moved[1].Base, moved[1].BaseContext = 6, 13, 8, 5
	moved[2].ID, moved[2].Head, moved[2].Parent = 7, 14, 5
	moved[3].ID = 8
	want.Contexts = append(want.Contexts, moved...)

	for _, again := range []bool{false, true} {
		imported := restore(t, b, archivetest.File(later().Archive(t)))
		if fmt.Sprint(imported.Mapping) != "[{1 5} {2 6} {3 7} {4 8}]" || imported.TurnShift != 7 || imported.Present != again {
			t.Errorf("got %#v", imported)
		}
		contentOf(t, b).Expect(t, want)
	}
	withStore(t, b, func(store *turnlog.Store) {
		view := must(store.View(t.Context()))(t)
		if got := fmt.Sprint(must(view.Children(t.Context(), 5))(t), must(view.Forks(t.Context(), 5))(t)); got != "[7] [6]" {
			t.Errorf("the children and forks of context 5 are %s", got)
		}
	})
}

func TestImportingAgainUndoesNoLaterWrite(t *testing.T) {
	b := new(bucket.Memory)
	restore(t, b, archivetest.Sample())
	restore(t, b, later())
	withStore(t, b, func(store *turnlog.Store) {
		folder := archivetest.Sample().Blobs[archivetest.SampleFolder].Hash()
		for _, write := range []turnlog.Write{
			turnlog.AttachRoot{Turn: 2, Root: folder}, turnlog.AttachRoot{Turn: 9, Root: folder},
			turnlog.Append{Context: 1, Turns: []turnlog.NewTurn{{}}}, turnlog.Append{Context: 8, Turns: []turnlog.NewTurn{{}}},
		} {
			must(store.Do(t.Context(), write))(t)
		}
	})
	want := contentOf(t, b)
	restore(t, b, archivetest.Sample())
	restore(t, b, later())
	contentOf(t, b).Expect(t, want)
}

var errInterrupted = errors.New("interrupted")

// interrupted is a source whose second walk, the one that writes, ends early.
type interrupted struct {
	whole, part *archivetest.Content
	walks       int
}

func (s *interrupted) Walk(ctx context.Context, sink archive.Sink, meter *progress.Meter) error {
	if s.walks++; s.walks == 1 {
		return s.whole.Walk(ctx, sink, meter)
	}
	return errors.Join(s.part.Walk(ctx, sink, meter), errInterrupted)
}

func TestAnInterruptedImportShowsNoPartialContextAndGoesOn(t *testing.T) {
	const size = turnlog.PageTurns + 100
	whole := archivetest.Sample()
	for i := range size {
		turn, c := whole.Turns[1], whole.Contexts[1]
		turn.ID, turn.Context = turnlog.TurnID(8+i), turnlog.ContextID(5+i)
		c.ID, c.Head = turn.Context, turn.ID
		whole.Turns, whole.Contexts = append(whole.Turns, turn), append(whole.Contexts, c)
	}
	b := new(bucket.Memory)
	for _, step := range []struct {
		part            archivetest.Content
		turns, contexts int
	}{
		{archivetest.Content{Blobs: whole.Blobs[:3]}, 0, 0},
		{archivetest.Content{Blobs: whole.Blobs, Turns: whole.Turns[:size]}, turnlog.PageTurns, 0},
		{archivetest.Content{Blobs: whole.Blobs, Turns: whole.Turns, Contexts: whole.Contexts[:2]}, len(whole.Turns), 0},
		{archivetest.Content{Blobs: whole.Blobs, Turns: whole.Turns, Contexts: whole.Contexts[:size]}, len(whole.Turns), turnlog.PageTurns},
	} {
		withStore(t, b, func(store *turnlog.Store) {
			if _, err := importInto(t, store, &interrupted{whole: whole, part: &step.part}); !errors.Is(err, errInterrupted) {
				t.Fatalf("got %v", err)
			}
		})
		if report := verifyStore(t, b); report.Err() != nil || report.Turns != uint64(step.turns) || report.Contexts != uint64(step.contexts) {
			t.Fatalf("got %s, %v; want %d turns and %d contexts", report.Totals, report.Err(), step.turns, step.contexts)
		}
	}
	restore(t, b, whole)
	contentOf(t, b).Expect(t, whole)
}

func TestAConflictingBundleIsRefusedBeforeAnyWrite(t *testing.T) {
	for _, id := range []string{"sample.v1", "another"} {
		b, before := new(bucket.Memory), &archivetest.Content{Bundles: [][]byte{archivetest.Bundle(id, "u64")}}
		restore(t, b, before)
		withStore(t, b, func(store *turnlog.Store) {
			if _, err := importInto(t, store, archivetest.Sample()); err == nil || !strings.Contains(err.Error(), `"sample.v1" conflicts`) {
				t.Errorf("got %v", err)
			}
		})
		contentOf(t, b).Expect(t, before)
	}
}

func TestADamagedSourceIsRefusedBeforeTheStoreIsOpened(t *testing.T) {
	content := archivetest.Sample()
	content.Blobs = content.Blobs[2:]
	_, err := transfer.PrepareImport(t.Context(), content, nil)
	if !errors.As(err, new(*archive.Damage)) || !strings.Contains(err.Error(), "is missing (and 1 more") {
		t.Errorf("got %v", err)
	}
}

func TestAStoresOwnArchiveRestoresItsBlobs(t *testing.T) {
	sample := archivetest.Sample()
	for _, test := range []struct {
		name       string
		looseLimit int
		prefix     string
		remove     bool
		affects    []turnlog.ContextID
	}{
		{"a missing payload", -1, looseKey(sample.Blobs[0]), true, []turnlog.ContextID{1, 2}},
		{"a damaged payload", -1, looseKey(sample.Blobs[6]), false, []turnlog.ContextID{3}},
		{"a file of a snapshot", -1, looseKey(sample.Blobs[archivetest.SampleFile]), false, []turnlog.ContextID{1}},
		{"a missing pack", 0, "packs/", true, []turnlog.ContextID{1, 2, 3}},
		{"a damaged pack", 0, "packs/", false, []turnlog.ContextID{1, 2, 3}},
	} {
		t.Run(test.name, func(t *testing.T) {
			b := new(bucket.Memory)
			withStore(t, b, func(store *turnlog.Store) {
				must(importInto(t, store, sample))(t)
			}, looseLimit(test.looseLimit))
			file, key := export(t, b, everything), keys(t, b, test.prefix)[0]
			spoil(t, b, key, test.remove, func(data []byte) { clear(data) })

			report := verifyStore(t, b)
			if len(report.Damage) != 1 || report.Damage[0].Object != key || !slices.Equal(report.Damage[0].Contexts, test.affects) {
				t.Fatalf("got %v: %+v", report.Err(), report.Damage)
			}
			if imported := restore(t, b, file); !imported.Present || imported.RestoredBlobs != 11-report.Blobs {
				t.Errorf("got %#v", imported)
			}
			contentOf(t, b).Expect(t, sample)
		})
	}
}

func spoil(t *testing.T, b bucket.Bucket, key string, remove bool, change func([]byte)) {
	data, version, err := b.Get(t.Context(), key)
	if err == nil && remove {
		err = b.Delete(t.Context(), key)
	} else if err == nil {
		change(data)
		_, err = b.Swap(t.Context(), key, data, version)
	}
	if err != nil {
		t.Fatal(err)
	}
}
