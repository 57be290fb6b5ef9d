package transfer_test

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/archive/archivetest"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/internal/tools/transfer"
	"github.com/cxstore/cxstore/internal/tuning"
	"github.com/cxstore/cxstore/turnlog"
)

// brisk lets a purge take milliseconds.
var brisk = tuned(tuning.Values{Grace: time.Millisecond, BlockBytes: 512})

func purge(t *testing.T, b bucket.Bucket) {
	t.Helper()
	withStore(t, b, func(store *turnlog.Store) { must(store.Purge(t.Context()))(t) }, brisk)
}

func wantWhole(t *testing.T, b bucket.Bucket) {
	t.Helper()
	if report := verifyStore(t, b); report.Err() != nil {
		t.Fatal(report.Err())
	}
}

// portable leaves out what two stores with the same living turns may differ in: the
// version that an erasure gives a fork, and holds, which a restore may put more briefly.
func portable(c *archivetest.Content) *archivetest.Content {
	for i := range c.Contexts {
		x := &c.Contexts[i]
		x.Version, x.Holds = 0, archive.Holds{}
	}
	return c
}

func wantSame(t *testing.T, got, want bucket.Bucket) {
	t.Helper()
	portable(contentOf(t, got)).Expect(t, portable(contentOf(t, want)))
}

func wantIDs(t *testing.T, c *archivetest.Content, want string) {
	t.Helper()
	if got := fmt.Sprint(ids(c)); got != want {
		t.Fatalf("it has the contexts and turns %s, want %s", got, want)
	}
}

func hasBlob(c *archivetest.Content, blob cas.Blob) bool {
	return slices.ContainsFunc(c.Blobs, func(b cas.Blob) bool { return b.Hash() == blob.Hash() })
}

func TestAChainRestoresEachStateOfAHistoryWithDeletions(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			b := new(bucket.Memory)
			var chain []string
			var a *author
			for round, writes := range []int{80, 60, 0, 8, 60} {
				withStore(t, b, func(store *turnlog.Store) {
					if a == nil {
						a = newAuthor(t, store, seed)
					}
					for a.store, a.deleting = store, round > 0 || seed%2 == 0; writes > 0; writes-- {
						a.write()
					}
				}, tuned(restless), looseLimit(8))
				wantWhole(t, b)
				if a.IntN(2) == 0 {
					unerased := portable(contentOf(t, b))
					purge(t, b)
					wantWhole(t, b)
					unerased.Expect(t, portable(contentOf(t, b)))
				}
				chain = extend(t, b, chain)
				wantSame(t, restoreChain(t, chain...), b)
			}

			// The same deletions must take the same turns and fields from both.
			restored := restoreChain(t, chain...)
			wantWhole(t, restored)
			contexts, _ := ids(contentOf(t, b))
			a.Shuffle(len(contexts), func(i, j int) { contexts[i], contexts[j] = contexts[j], contexts[i] })
			for some := range slices.Chunk(contexts, 4) {
				for _, id := range some {
					write(t, b, remove(id))
					write(t, restored, remove(id))
				}
				got, want := portable(contentOf(t, restored)), portable(contentOf(t, b))
				got.Blobs, want.Blobs = nil, nil // one that was put again since a deletion is in the restored store only once
				got.Expect(t, want)
			}
		})
	}
}

func TestAnExportLeavesOutWhatWaitsForErasure(t *testing.T) {
	b, sample := sampleStore(t), archivetest.Sample()
	write(t, b, remove(1), turnlog.Redact{Turn: 7})
	got := archivetest.Read(t, export(t, b, everything))
	wantIDs(t, got, "[2 3 4] [1 6 7]")
	for i, blob := range sample.Blobs {
		if want := i == 0 || i == 5 || i == archivetest.SampleStray; hasBlob(got, blob) != want {
			t.Errorf("blob %d is exported: %t", i, !want)
		}
	}
	if fork, turn := got.Contexts[0], got.Turns[2]; fork.Metadata != nil || !turn.Redacted || turn.Type != turnlog.RedactedType {
		t.Errorf("the fork has the metadata %q, and the redacted turn is %+v", fork.Metadata, turn)
	}
}

