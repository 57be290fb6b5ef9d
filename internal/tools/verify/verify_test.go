package verify_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/fstree"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/archive/archivetest"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/internal/tools/verify"
)

type content = archivetest.Content

func TestWholeContentPasses(t *testing.T) {
	report := check(t, archivetest.NamedSample())
	if report.Err() != nil || !report.Complete || len(report.Warnings) > 0 ||
		report.Contexts != 4 || report.Turns != 7 || report.Blobs != 11 || report.Bundles != 1 {
		t.Errorf("got %+v: %v", report.Totals, report.Err())
	}
}

func TestFlawsAndTheContextsThatTheyAffect(t *testing.T) {
	without := func(blob int) func(*content) {
		return func(c *content) { c.Blobs = slices.Delete(c.Blobs, blob, blob+1) }
	}
	missing := func(blob int) string {
		return "blob " + archivetest.Sample().Blobs[blob].Hash().String() + ": it is missing "
	}
	named := func(names ...string) func(*content) {
		return func(c *content) {
			for i, name := range names {
				c.Contexts[i].Name = archive.Text(name)
			}
		}
	}
	withAttributes := func(text string) func(*content) {
		return func(c *content) { c.Contexts[0].Attributes = archive.Text(text) }
	}
	for _, test := range []struct {
		change func(*content)
		want   string
	}{
		{without(0), missing(0) + "[1 2]"},
		{without(3), missing(3) + "[1]"},
		{without(5), missing(5) + "[2]"},
		{without(archivetest.SampleRoot), missing(archivetest.SampleRoot) + "[1]"},
		{func(c *content) { c.Turns[0].Size++ }, "turn 1: it gives its payload 49 bytes, and the blob has 48 [1 2]"},
		{func(c *content) { c.Turns[5].Parent = 7 }, "turn 6: its parent, turn 7, is missing [2]"},
		{func(c *content) { c.Turns[5].Parent = 6 }, "turn 6: its parent, turn 6, is missing [2]"},
		{func(c *content) { c.Turns[3].Depth = 9 }, "turn 4: its depth of 9 does not follow from its parent's [1]"},
		{func(c *content) { c.Turns[3].ID = 3 }, "turn 3: its id is out of range, or out of order after turn 3 []"},
		{func(c *content) { c.Turns[3].ID = 1 << 53 }, "turn 9007199254740992: its id is out of range, or out of order after turn 3 []"},
		{func(c *content) { c.Turns[6].Context = 0 }, "turn 7: its context id 0 is out of range [3]"},
		{func(c *content) { c.Turns[6].Type = strings.Repeat("t", 1025) }, "turn 7: its type id has 1025 bytes, and the limit is 1024 [3]"},
		{func(c *content) { c.Turns = c.Turns[:6] }, "context 3: its head, turn 7, is missing [3]"},
		{func(c *content) { c.Contexts[1].Base = 8 }, "context 2: its base, turn 8, is missing [2]"},
		{func(c *content) { c.Contexts[3].Depth = 1 }, "context 4: its depth of 1 is not its head's [4]"},
		{func(c *content) { c.Contexts[3].ID = 3 }, "context 3: its id is out of range, or out of order after context 3 [3]"},
		{func(c *content) { c.Contexts[3].Metadata = make([]byte, 1<<17) }, "context 4: its tag is over 1024 bytes, or its metadata over 65536 [4]"},
		{func(c *content) { c.Contexts[3].Version = 1 << 53 }, "context 4: its version 9007199254740992 is out of range [4]"},
		{named("a", "a\x00", "ab", "a"), `context 4: its name "a" is also that of context 1 [1 4]`},
		{named("", strings.Repeat("é", 513)), "context 2: its name has 1026 bytes, and the limit is 1024 [2]"},
		{named("caf\xe9"), "context 1: its name is not UTF-8 [1]"},
		{withAttributes(`[1]`), "context 1: attributes must be a JSON object, or null [1]"},
		{withAttributes(`{"a":`), "context 1: attributes: invalid JSON at line 1, column 6: the text ends before the value does [1]"},
		{withAttributes(`{"a":"` + strings.Repeat("x", 1<<16) + `"}`), "context 1: the attributes have 65544 bytes, over the limit of 65536 [1]"},
		{withAttributes(`{"a":[` + strings.Repeat("0,", 1023) + `0]}`), "context 1: the attributes have 1025 values, over the limit of 1024 [1]"},
	} {
		c := archivetest.Sample()
		test.change(c)
		report := check(t, archivetest.File(c.Archive(t)))
		if got := describe(report.Damage); got != test.want || !errors.As(report.Err(), new(*archive.Damage)) {
			t.Errorf("got  %s\nwant %s", got, test.want)
		}
	}
}

