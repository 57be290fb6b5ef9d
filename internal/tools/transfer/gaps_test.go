package transfer_test

import (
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
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/archive/archivetest"
	"github.com/cxstore/cxstore/internal/tools/inventory"
	"github.com/cxstore/cxstore/internal/tools/transfer"
	"github.com/cxstore/cxstore/turnlog"
)

func looseKey(blob cas.Blob) string {
	return "blobs/" + blob.Hash().String()[:2] + "/" + blob.Hash().String() + ".zst"
}

func TestAnyLostBlobIsAGapAndTheRestIsRestored(t *testing.T) {
	whole, sample := sampleStore(t), archivetest.Sample()
	for i, lost := range sample.Blobs {
		b := copyOf(t, whole)
		spoil(t, b, looseKey(lost), i%2 == 0, func(data []byte) { data[0]++ })
		exported := must(exportSince(t, transfer.Export{Bucket: b, SkipDamaged: true}, ""))(t)
		if gaps := exported.Gaps; len(gaps) != 1 || gaps[0].Object != looseKey(lost) || !slices.Equal(gaps[0].Blobs, []cas.Hash{lost.Hash()}) {
			t.Fatalf("blob %d: the gaps are %+v", i, gaps)
		}
		restored := restoreChain(t, exported.Archive)
		if err := verifyStore(t, restored).Err(); err != nil {
			t.Errorf("blob %d: %v", i, err)
		}

		// The one difference is a stand-in for the blob, if a turn names it.
		got, want := contentOf(t, restored), archivetest.Sample()
		want.Blobs = slices.Delete(want.Blobs, i, i+1)
		if at := slices.IndexFunc(got.Blobs, func(b cas.Blob) bool { return strings.Contains(string(b.Bytes()), lost.Hash().String()) }); at >= 0 {
			standIn := got.Blobs[at]
			if want.Blobs = append(want.Blobs, standIn); i == archivetest.SampleRoot {
				want.Turns[1].Root = new(standIn.Hash())
			} else {
				want.Turns[i].Type, want.Turns[i].Payload, want.Turns[i].Size = transfer.LostType, standIn.Hash(), uint32(standIn.Size())
			}
		}
		got.Expect(t, want)

		// The damaged store knows the archive for its own, and gets no stand-in.
		if imported := restore(t, b, fileAt(t, exported.Archive)); !imported.Present || verifyStore(t, b).Blobs != 10 {
			t.Errorf("blob %d: got %+v", i, imported)
		}
	}
}

func TestASelectionSkipsALostDirectory(t *testing.T) {
	b, folder := sampleStore(t), archivetest.Sample().Blobs[archivetest.SampleFolder]
	spoil(t, b, looseKey(folder), true, nil)
	export := transfer.Export{Bucket: b, Selection: archive.Selection{Contexts: []turnlog.ContextID{1}}, SkipDamaged: true}
	if gaps := must(export.To(t.Context(), t.TempDir(), nil))(t).Gaps; len(gaps) != 1 || fmt.Sprint(gaps[0].Blobs, gaps[0].Contexts) != fmt.Sprint([]cas.Hash{folder.Hash()}, []int{1}) {
		t.Errorf("the gaps are %+v", gaps)
	}
}

func TestALostPackIsOneGap(t *testing.T) {
	b := new(bucket.Memory)
	restore(t, b, archivetest.Sample(), looseLimit(0))
	spoil(t, b, keys(t, b, "packs/")[0], true, nil)
	exported := must(exportSince(t, transfer.Export{Bucket: b, SkipDamaged: true}, ""))(t)
	if gaps := exported.Gaps; len(gaps) != 1 || uint64(len(gaps[0].Blobs)) != 11-exported.Blobs || fmt.Sprint(gaps[0].Contexts) != "[1 2 3]" {
		t.Errorf("the gaps are %+v", gaps)
	}
	if report := verifyStore(t, restoreChain(t, exported.Archive)); report.Err() != nil || report.Turns != 7 {
		t.Errorf("got %s, %v", report.Totals, report.Err())
	}
}