func TestAnIncrementAfterDeletionsHoldsOnlyWhatChanged(t *testing.T) {
	b := sampleStore(t)
	chain := extend(t, b, nil)
	write(t, b, discard(1, 3), turnlog.Redact{Turn: 2})
	chain = extend(t, b, chain)
	wantIDs(t, incrementAt(t, chain[1]), "[1] [2]")
	purge(t, b)
	chain = extend(t, b, chain)
	incrementAt(t, chain[2]).Expect(t, new(archivetest.Content))

	// What was erased, and is then written anew, is in the chain twice.
	write(t, b, say(4, string(archivetest.Sample().Blobs[4].Bytes())))
	chain = extend(t, b, chain)
	wantSame(t, restoreChain(t, chain...), b)
	wantIDs(t, contentOf(t, restoreChain(t, chain[0])), "[1 2 3 4] [1 2 3 4 5 6 7]")
}

func TestACopyThatHidesItsDifferenceByADiscardIsRestoredAsItIs(t *testing.T) {
	original := sampleStore(t)
	copied := copyOf(t, original)
	write(t, original, say(1, "eight"), say(1, "nine"))
	write(t, copied, say(1, "another eight"), say(1, "another nine"), discard(1, 8))
	wantSame(t, restoreChain(t, extend(t, copied, extend(t, original, nil))...), copied)
}

func TestASelectionKeepsItsTurnsForAsLongAsItsContextsNeedThem(t *testing.T) {
	b := sampleStore(t)
	// Context 5 is a fork at turn 2, and 6 at turn 3. Context 1 then gives up all but turn 1.
	write(t, b, turnlog.CreateContext{Base: 2}, turnlog.CreateContext{Base: 3}, discard(1, 4), discard(1, 1))
	restored := new(bucket.Memory)
	restore(t, restored, export(t, b, archive.Selection{Contexts: []turnlog.ContextID{1, 5}}))
	wantIDs(t, contentOf(t, restored), "[1 5] [1 2]")
	write(t, restored, remove(5))
	wantIDs(t, contentOf(t, restored), "[1] [1]")

	restored = new(bucket.Memory)
	restore(t, restored, export(t, b, archive.Selection{Contexts: []turnlog.ContextID{2}}))
	purge(t, restored)
	if got, want := contentOf(t, restored).Contexts[0].Metadata, archivetest.Sample().Contexts[1].Metadata; !slices.Equal(got, want) {
		t.Errorf("an erasure has left the fork the metadata %q, though nobody deleted its base", got)
	}
	write(t, restored, remove(2))
	contentOf(t, restored).Expect(t, &archivetest.Content{Bundles: archivetest.Sample().Bundles})
}

func TestAForkThatDiscardedItsBaseIsRestored(t *testing.T) {
	b := sampleStore(t)
	write(t, b, remove(1), discard(2, 0))
	purge(t, b)
	for _, selection := range []archive.Selection{everything, {Contexts: []turnlog.ContextID{2}}} {
		restored := new(bucket.Memory)
		restore(t, restored, export(t, b, selection))
		wantWhole(t, restored)
		if fork := contentOf(t, restored).Contexts[0]; fork.Base != 1 || !fork.BaseDiscarded {
			t.Errorf("the fork is %+v", fork)
		}
	}
}

func TestASecondImportBringsNothingBack(t *testing.T) {
	b, sample := new(bucket.Memory), archivetest.Sample()
	write(t, b, turnlog.CreateContext{}, say(1, "so that ids shift"))
	restore(t, b, sample)
	write(t, b, remove(2), discard(3, 0), remove(5), turnlog.Redact{Turn: 8})
	purge(t, b)
	before := contentOf(t, b)
	again := restore(t, b, sample)
	contentOf(t, b).Expect(t, before)
	if !again.Present || !strings.Contains(again.StaysDeleted, "context 1 (deleted 20") {
		t.Errorf("got %+v", again)
	}
}