func TestBundlesMustAgree(t *testing.T) {
	c := archivetest.Sample()
	c.Bundles = append(c.Bundles, archivetest.Bundle("other", "u64"), []byte("{"))
	if damage := check(t, c).Damage; len(damage) != 2 || damage[0].Object != "bundle 2" || damage[1].Object != "bundle 3" {
		t.Errorf("got %s", describe(damage))
	}
}

// lossy reports some of its blobs as lost with one pack.
type lossy struct {
	*content
	lost []int
}

func (l lossy) Walk(ctx context.Context, sink archive.Sink, meter *progress.Meter) error {
	for _, i := range slices.Backward(l.lost) {
		if err := sink.Damaged(&archive.Damage{Object: "pack", Cause: errors.New("rot"), Blob: new(l.Blobs[i].Hash())}); err != nil {
			return err
		}
		l.Blobs = slices.Delete(l.Blobs, i, i+1)
	}
	return l.content.Walk(ctx, sink, meter)
}

func TestADamagedObjectIsListedOnceWithAllItsContexts(t *testing.T) {
	for want, lost := range map[string][]int{
		"pack: rot [2 3]": {5, 6},
		"pack: rot [1]":   {archivetest.SampleFile},
		"pack: rot [1 3]": {6, archivetest.SampleFolder},
		"pack: rot []":    {archivetest.SampleStray},
	} {
		if report := check(t, lossy{archivetest.Sample(), lost}); describe(report.Damage) != want || len(report.Warnings) > 0 {
			t.Errorf("got %s and warnings %s, want %s", describe(report.Damage), describe(report.Warnings), want)
		}
	}
}

func TestASnapshotThatWasNeverWholeIsOnlyAWarning(t *testing.T) {
	c := archivetest.Sample()
	c.Turns[6].Root = new(c.Blobs[archivetest.SampleStray].Hash())
	want := fmt.Sprintf(`snapshot directory %s: the content of "main.go" is not stored [1]; snapshot directory %s: it is not a list of files [3]`,
		c.Blobs[archivetest.SampleFolder].Hash(), c.Turns[6].Root)
	c.Blobs = slices.Delete(c.Blobs, archivetest.SampleFile, archivetest.SampleFile+1)
	if report := check(t, c); report.Err() != nil || describe(report.Warnings) != want {
		t.Errorf("got %v and warnings %s", report.Err(), describe(report.Warnings))
	}
}

func TestASnapshotWithVastlyManyPathsIsCheckedOnce(t *testing.T) {
	c := archivetest.Sample()
	for range 200 {
		below := fstree.Entry{Name: "a", Kind: fstree.Directory, Hash: *c.Turns[1].Root}
		above := cas.NewBlob(fstree.Encode([]fstree.Entry{below, below}))
		c.Blobs, c.Turns[1].Root = append(c.Blobs, above), new(above.Hash())
	}
	if got := describe(check(t, lossy{c, []int{archivetest.SampleFile}}).Damage); got != "pack: rot [1]" {
		t.Errorf("got %s", got)
	}
}

func TestACutArchiveGivesAnIncompleteReport(t *testing.T) {
	file := archivetest.Sample().Archive(t)
	if report := check(t, archivetest.File(file[:len(file)/2])); report.Complete || !strings.Contains(describe(report.Damage), "cut short") {
		t.Errorf("got %+v", report)
	}
}

func check(t *testing.T, source archive.Source) *verify.Report {
	t.Helper()
	report, err := verify.Source(t.Context(), source, nil)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func describe(findings []*verify.Finding) string {
	var lines []string
	for _, f := range findings {
		lines = append(lines, fmt.Sprintf("%s: %s %v", f.Object, f.Problem, f.Contexts))
	}
	return strings.Join(lines, "; ")
}
