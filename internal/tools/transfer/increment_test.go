package transfer_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/archive/archivetest"
	"github.com/cxstore/cxstore/internal/tools/transfer"
	"github.com/cxstore/cxstore/turnlog"
)

// exportSince writes an increment to a new folder, or a full archive if base is empty.
func exportSince(t *testing.T, export transfer.Export, base string) (*transfer.Exported, error) {
	var mark *transfer.Mark
	if base != "" {
		mark = must(transfer.ReadMark(t.Context(), base, nil))(t)
		defer mark.Close()
	}
	export.Selection = everything
	return export.To(t.Context(), t.TempDir(), mark)
}

// extend adds the store's next archive to a chain, which may be empty.
func extend(t *testing.T, b bucket.Bucket, chain []string) []string {
	t.Helper()
	var base string
	if len(chain) > 0 {
		base = chain[len(chain)-1]
	}
	return append(slices.Clip(chain), must(exportSince(t, transfer.Export{Bucket: b}, base))(t).Archive)
}

func restoreChain(t *testing.T, names ...string) bucket.Bucket {
	t.Helper()
	prepared := must(transfer.OpenImport(t.Context(), nil, names...))(t)
	defer prepared.Close()
	b := new(bucket.Memory)
	withStore(t, b, func(store *turnlog.Store) { must(prepared.Into(t.Context(), store))(t) })
	return b
}

func write(t *testing.T, b bucket.Bucket, writes ...turnlog.Write) {
	t.Helper()
	withStore(t, b, func(store *turnlog.Store) {
		for _, write := range writes {
			must(store.Do(t.Context(), write))(t)
		}
	})
}

func say(id turnlog.ContextID, text string) turnlog.Write {
	return turnlog.Append{Context: id, Turns: []turnlog.NewTurn{{Type: "t", Payload: cas.NewBlob([]byte(text))}}}
}

func sampleStore(t *testing.T) bucket.Bucket {
	b := new(bucket.Memory)
	restore(t, b, archivetest.Sample())
	return b
}

func copyOf(t *testing.T, b bucket.Bucket) bucket.Bucket {
	copied := new(bucket.Memory)
	copyBucket(t, copied, b)
	return copied
}

// partial is content that takes an increment by itself.
type partial struct{ archivetest.Content }

func (*partial) AcceptIncrement() bool { return true }

func incrementAt(t *testing.T, path string) *archivetest.Content {
	t.Helper()
	var got partial
	if err := fileAt(t, path).Walk(t.Context(), &got, nil); err != nil {
		t.Fatal(err)
	}
	return &got.Content
}

// changes works out an increment the plain way, in memory.
func changes(before, after *archivetest.Content) *archivetest.Content {
	return &archivetest.Content{
		Blobs:    without(after.Blobs, before.Blobs, func(b cas.Blob) string { return b.Hash().String() }),
		Turns:    without(after.Turns, before.Turns, func(t archive.Turn) string { return fmt.Sprint(t.ID, t.Root) }),
		Contexts: without(after.Contexts, before.Contexts, func(c archive.Context) string { return string(mustJSON(c)) }),
		Bundles:  after.Bundles[len(before.Bundles):],
	}
}

func mustJSON(value any) []byte {
	encoded, err := json.Marshal(value)
	if err != nil {
		panic(err)
	}
	return encoded
}

func without[T any](all, old []T, key func(T) string) []T {
	isOld := make(map[string]bool)
	for _, item := range old {
		isOld[key(item)] = true
	}
	return slices.DeleteFunc(slices.Clone(all), func(item T) bool { return isOld[key(item)] })
}

func TestAChainRestoresEachStateOfARandomHistory(t *testing.T) {
	for seed := range uint64(4) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			b, before := new(bucket.Memory), new(archivetest.Content)
			var chain []string
			var a *author
			for _, writes := range []int{int(seed) * 40, 60, 0, 1, 40, 15} {
				withStore(t, b, func(store *turnlog.Store) {
					if a == nil {
						a = newAuthor(t, store, seed)
					}
					for a.store = store; writes > 0; writes-- {
						a.write()
					}
				}, tuned(restless), looseLimit(8))
				chain = extend(t, b, chain)
				now := contentOf(t, b)
				incrementAt(t, chain[len(chain)-1]).Expect(t, changes(before, now))

				shuffled := slices.Clone(chain)
				a.Shuffle(len(shuffled), func(i, j int) { shuffled[i], shuffled[j] = shuffled[j], shuffled[i] })
				contentOf(t, restoreChain(t, shuffled...)).Expect(t, now)
				before = now
			}
		})
	}
}