func TestDamageToATableIsNotSkipped(t *testing.T) {
	b := sampleStore(t)
	spoil(t, b, keys(t, b, "tables/")[0], false, func(data []byte) { clear(data[:len(data)/2]) })
	for _, skip := range []bool{false, true} {
		_, err := exportSince(t, transfer.Export{Bucket: b, SkipDamaged: skip}, "")
		if !errors.As(err, new(*archive.Damage)) || strings.Contains(err.Error(), "--skip-damaged") {
			t.Errorf("got %v", err)
		}
	}
}

func TestEachIncrementTriesAGapAgain(t *testing.T) {
	b, sample := sampleStore(t), archivetest.Sample()
	spoil(t, b, looseKey(sample.Blobs[1]), true, nil)
	skipping := transfer.Export{Bucket: b, SkipDamaged: true}
	chain := []string{must(exportSince(t, skipping, ""))(t).Archive}
	if _, err := exportSince(t, transfer.Export{Bucket: b}, chain[0]); !errors.As(err, new(*archive.Damage)) {
		t.Errorf("an increment that may not skip: got %v", err)
	}
	still := must(exportSince(t, skipping, chain[0]))(t)
	if chain = append(chain, still.Archive); len(still.Gaps) != 1 {
		t.Errorf("the gaps are %+v", still.Gaps)
	}

	withStandIn := restoreChain(t, chain...)
	if got := contentOf(t, withStandIn).Turns[1].Type; got != transfer.LostType {
		t.Errorf("the turn has the type %q", got)
	}
	if _, err := exportSince(t, transfer.Export{Bucket: withStandIn}, chain[1]); !errors.Is(err, inventory.ErrDiverged) {
		t.Errorf("an increment of the restored store: got %v", err)
	}

	restore(t, b, sample) // which repairs the blob
	contentOf(t, restoreChain(t, extend(t, b, chain)...)).Expect(t, sample)
}

func TestEveryCommandListsGapsAndExitsWith3(t *testing.T) {
	folder, restored, sample := t.TempDir(), t.TempDir(), archivetest.Sample()
	file, lost := filepath.Join(t.TempDir(), "gaps.tar.zst"), sample.Blobs[0]
	cxstore(t, 0, sample.Archive(t), "import", "--bucket", folder, "-")
	export := []string{"export", "--bucket", folder, "--all", "--skip-damaged", "--out", file}
	cxstore(t, 0, nil, export...)
	runProgram(t, testenv.Release(t, firstRelease), 0, nil, "verify", file)
	if err := os.Remove(filepath.Join(folder, looseKey(lost))); err != nil {
		t.Fatal(err)
	}

	listed := looseKey(lost) + ": it is missing\n  affects contexts: 1 2\n"
	asJSON := fmt.Sprintf(`"gaps":[{"object":%q,"problem":"it is missing","contexts":[1,2],"blobs":["%s"]}]`, looseKey(lost), lost.Hash())
	for _, test := range []struct {
		args []string
		want string
	}{
		{export, listed},
		{append(export, "--json"), asJSON},
		{[]string{"verify", file}, listed},
		{[]string{"import", "--bucket", restored, file}, listed},
		{[]string{"import", "--bucket", restored, file, "--json"}, asJSON},
	} {
		if output := cxstore(t, 3, nil, test.args...); !strings.Contains(output, test.want) {
			t.Errorf("%s printed %q", test.args, output)
		}
	}
	if output := runProgram(t, testenv.Release(t, firstRelease), 3, nil, "import", "--bucket", t.TempDir(), file); !strings.Contains(output, "nothing was imported") {
		t.Errorf("the first release said %q", output)
	}

	var page struct {
		Turns []struct{ Data map[string]any }
	}
	_, body := get(t, testenv.Serve(t, "--bucket", restored).URL+"/v1/contexts/1/turns")
	if err := json.Unmarshal([]byte(body), &page); err != nil || len(page.Turns) != 4 ||
		page.Turns[0].Data["lost_content_hash"] != lost.Hash().String() || page.Turns[1].Data["text"] != "I will look." {
		t.Errorf("the restored context reads %s", body)
	}
}