func TestAnArchiveFromBeforeADeletionNeedsUndelete(t *testing.T) {
	for want, destroy := range map[string][]turnlog.Write{
		"context 3 (deleted 20":              {remove(3)},
		"context 4 (deleted 20":              {remove(1), remove(2), remove(3), remove(4)},
		"turns of context 1 (discarded 20":   {say(1, "later"), discard(1, 3)},
		"the payload of turn 4 (redacted 20": {turnlog.Redact{Turn: 4}},
		"the payload of turn 2 (redacted 20": {say(4, string(archivetest.Sample().Blobs[1].Bytes())), turnlog.Redact{Turn: 9, Everywhere: true}},
	} {
		b := sampleStore(t)
		write(t, b, say(2, "so that it is no source that was imported"))
		old := export(t, b, everything)
		write(t, b, destroy...)
		purge(t, b)
		before := contentOf(t, b)
		withStore(t, b, func(store *turnlog.Store) {
			prepared := must(transfer.PrepareImport(t.Context(), old, nil))(t)
			defer prepared.Close()
			if _, err := prepared.Into(t.Context(), store); !errors.Is(err, transfer.ErrDeleted) || !strings.Contains(err.Error(), want) {
				t.Fatalf("got %v, want %q", err, want)
			}
			contentOf(t, b).Expect(t, before)

			prepared.Undelete = true
			first, second := must(prepared.Into(t.Context(), store))(t), must(prepared.Into(t.Context(), store))(t)
			if first.Present || first.ContextShift != 4 || !second.Present || second.ContextShift != 4 {
				t.Errorf("%s: got %+v, and then %+v", want, first, second)
			}
		})
		if got := contentOf(t, b); len(got.Turns) != len(before.Turns)+8 {
			t.Errorf("%s: the store has %d turns, and had %d", want, len(got.Turns), len(before.Turns))
		}
		wantWhole(t, b)
	}
}

func TestAnArchiveThatHoldsNothingDeletedIsNotRefused(t *testing.T) {
	b := sampleStore(t)
	write(t, b, remove(3), turnlog.Redact{Turn: 4}, discard(1, 3))
	archived := export(t, b, everything)
	write(t, b, say(1, "later"), turnlog.Redact{Turn: 8}, discard(1, 3), turnlog.CreateContext{}, remove(5))
	if imported := restore(t, b, archived); !imported.Present {
		t.Errorf("its own store: got %+v", imported)
	}

	stranger := new(bucket.Memory)
	write(t, stranger, turnlog.CreateContext{}, say(1, "one"), remove(1))
	if imported := restore(t, stranger, archived); imported.Present || imported.ContextShift != 1 {
		t.Errorf("another store: got %+v", imported)
	}
}

// meddling is a source that calls a function in its second walk, between the blobs and the turns.
type meddling struct {
	*archivetest.Content
	walks  int
	meddle func()
}

func (m *meddling) Walk(ctx context.Context, sink archive.Sink, meter *progress.Meter) error {
	if m.walks++; m.walks == 2 {
		sink = &meddlingSink{Sink: sink, meddle: m.meddle}
	}
	return m.Content.Walk(ctx, sink, meter)
}

type meddlingSink struct {
	archive.Sink
	meddle func()
}

// Turn meddles once the first has made the sink store all blobs.
func (s *meddlingSink) Turn(turn archive.Turn) error {
	err := s.Sink.Turn(turn)
	if turn.ID == 1 {
		s.meddle()
	}
	return err
}

func TestAnErasureDuringAnImportTakesNothingOfIt(t *testing.T) {
	sample := archivetest.Sample()
	file := sample.Blobs[archivetest.SampleFile]
	for name, deletedFirst := range map[string]bool{"deleted before the import": true, "deleted during it": false} {
		t.Run(name, func(t *testing.T) {
			b := new(bucket.Memory)
			withStore(t, b, func(store *turnlog.Store) {
				do := func(w turnlog.Write) { must(store.Do(t.Context(), w))(t) }
				do(turnlog.CreateContext{})
				do(say(1, string(file.Bytes())))
				if deletedFirst {
					do(say(1, string(sample.Blobs[0].Bytes())))
					do(remove(1))
				}
				must(importInto(t, store, &meddling{Content: sample, meddle: func() {
					if !deletedFirst {
						do(remove(1))
					}
					must(store.Purge(t.Context()))(t)
				}}))(t)
			}, brisk)
			if got := contentOf(t, b); len(got.Blobs) != len(sample.Blobs) || !hasBlob(got, file) {
				t.Errorf("the store has %d blobs of %d", len(got.Blobs), len(sample.Blobs))
			}
		})
	}
}

