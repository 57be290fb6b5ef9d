package cxdbdata

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/archive/archivetest"
	"github.com/cxstore/cxstore/internal/tools/verify"
)

// load reads a folder as an import does, and returns its notes as one string.
func load(t *testing.T, path string) (*archivetest.Content, string, error) {
	folder, err := Open(path)
	if err != nil {
		return nil, "", err
	}
	content := new(archivetest.Content)
	report, err := verify.Source(t.Context(), folder, nil, content)
	if err != nil {
		return nil, "", err
	}
	return content, strings.Join(folder.Notes(), "; "), report.Err()
}

func expect(t *testing.T, f files, want *archivetest.Content, wantNotes ...string) {
	t.Helper()
	got, notes, err := load(t, f.save(t))
	if err != nil {
		t.Fatal(err)
	}
	got.Expect(t, want)
	if len(wantNotes) == 0 && notes != "" || slices.ContainsFunc(wantNotes, func(n string) bool { return !strings.Contains(notes, n) }) {
		t.Errorf("the notes are %q, want %q", notes, wantNotes)
	}
}

func TestReadsAFolder(t *testing.T) {
	want, f := sample()
	expect(t, f, want)
	f[packIndexFile] = []byte(strings.Repeat("\x01\x00\x00\x00\x00\x00\x00\x00", 40))
	expect(t, f, want)
	delete(f, packIndexFile)
	expect(t, f, want)
	if !Is(f.save(t)) || Is(t.TempDir()) {
		t.Error("Is cannot tell a data folder from an empty one")
	}
}

func TestReadsAFolderThatCXDBWrote(t *testing.T) {
	got, notes, err := load(t, testenv.Shared(t, "cxdb-samples/data"))
	if err != nil || notes != "" {
		t.Fatal(err, notes)
	}
	var facts []string
	for _, turn := range got.Turns {
		facts = append(facts, fmt.Sprint(turn.Context, turn.Root != nil))
	}
	for _, c := range got.Contexts {
		facts = append(facts, fmt.Sprint(c.Head, c.Base, c.Parent, c.Inherited))
	}
	const want = "1 false,1 true,1 false,1 false,1 false,2 false,3 false,5 0 0 false,6 1 0 true,7 0 1 false,0 0 0 false"
	if strings.Join(facts, ",") != want || len(got.Bundles) != 1 {
		t.Errorf("got %q and %d bundles", facts, len(got.Bundles))
	}
}

// withoutLastTurn is what remains when the append of turn 7 is torn.
func withoutLastTurn(c *archivetest.Content, andPayload bool) *archivetest.Content {
	c.Turns = c.Turns[:6]
	c.Contexts[2] = archive.Context{ID: 3, Created: c.Contexts[2].Created, Active: c.Contexts[2].Created}
	if andPayload {
		c.Blobs = slices.Delete(c.Blobs, 6, 7)
	}
	return c
}

func TestATornLastRecordIsReportedAndSkipped(t *testing.T) {
	for _, name := range []string{turnsFile, typesFile, headsFile, packFile} {
		for _, cut := range []int{1, 4, 20, 35} {
			want, f := sample()
			f[name] = f[name][:len(f[name])-cut]
			expect(t, f, withoutLastTurn(want, name == packFile), name+": skipped a torn record", "skipped turn 7")
		}
	}
	want, f := sample()
	f[rootsFile], want.Turns[1].Root = f[rootsFile][:43], nil
	expect(t, f, want, rootsFile+": skipped a torn record at byte 0")
}

func TestTheStartOfAnotherRecordIsSkipped(t *testing.T) {
	for _, name := range []string{turnsFile, typesFile, headsFile, packFile, rootsFile} {
		for _, size := range []int{1, 11, 30} {
			want, f := sample()
			note := fmt.Sprintf("%s: skipped a torn record at byte %d", name, len(f[name]))
			f[name] = append(f[name], f[name][:size]...)
			expect(t, f, want, note)
		}
	}
	want, f := sample()
	f[turnsFile] = append(f[turnsFile], make([]byte, 80)...) // its length reached the disk, its bytes did not
	expect(t, f, want, turnsFile+": skipped a torn record")
}

