package archive_test

import (
	"archive/tar"
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/archive/archivetest"
	"github.com/cxstore/cxstore/turnlog"
)

func TestRoundTrip(t *testing.T) {
	long := archivetest.Sample()
	for id := range turnlog.TurnID(5000) {
		long.Turns = append(long.Turns, archive.Turn{ID: 8 + id, Type: strings.Repeat("é", 500), Time: time.UnixMilli(int64(id))})
	}
	for name, content := range map[string]*archivetest.Content{"empty": {}, "sample": archivetest.Sample(), "named": archivetest.NamedSample(), "several parts": long} {
		t.Run(name, func(t *testing.T) {
			archivetest.Read(t, archivetest.File(content.Archive(t))).Expect(t, content)
		})
	}
	if !slices.ContainsFunc(unpack(t, long.Archive(t)), func(e entry) bool { return e.name == "turns/00000002.jsonl" }) {
		t.Error("the long archive has one part of turns")
	}
}

func TestAnyExtraRaisesTheVersion(t *testing.T) {
	for extras, want := range map[archive.Extras]int{{}: 1, {Name: "a"}: 2, {Attributes: `{"a":1}`}: 2, {Unlisted: true}: 2} {
		content := archivetest.Sample()
		content.Contexts[2].Version, content.Contexts[2].Extras = 99, extras
		if label, err := archivetest.File(content.Archive(t)).Stream().Peek(); err != nil || label.Version != want {
			t.Errorf("%+v: got version %d, %v; want %d", extras, label.Version, err, want)
		}
	}

	writer, err := archive.NewWriter(io.Discard, archive.FullHeader(archive.Selection{}, time.Now()))
	if err != nil {
		t.Fatal(err)
	}
	defer writer.Close()
	if err := writer.Context(archivetest.NamedSample().Contexts[0]); err == nil {
		t.Error("an archive of version 1 took a name")
	}
}

func TestStandardToolsOpenIt(t *testing.T) {
	content, folder := archivetest.Sample(), t.TempDir()
	script := fmt.Sprintf("%q -dc | %q -xf - && %q -c SHA256SUMS",
		testenv.Need(t, "zstd"), testenv.Need(t, "tar"), testenv.Need(t, "sha256sum"))
	shell := exec.CommandContext(t.Context(), "sh", "-c", script)
	shell.Dir, shell.Stdin = folder, bytes.NewReader(content.Archive(t))
	if output, err := shell.CombinedOutput(); err != nil || strings.Count(string(output), ": OK") != 5 {
		t.Fatalf("%v: %s", err, output)
	}
	name := content.Blobs[archivetest.SampleFile].Hash().String()
	if file, err := os.ReadFile(filepath.Join(folder, "blobs", name[:2], name)); string(file) != "package main\n" {
		t.Errorf("the blob holds %q, %v", file, err)
	}
}

func TestEveryTruncationIsRefused(t *testing.T) {
	whole := archivetest.Sample().Archive(t)
	for size := range whole {
		if err := read(t, whole[:size]); !errors.As(err, new(*archive.Damage)) {
			t.Fatalf("%d of %d bytes: got %v", size, len(whole), err)
		}
	}
}

func TestNoFlippedBitChangesWhatIsRead(t *testing.T) {
	content := archivetest.Sample()
	whole := content.Archive(t)
	for at := range whole {
		altered := slices.Clone(whole)
		altered[at] ^= 1 << (at % 8)
		// A few bits of a zstd frame, such as its window size, do not touch its content.
		if got := new(archivetest.Content); archivetest.File(altered).Walk(t.Context(), got, nil) == nil {
			got.Expect(t, content)
		}
	}
}

func TestAlteredEntriesAreRefusedByName(t *testing.T) {
	content := archivetest.Sample()
	blobName := func(hash cas.Hash) string { return "blobs/" + hash.String()[:2] + "/" + hash.String() }
	stray := blobName(content.Blobs[archivetest.SampleStray].Hash())
	edit := func(from, to string) func(entry) []entry {
		return func(e entry) []entry { return []entry{{e.name, strings.Replace(e.content, from, to, 1)}} }
	}
	remove := func(entry) []entry { return nil }
	add := func(name string) func(entry) []entry {
		return func(e entry) []entry { return []entry{e, {name, "x"}} }
	}
	for _, test := range []struct {
		entry  string
		change func(entry) []entry
		want   string
	}{
		{stray, edit("stray", "spray"), stray + " is damaged: its content has another hash"},
		{stray, remove, "10 blobs"},
		{stray, func(entry) []entry { return []entry{{blobName(cas.Sum([]byte("spray"))), "spray"}} }, "its blobs are not those"},
		{stray, add("blobs/../../etc/passwd"), "its name is not that of a blob"},
		{stray, add("notes.txt"), "notes.txt is damaged: it does not belong"},
		{stray, add("turns/00000002.jsonl"), "turns/00000001.jsonl is damaged"},
		{"turns/00000001.jsonl", edit("12:00:10", "12:00:11"), "turns/00000001.jsonl is damaged: it does not match SHA256SUMS"},
		{"turns/00000001.jsonl", edit(`"turn_id":2`, `"turn_id":-2`), "turns/00000001.jsonl is damaged: line 2"},
		{"turns/00000001.jsonl", remove, "0 turns"},
		{"bundles/00000001.json", edit("text", "test"), "bundles/00000001.json is damaged"},
		{"contexts/00000001.jsonl", edit("builder", "mallory"), "contexts/00000001.jsonl is damaged"},
		{"contexts/00000001.jsonl", add(stray), "does not belong"},
		{"index.json", edit(`"all": true`, `"all": false`), "index.json is damaged"},
		{"index.json", edit(`"version": 1`, `"version": 3`), "format version 3, and this cxstore reads versions 1 and 2"},
		{"index.json", edit(`"version": 1`, `"version": 1, "base": {}`), "its version and its base do not go together"},
		{"contexts/00000001.jsonl", add("inventory/00000001.bin"), "does not belong"},
		{"index.json", edit("cxstore-archive", "other"), "not a cxstore archive"},
		{"index.json", remove, "not a cxstore archive"},
		{"totals.json", remove, "SHA256SUMS is damaged"},
		{"SHA256SUMS", remove, "cut short after totals.json"},
		{"SHA256SUMS", edit("\n", "\n00  turns/00000002.jsonl\n"), "lists entries that the archive does not hold"},
		{"SHA256SUMS", add("more"), "something follows its last entry"},
	} {
		var entries []entry
		for _, e := range unpack(t, content.Archive(t)) {
			if e.name == test.entry {
				entries = append(entries, test.change(e)...)
			} else {
				entries = append(entries, e)
			}
		}
		if err := read(t, pack(t, entries)); err == nil || !strings.Contains(err.Error(), test.want) {
			t.Errorf("changing %s: got %v, want %q", test.entry, err, test.want)
		}
	}
	if err := read(t, pack(t, unpack(t, content.Archive(t)))); err != nil {
		t.Errorf("packed again without a change: %v", err)
	}
}

