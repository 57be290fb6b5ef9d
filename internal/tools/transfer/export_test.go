package transfer_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/fstree"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/archive/archivetest"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/internal/tools/storescan"
	"github.com/cxstore/cxstore/internal/tools/transfer"
	"github.com/cxstore/cxstore/internal/tools/verify"
	"github.com/cxstore/cxstore/turnlog"
)

func TestSelections(t *testing.T) {
	sample, b := archivetest.Sample(), new(bucket.Memory)
	restore(t, b, sample)
	readOnly := buckettest.Intercept(b, func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
		if call.Writes() || call.Op == bucket.OpDelete {
			t.Errorf("an export made the request %v", call)
		}
		return send(ctx)
	})
	for _, test := range []struct {
		selection archive.Selection
		want      string
	}{
		{everything, "contexts [1 2 3 4], turns [1 2 3 4 5 6 7], 11 blobs"},
		{archive.Selection{Contexts: []turnlog.ContextID{1}}, "contexts [1], turns [1 2 3 5], 7 blobs"},
		{archive.Selection{Contexts: []turnlog.ContextID{4, 2, 4}}, "contexts [2 4], turns [1 6], 2 blobs"},
		{archive.Selection{Query: `title = "Review" OR id = 4`}, "contexts [3 4], turns [7], 1 blobs"},
		{archive.Selection{Query: `tag = "nobody"`}, "contexts [], turns [], 0 blobs"},
		{archive.Selection{All: true, Since: sample.Contexts[1].Active}, "contexts [2 3 4], turns [1 6 7], 3 blobs"},
		{archive.Selection{Query: `title ^= "Fix"`, Since: sample.Contexts[1].Active}, "contexts [2], turns [1 6], 2 blobs"},
	} {
		file := export(t, readOnly, test.selection)
		content := archivetest.Read(t, file)
		contexts, turns := ids(content)
		if got := fmt.Sprintf("contexts %v, turns %v, %d blobs", contexts, turns, len(content.Blobs)); got != test.want {
			t.Errorf("%+v: got %s, want %s", test.selection, got, test.want)
		}
		restored := new(bucket.Memory)
		restore(t, restored, file)
		withoutInheritance(contentOf(t, restored)).Expect(t, withoutInheritance(content))
	}

	_, err := transfer.Export{Bucket: b, Selection: archive.Selection{Contexts: []turnlog.ContextID{1, 9}}}.To(t.Context(), t.TempDir(), nil)
	if !errors.Is(err, turnlog.ErrNoContext) {
		t.Errorf("exporting an unknown context: got %v", err)
	}
}

// withoutInheritance is for a selection, whose forks come to own what they copied from outside it.
func withoutInheritance(content *archivetest.Content) *archivetest.Content {
	for i := range content.Contexts {
		content.Contexts[i].Inheritance = nil
	}
	return content
}

func ids(content *archivetest.Content) (contexts []turnlog.ContextID, turns []turnlog.TurnID) {
	for _, c := range content.Contexts {
		contexts = append(contexts, c.ID)
	}
	for _, turn := range content.Turns {
		turns = append(turns, turn.ID)
	}
	return contexts, turns
}

func TestASelectionHoldsExactlyWhatItsContextsNeed(t *testing.T) {
	for seed := range uint64(3) {
		b := new(bucket.Memory)
		fillAtRandom(t, b, seed, 200)
		all := contentOf(t, b)
		for _, step := range []int{1, 5} {
			var selection archive.Selection
			for i := 0; i < len(all.Contexts); i += step {
				selection.Contexts = append(selection.Contexts, all.Contexts[i].ID)
			}
			file := export(t, b, selection)
			archivetest.Read(t, file).Expect(t, needs(t, all, selection.Contexts))

			// Without the contexts that wrote some of their turns, chains still read.
			restored := new(bucket.Memory)
			restore(t, restored, file)
			withoutInheritance(archivetest.Read(t, export(t, restored, selection))).Expect(t, withoutInheritance(archivetest.Read(t, file)))
		}
	}
}