func TestASnapshotThatLacksAFileIsImportedJustAfterAnErasure(t *testing.T) {
	b, source := new(bucket.Memory), archivetest.Sample()
	write(t, b, turnlog.CreateContext{}, say(1, "erased"), remove(1))
	purge(t, b)
	source.Blobs = slices.Delete(source.Blobs, archivetest.SampleFile, archivetest.SampleFile+1)
	restore(t, b, source)
	wantIDs(t, contentOf(t, b), "[2 3 4 5] [2 3 4 5 6 7 8]")
}

func TestADamagedDirectoryIsAGapThoughDeletionsWait(t *testing.T) {
	b, sample := sampleStore(t), archivetest.Sample()
	write(t, b, remove(3))
	folder := sample.Blobs[archivetest.SampleFolder].Hash().String()
	if err := b.Delete(t.Context(), "blobs/"+folder[:2]+"/"+folder+".zst"); err != nil {
		t.Fatal(err)
	}
	if _, err := exportSince(t, transfer.Export{Bucket: b}, ""); err == nil || !strings.Contains(err.Error(), "--skip-damaged") {
		t.Errorf("got %v", err)
	}
	exported := must(exportSince(t, transfer.Export{Bucket: b, SkipDamaged: true}, ""))(t)
	if len(exported.Gaps) != 1 || int(exported.Blobs) != len(sample.Blobs)-2 {
		t.Errorf("got %+v; want all but that directory, and the deleted payload", exported)
	}
}

// releasedStore has format 1.
func releasedStore(t *testing.T) bucket.Bucket {
	b := new(bucket.Memory)
	copyBucket(t, b, must(driver.Open(t.Context(), filepath.Join(testenv.Root(t), "testdata", "489f360", "bucket")))(t))
	return b
}

func TestFormat1TakesWhatDeletingLeavesOnlyAsPlainTurns(t *testing.T) {
	from, to := sampleStore(t), releasedStore(t)
	write(t, from, remove(1), turnlog.Redact{Turn: 7})
	prepared := must(transfer.PrepareImport(t.Context(), export(t, from, everything), nil))(t)
	defer prepared.Close()
	withStore(t, to, func(store *turnlog.Store) {
		if _, err := prepared.Into(t.Context(), store); !errors.Is(err, turnlog.ErrNeedsUpgrade) || !strings.Contains(err.Error(), "--plain") {
			t.Errorf("got %v", err)
		}
		prepared.Plain = true
		must(prepared.Into(t.Context(), store))(t)
	})
	wantWhole(t, to)
}

func TestAnImportRunAgainAfterAnUpgradeCostsAForkNothing(t *testing.T) {
	b, fork := releasedStore(t), export(t, sampleStore(t), archive.Selection{Contexts: []turnlog.ContextID{2}})
	restore(t, b, fork)
	before := portable(contentOf(t, b))
	folder := t.TempDir()
	copyBucket(t, must(driver.Open(t.Context(), folder))(t), b)
	cxstore(t, 0, nil, "upgrade", "--bucket", folder)
	b = must(driver.Open(t.Context(), folder))(t)
	restore(t, b, fork)
	portable(contentOf(t, b)).Expect(t, before)
}

func TestAReleasedArchiveIsRefusedAfterADeletion(t *testing.T) {
	folder, old := t.TempDir(), filepath.Join(testenv.Root(t), "testdata", "489f360", "archive.tar.zst")
	b := must(driver.Open(t.Context(), folder))(t)
	copyBucket(t, b, releasedStore(t))
	cxstore(t, 0, nil, "upgrade", "--bucket", folder)
	write(t, b, remove(2))
	if out := cxstore(t, 1, nil, "import", "--bucket", folder, old); !strings.Contains(out, "context 2 (deleted 20") || !strings.Contains(out, "--undelete") {
		t.Errorf("the refusal is %q", out)
	}
	if out := cxstore(t, 0, nil, "import", "--bucket", folder, "--undelete", old); !strings.Contains(out, "context 2 -> 4") {
		t.Errorf("the import says %q", out)
	}
	cxstore(t, 0, nil, "verify", "--bucket", folder)
}