func TestAnIncrementReadsNoOldBlob(t *testing.T) {
	b, sample := sampleStore(t), archivetest.Sample()
	chain := extend(t, b, nil)
	write(t, b, say(2, "new"), say(4, string(sample.Blobs[0].Bytes())),
		turnlog.AttachRoot{Turn: 2, Root: sample.Blobs[archivetest.SampleFolder].Hash()})

	counted := buckettest.Count(b)
	got := incrementAt(t, extend(t, counted, chain)[1])
	if contexts, turns := ids(got); fmt.Sprint(contexts, turns, len(got.Blobs)) != "[2 4] [2 8 9] 1" {
		t.Errorf("it holds the contexts %v, the turns %v and %d blobs", contexts, turns, len(got.Blobs))
	}
	if reads := append(counted.Calls("blobs/"), counted.Calls("packs/")...); len(reads) != 1 {
		t.Errorf("it made the requests %v", reads)
	}
}

func TestAnIncrementReadsNoOldTurn(t *testing.T) {
	b := new(bucket.Memory)
	withStore(t, b, func(store *turnlog.Store) {
		must(store.Do(t.Context(), turnlog.CreateContext{}))(t)
		turns := slices.Repeat([]turnlog.NewTurn{{Type: "t"}}, turnlog.MaxBatchTurns)
		for range 40 {
			must(store.Do(t.Context(), turnlog.Append{Context: 1, Turns: turns}))(t)
		}
	}, tuned(smallBlocks))
	counted := buckettest.Count(b)
	chain := extend(t, counted, nil)
	full := len(counted.Calls("tables/"))

	write(t, b, say(1, "new"))
	counted.Reset()
	extend(t, counted, chain)
	if increment := len(counted.Calls("tables/")); increment*3 > full {
		t.Errorf("the increment read tables %d times, and the full archive %d", increment, full)
	}
}

func TestAnIncrementHasWhatAnImportAddsBelowTheLastID(t *testing.T) {
	b, source := sampleStore(t), later()
	withStore(t, b, func(store *turnlog.Store) {
		if _, err := importInto(t, store, &interrupted{whole: source, part: new(archivetest.Content)}); !errors.Is(err, errInterrupted) {
			t.Fatal(err)
		}
	})
	write(t, b, turnlog.CreateContext{}, say(9, "after the reserved ids"))
	chain := extend(t, b, nil)
	restore(t, b, source)
	write(t, b, say(5, "after the import"))
	chain = extend(t, b, extend(t, b, chain))
	contentOf(t, restoreChain(t, chain...)).Expect(t, contentOf(t, b))
}

func TestAStoreThatDoesNotContinueTheBaseIsRefused(t *testing.T) {
	sample := archivetest.Sample()
	bundle := func(id string) turnlog.Write {
		return turnlog.PutBundle{ID: id, Body: archivetest.Bundle(id, "string"), After: 1}
	}
	stray := func(text string) turnlog.Write { return turnlog.PutBlob{Blob: cas.NewBlob([]byte(text))} }
	for _, test := range []struct {
		original, copied turnlog.Write // the original's is archived
		lacks            string
	}{
		{say(1, "stray"), stray("nothing else"), "turn 8"},
		{say(1, "stray"), say(2, "stray"), "turn 8"},
		{turnlog.CreateContext{}, say(1, "more"), "context 5"},
		{turnlog.CreateContext{}, turnlog.CreateContext{}, "context 5"},
		{stray("one"), stray("other"), "the blob " + cas.Sum([]byte("one")).String()[:16]},
		{bundle("one"), bundle("other"), "bundle number 2"},
		{turnlog.AttachRoot{Turn: 3, Root: sample.Blobs[archivetest.SampleRoot].Hash()}, say(1, "more"), "the snapshot of turn 3"},
	} {
		original := sampleStore(t)
		copied, chain := copyOf(t, original), extend(t, original, nil)
		write(t, original, test.original)
		write(t, copied, test.copied)
		for _, base := range []string{extend(t, original, nil)[0], extend(t, original, chain)[1]} {
			if _, err := exportSince(t, transfer.Export{Bucket: copied}, base); err == nil || !strings.Contains(err.Error(), "it lacks "+test.lacks) {
				t.Errorf("got %v, want it to lack %s", err, test.lacks)
			}
		}
		// The copy does continue the archive from before they parted.
		contentOf(t, restoreChain(t, extend(t, copied, chain)...)).Expect(t, contentOf(t, copied))
	}
}