// needs works out a selection the plain way, in memory.
func needs(t *testing.T, all *archivetest.Content, contexts []turnlog.ContextID) *archivetest.Content {
	stored, blobs := make(map[cas.Hash]cas.Blob), make(map[cas.Hash]cas.Blob)
	for _, blob := range all.Blobs {
		stored[blob.Hash()] = blob
	}
	var takeDirectory func(cas.Hash)
	takeDirectory = func(hash cas.Hash) {
		blobs[hash] = stored[hash]
		for _, entry := range must(fstree.Parse(stored[hash].Bytes()))(t) {
			if blobs[entry.Hash] = stored[entry.Hash]; entry.Kind == fstree.Directory {
				takeDirectory(entry.Hash)
			}
		}
	}
	want, needed := &archivetest.Content{Bundles: all.Bundles}, make(map[turnlog.TurnID]bool)
	for _, id := range contexts {
		c := all.Contexts[id-1]
		want.Contexts, needed[c.Head], needed[c.Base] = append(want.Contexts, c), true, true
	}
	for _, turn := range slices.Backward(all.Turns) {
		if needed[turn.ID] {
			want.Turns, needed[turn.Parent], blobs[turn.Payload] = append(want.Turns, turn), true, stored[turn.Payload]
			if turn.Root != nil {
				takeDirectory(*turn.Root)
			}
		}
	}
	slices.Reverse(want.Turns)
	for i, c := range want.Contexts {
		want.Contexts[i].Claims = slices.DeleteFunc(slices.Clone(c.Claims), func(id turnlog.TurnID) bool { return !needed[id] })
	}
	want.Blobs = slices.Collect(maps.Values(blobs))
	return want
}

// stalled is a source that runs stall when it has given its first blob.
type stalled struct {
	archive.Source
	archive.Sink
	stall func()
}

func (s stalled) Walk(ctx context.Context, sink archive.Sink, meter *progress.Meter) error {
	s.Sink = sink
	return s.Source.Walk(ctx, s, meter)
}

func (s stalled) Blob(blob cas.Blob) error {
	s.stall()
	return s.Sink.Blob(blob)
}

func TestAnExportIsOfOneStateEvenIfItsTablesAreTrimmed(t *testing.T) {
	for _, selection := range []archive.Selection{everything, {Query: "depth >= 0"}} {
		b := new(bucket.Memory)
		withStore(t, b, func(store *turnlog.Store) {
			a := newAuthor(t, store, 7)
			testenv.Eventually(t, "some turns and a table", func() bool {
				a.write()
				return a.turns > 300 && len(keys(t, b, "tables/")) > 0
			})
			source := storescan.Store{Bucket: b, Selection: selection}
			want, got := archivetest.Read(t, source), new(archivetest.Content)

			tables := keys(t, b, "tables/")
			outliveTables := sync.OnceFunc(func() {
				testenv.Eventually(t, "the tables to be trimmed", func() bool {
					a.write()
					return !slices.ContainsFunc(keys(t, b, "tables/"), func(key string) bool { return slices.Contains(tables, key) })
				})
			})
			if err := must(verify.Source(t.Context(), stalled{Source: source, stall: outliveTables}, nil, got))(t).Err(); err != nil {
				t.Fatal(err)
			}
			got.Blobs, want.Blobs = nil, nil // later blobs may come along, and the check has found those needed
			got.Expect(t, want)
		}, tuned(restless))
	}
}

func TestAFailedExportLeavesTheOldFileAndNoOther(t *testing.T) {
	b, folder := new(bucket.Memory), t.TempDir()
	restore(t, b, archivetest.Sample())
	path := filepath.Join(folder, "backup.tar.zst")
	save := func() error {
		_, err := transfer.Export{Bucket: b, Selection: everything}.To(t.Context(), path, nil)
		return err
	}
	if err := save(); err != nil {
		t.Fatal(err)
	}
	lost := keys(t, b, "blobs/")[0]
	if err := errors.Join(b.Delete(t.Context(), lost), save()); !errors.As(err, new(*archive.Damage)) || !strings.Contains(err.Error(), lost) {
		t.Errorf("got %v", err)
	}
	archivetest.Read(t, archivetest.File(must(os.ReadFile(path))(t))).Expect(t, archivetest.Sample())
	if files := must(os.ReadDir(folder))(t); len(files) != 1 {
		t.Errorf("the folder holds %v", files)
	}
}

func TestAFolderGetsAFileNamedAfterTheTime(t *testing.T) {
	at, folder := time.Date(2026, 1, 31, 10, 0, 5, 0, time.FixedZone("", 3600)), t.TempDir()
	for name, want := range map[string]string{
		"s3://archive/daily/": "s3://archive/daily/cxstore-20260131T090005Z.tar.zst",
		"s3://archive/daily":  "s3://archive/daily",
		folder:                filepath.Join(folder, "cxstore-20260131T090005Z.tar.zst"),
		"-":                   "-",
	} {
		if got := transfer.Destination(name, at, 0); got != want {
			t.Errorf("%s: got %s", name, got)
		}
	}
}