func TestOtherFailuresAreNotCalledDamage(t *testing.T) {
	if err := read(t, []byte("a text file, long enough")); !errors.Is(err, archive.ErrNotArchive) {
		t.Errorf("a text file: got %v", err)
	}
	unplugged := errors.New("unplugged")
	stream := io.MultiReader(bytes.NewReader(archivetest.Sample().Archive(t)[:500]), iotest.ErrReader(unplugged))
	err := archive.Stream{Reader: stream}.Walk(t.Context(), new(archivetest.Content), nil)
	if !errors.Is(err, unplugged) || errors.As(err, new(*archive.Damage)) {
		t.Errorf("a failing disk: got %v", err)
	}
}

// unsteady flips a bit in some of its reads.
type unsteady struct {
	data []byte
	bad  int // reads from now
}

func (u *unsteady) ReadAt(p []byte, offset int64) (int, error) {
	n := copy(p, u.data[offset:])
	if u.bad > 0 {
		u.bad--
		p[n/2] ^= 1
	}
	return n, nil
}

func TestALaterWalkGivesWhatTheFirstDidOrNothing(t *testing.T) {
	content := archivetest.Sample()
	content.Blobs = append(content.Blobs, cas.NewBlob(buckettest.Noise(5<<19)))
	disk := &unsteady{data: content.Archive(t)}
	file := &archive.File{Reader: disk, Size: int64(len(disk.data))}
	archivetest.Read(t, file).Expect(t, content)
	disk.bad = 1
	archivetest.Read(t, file).Expect(t, content)

	disk.bad = 2
	got := new(archivetest.Content)
	if err := file.Walk(t.Context(), got, nil); !errors.As(err, new(*archive.Damage)) {
		t.Errorf("got %v", err)
	}
	got.Expect(t, new(archivetest.Content))
}

func TestAnUnfinishedArchiveIsNotValidZstd(t *testing.T) {
	var file bytes.Buffer
	writer, err := archive.NewWriter(&file, archive.FullHeader(archive.Selection{}, time.Now()))
	if err != nil {
		t.Fatal(err)
	}
	if err := writer.Blob(cas.NewBlob(make([]byte, 1<<20))); err != nil {
		t.Fatal(err)
	}
	writer.Close()
	if _, err := decompress(t, file.Bytes()); err == nil {
		t.Error("zstd takes it for whole")
	}
}

func FuzzReader(f *testing.F) {
	plain, err := decompress(f, archivetest.Sample().Archive(f))
	if err != nil {
		f.Fatal(err)
	}
	f.Add(plain)
	f.Fuzz(func(t *testing.T, plain []byte) {
		if got := new(archivetest.Content); archivetest.File(cas.Compress(plain)).Walk(t.Context(), got, nil) == nil {
			got.Expect(t, archivetest.Sample())
		}
	})
}

func read(t *testing.T, file []byte) error {
	return archivetest.File(file).Walk(t.Context(), new(archivetest.Content), nil)
}

type entry struct{ name, content string }

func decompress(t testing.TB, file []byte) ([]byte, error) {
	decoder, err := zstd.NewReader(nil)
	if err != nil {
		t.Fatal(err)
	}
	defer decoder.Close()
	return decoder.DecodeAll(file, nil)
}

func unpack(t *testing.T, file []byte) (entries []entry) {
	plain, err := decompress(t, file)
	for in := tar.NewReader(bytes.NewReader(plain)); err == nil; {
		var header *tar.Header
		var content []byte
		if header, err = in.Next(); err == nil {
			content, err = io.ReadAll(in)
			entries = append(entries, entry{header.Name, string(content)})
		}
	}
	if !errors.Is(err, io.EOF) {
		t.Fatal(err)
	}
	return entries
}

func pack(t *testing.T, entries []entry) []byte {
	var plain bytes.Buffer
	out := tar.NewWriter(&plain)
	for _, e := range entries {
		err := out.WriteHeader(&tar.Header{Name: e.name, Size: int64(len(e.content))})
		if _, writeErr := io.WriteString(out, e.content); errors.Join(err, writeErr) != nil {
			t.Fatal(err, writeErr)
		}
	}
	if err := out.Close(); err != nil {
		t.Fatal(err)
	}
	return cas.Compress(plain.Bytes())
}