func TestAStoreThatHasLostAnEarlyTurnIsRefused(t *testing.T) {
	repaired, content := new(bucket.Memory), archivetest.Sample()
	content.Turns = slices.Delete(content.Turns, 3, 4)
	restore(t, repaired, content)
	_, err := exportSince(t, transfer.Export{Bucket: repaired}, extend(t, sampleStore(t), nil)[0])
	if err == nil || !strings.Contains(err.Error(), "it lacks 1 turn") {
		t.Errorf("got %v", err)
	}
}

func TestARestoredStoreContinuesItsChain(t *testing.T) {
	b := new(bucket.Memory)
	fillAtRandom(t, b, 1, 50)
	chain := extend(t, b, nil)
	restored := restoreChain(t, chain...)
	chain = extend(t, restored, chain)
	incrementAt(t, chain[1]).Expect(t, new(archivetest.Content))
}

func TestWhatIsNotOneChainIsRefused(t *testing.T) {
	b := sampleStore(t)
	chain, other := extend(t, b, extend(t, b, extend(t, b, nil))), extend(t, b, extend(t, b, nil))
	sibling := extend(t, b, chain[:1])[1]
	for _, test := range []struct {
		names []string
		want  string
	}{
		{chain[1:2], "the archive is an increment, and builds on the full archive of 20"},
		{chain[1:], chain[1] + " builds on the full archive of 20"},
		{[]string{chain[2], chain[0]}, chain[2] + " builds on increment 1 of 20"},
		{[]string{other[0], chain[1]}, other[0] + " belongs to another chain or another store"},
		{[]string{chain[0], chain[1], other[1]}, "belongs to another chain"},
		{[]string{chain[0], other[0]}, "are both full archives"},
		{[]string{chain[0], chain[1], chain[1]}, "are the same archive"},
		{[]string{chain[0], chain[1], sibling}, "both build on " + chain[0]},
	} {
		if _, err := transfer.OpenImport(t.Context(), nil, test.names...); !errors.Is(err, archive.ErrBrokenChain) || !strings.Contains(err.Error(), test.want) {
			t.Errorf("got %v, want %q", err, test.want)
		}
	}
}

// The first release gave its archives no nonce, so two from one second begin alike.
func TestAnArchiveThatOnlyBeginsLikeTheBaseIsRefused(t *testing.T) {
	header := archive.FullHeader(everything, archivetest.Sample().Turns[0].Time)
	save := func(content *archivetest.Content) string {
		var file bytes.Buffer
		writer := must(archive.NewWriter(&file, header))(t)
		defer writer.Close()
		path := filepath.Join(t.TempDir(), "full.tar.zst")
		if err := errors.Join(content.Walk(t.Context(), writer, nil), writer.Finish(), os.WriteFile(path, file.Bytes(), 0o600)); err != nil {
			t.Fatal(err)
		}
		return path
	}
	chain := extend(t, sampleStore(t), []string{save(archivetest.Sample())})
	if _, err := transfer.OpenImport(t.Context(), nil, save(later()), chain[1]); !errors.Is(err, archive.ErrBrokenChain) {
		t.Errorf("got %v", err)
	}
}

func TestDamageToALinkIsNamed(t *testing.T) {
	b := sampleStore(t)
	chain := extend(t, b, extend(t, b, extend(t, b, nil)))
	for _, path := range chain {
		whole := must(os.ReadFile(path))(t)
		if err := os.Truncate(path, int64(len(whole)-1)); err != nil {
			t.Fatal(err)
		}
		_, importErr := transfer.OpenImport(t.Context(), nil, chain...)
		_, markErr := transfer.ReadMark(t.Context(), path, nil)
		for _, err := range []error{importErr, markErr} {
			if !errors.As(err, new(*archive.Damage)) || !strings.Contains(err.Error(), path) {
				t.Errorf("%s is cut short: got %v", path, err)
			}
		}
		if err := os.WriteFile(path, whole, 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

func TestOnlyAWholeStoreIsABaseAndItIsNeverReplaced(t *testing.T) {
	export := transfer.Export{Bucket: sampleStore(t), Selection: archive.Selection{Contexts: []turnlog.ContextID{1}}}
	if _, err := transfer.ReadMark(t.Context(), must(export.To(t.Context(), t.TempDir(), nil))(t).Archive, nil); err == nil || !strings.Contains(err.Error(), "selection") {
		t.Errorf("a selection: got %v", err)
	}
	full := extend(t, export.Bucket, nil)[0]
	mark := must(transfer.ReadMark(t.Context(), full, nil))(t)
	defer mark.Close()
	if _, err := export.To(t.Context(), full, mark); err == nil || !strings.Contains(err.Error(), "cannot be replaced") {
		t.Errorf("got %v", err)
	}
}