func TestWhatACrashLeftBeforeARestartIsSkipped(t *testing.T) {
	want, f := sample()
	f[packFile] = append(f[packFile], f[packFile][:55]...)
	later := cas.NewBlob([]byte("written after the restart"))
	f.blob(later)

	unfinished := want.Turns[6]
	for unfinished.ID = 8; unfinished.ID <= 10; unfinished.ID++ {
		if f.turn(unfinished); unfinished.ID == 9 {
			f.declare(unfinished)
		}
	}
	next := archive.Turn{ID: 11, Parent: 7, Context: 3, Depth: 1, Payload: later.Hash(), Size: uint32(later.Size()), Time: unfinished.Time}
	f.append(next)

	want.Blobs, want.Turns = append(want.Blobs, later), append(want.Turns, next)
	want.Contexts[2].Head, want.Contexts[2].Depth = 11, 1
	expect(t, f, want, packFile+": skipped a torn record", "skipped turn 8, whose append never finished")
}

func TestAnAppendToAContextThatWasNeverCreatedMakesAFork(t *testing.T) {
	want, f := sample()
	turn := want.Turns[5]
	turn.ID, turn.Context = 8, 0
	f.append(turn)

	fork := want.Contexts[1]
	turn.Context, fork.ID, fork.Head, fork.Created = 4, 4, 8, turn.Time
	want.Turns, want.Contexts = append(want.Turns, turn), append(want.Contexts, fork)
	expect(t, f, want, "read context 0 as context 4")
}

func TestABundleWaitsForTheOneThatItNeeds(t *testing.T) {
	want, f := sample()
	uses := []byte(`{"registry_version":1,"bundle_id":"a","types":{"T":{"versions":{"1":{"fields":{"1":{"name":"c","type":"u8","enum":"Colour"}}}}}}}`)
	defines := []byte(`{"registry_version":1,"bundle_id":"b","enums":{"Colour":{"1":"red"}}}`)
	delete(f, "registry/bundle_sample.v1.json")
	f["registry/a.json"], f["registry/b.json"], f["registry/._a.json"] = uses, defines, []byte{0, 5}
	want.Bundles = [][]byte{defines, uses}
	expect(t, f, want)
}

func TestOtherDamageIsRefusedByName(t *testing.T) {
	flip := func(name string, at int) func(files) {
		return func(f files) { f[name][(at+len(f[name]))%len(f[name])] ^= 0x40 }
	}
	for _, test := range []struct {
		change func(files)
		want   string
	}{
		{flip(turnsFile, 100), "turns/turns.log is damaged: the record at byte 80 fails its checksum"},
		{flip(headsFile, 0), "turns/heads.tbl is damaged: the record at byte 0 fails its checksum"},
		{flip(typesFile, 0), "turns/turns.meta is damaged: it lacks the type of turn 1"},
		{flip(typesFile, 10), "turns/turns.meta is damaged: the record at byte 0 has a type id of"},
		{flip(typesFile, 35), "turn 1 is damaged: it gives its payload"},
		{flip(packFile, 0), "blobs/blobs.pack is damaged: the record at byte 0 has a bad header"},
		{flip(packFile, 15), "blobs/blobs.pack is damaged: the record at byte 0 has a bad header"},
		{flip(packFile, 50), "blobs/blobs.pack is damaged: the record at byte 0: it fails its checksum"},
		{flip(packFile, -6), "blobs/blobs.pack is damaged"},
		{func(f files) { f.blob(cas.NewBlob(make([]byte, cas.MaxSize+2))) }, "has 67108866 bytes, and the limit is 67108864"},
		{func(f files) { flip(packFile, 15)(f); delete(f, packIndexFile) }, "is missing"},
		{flip("registry/bundle_sample.v1.json", 0), "registry/bundle_sample.v1.json is damaged"},
		{func(f files) { f["registry/z.json"] = archivetest.Bundle("z", "u64") }, ".json is damaged"},
		{func(f files) { f[turnsFile] = f[turnsFile][:6*80] }, "turns/turns.log is damaged: it lacks turn 7"},
		{func(f files) { f[turnsFile] = f[turnsFile][80:] }, "turns/turns.log is damaged: turn 2 follows turn 0"},
		{func(f files) { f[headsFile] = f[headsFile][:3*36] }, "turns/heads.tbl is damaged: it does not say which contexts wrote turns 3 and 4"},
		{func(f files) { delete(f, packFile) }, "blobs/blobs.pack is damaged: file does not exist"},
		{func(f files) { f[rootsFile] = append(make([]byte, 44), f[rootsFile]...) }, "fs/roots.idx is damaged"},
	} {
		_, f := sample()
		test.change(f)
		if _, _, err := load(t, f.save(t)); !errors.As(err, new(*archive.Damage)) || !strings.Contains(err.Error(), test.want) {
			t.Errorf("got  %v\nwant %s", err, test.want)
		}
	}
}
