package transfer_test

import (
	"bytes"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/internal/attributes"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/archive/archivetest"
	"github.com/cxstore/cxstore/internal/tools/transfer"
	"github.com/cxstore/cxstore/turnlog"
)

func commit(steps ...turnlog.Step) turnlog.Write { return turnlog.Commit{Steps: steps} }

func rename(id turnlog.ContextID, name string) turnlog.Step {
	return turnlog.Step{Context: id, Set: turnlog.Change{Name: &name}}
}

func namedStore(t *testing.T) bucket.Bucket {
	b := new(bucket.Memory)
	restore(t, b, archivetest.NamedSample())
	return b
}

func namesIn(t *testing.T, b bucket.Bucket) string {
	var names []string
	for _, c := range contentOf(t, b).Contexts {
		if c.Name != "" {
			names = append(names, fmt.Sprint(c.ID, ":", c.Name))
		}
	}
	return strings.Join(names, ", ")
}

// refuse expects an import to fail, and to leave not even an id reserved.
func refuse(t *testing.T, b bucket.Bucket, source archive.Source, prefix string) (err error) {
	t.Helper()
	withStore(t, b, func(store *turnlog.Store) {
		prepared := must(transfer.PrepareImport(t.Context(), source, nil))(t)
		defer prepared.Close()
		prepared.NamePrefix = prefix
		before := must(store.View(t.Context()))(t).Counts()
		if _, err = prepared.Into(t.Context(), store); err == nil {
			t.Fatal("the import was not refused")
		}
		if after := must(store.View(t.Context()))(t).Counts(); after != before {
			t.Errorf("the store had %+v, and has %+v", before, after)
		}
	})
	return err
}

func TestARestoredStoreHasEveryFieldAndGoesOnFromItsVersions(t *testing.T) {
	from, to := new(bucket.Memory), new(bucket.Memory)
	fillAtRandom(t, from, 5, 200)
	write(t, from, commit(turnlog.Step{Context: 1, Set: turnlog.Change{TTL: new(time.Hour + time.Microsecond)}}))
	restore(t, to, export(t, from, everything))

	// This reads the stores themselves, so it misses no field that an archive misses.
	describe := func(b bucket.Bucket) (lines []string) {
		withStore(t, b, func(store *turnlog.Store) {
			for c, err := range must(store.View(t.Context()))(t).Contexts(t.Context()) {
				own := must(c, err)(t).Inheritance
				c.Inheritance = nil
				lines = append(lines, fmt.Sprintf("%+v %+v", c, own))
			}
			lines = append(lines, fmt.Sprint(must(store.Do(t.Context(), commit(turnlog.Step{Name: "new"})))(t).Steps))
		})
		return lines
	}
	want := describe(from)
	for i, got := range describe(to) {
		if got != want[i] {
			t.Fatalf("got  %s\nwant %s", got, want[i])
		}
	}
	if err := errors.Join(verifyStore(t, from).Err(), verifyStore(t, to).Err()); err != nil {
		t.Error(err)
	}
}

func TestEachChangeIsInTheNextIncrement(t *testing.T) {
	b := namedStore(t)
	chain := extend(t, b, nil)
	for _, test := range []struct {
		write turnlog.Write
		want  string // contexts and turns
	}{
		{commit(rename(1, "renamed")), "[1] []"},
		{commit(rename(1, ""), rename(4, "renamed"), rename(1, "state")), "[1 4] []"},
		{commit(rename(4, ""), turnlog.Step{Name: "renamed"}), "[4 5] []"},
		{commit(rename(5, ""), rename(2, "renamed")), "[2 5] []"},
		{commit(turnlog.Step{Context: 2, Set: turnlog.Change{Title: new("Its own")}}), "[2] []"},
		{commit(turnlog.Step{Context: 2, Set: turnlog.Change{Attributes: []byte("null")}}), "[2] []"},
		{commit(turnlog.Step{Context: 4, Set: turnlog.Change{Unlisted: new(false)}}), "[4] []"},
		{commit(turnlog.Step{Context: 1, Head: new(turnlog.TurnID(2))}, turnlog.Step{Context: 3, Head: new(turnlog.TurnID(0))}), "[1 3] []"},
		{commit(turnlog.Step{Context: 3, Turns: []turnlog.NewTurn{jsonTurn(time.Unix(0, 0))}}), "[3] [8]"},
		{commit(rename(1, ""), rename(2, ""), turnlog.Step{Context: 1, Set: turnlog.Change{Attributes: []byte("null")}}), "[1 2] []"},
	} {
		write(t, b, test.write)
		chain = extend(t, b, chain)
		if got := fmt.Sprint(ids(incrementAt(t, chain[len(chain)-1]))); got != test.want {
			t.Errorf("increment %d holds %s; want %s", len(chain)-1, got, test.want)
		}
		restored := restoreChain(t, chain...)
		contentOf(t, restored).Expect(t, contentOf(t, b))
		if err := verifyStore(t, restored).Err(); err != nil {
			t.Error(err)
		}
	}
}

func TestSelectionsByNameAndByChange(t *testing.T) {
	b := namedStore(t)
	start := time.Now()
	write(t, b, commit(rename(2, "7"), turnlog.Step{Context: 3, Turns: []turnlog.NewTurn{jsonTurn(time.Unix(1, 0))}}))
	for want, selection := range map[string]archive.Selection{
		"[1 2 4]": {Names: []string{"state", "7", "team/42 ☃"}, Contexts: []turnlog.ContextID{2}},
		"[4]":     {Query: `name ^= "sta"`},
		"[1 2]":   {Query: `attributes.user = "u7"`},
		"[2]":     {Query: `updated > "-24h"`, Names: []string{"7", "state"}},
		"[2 3]":   {All: true, Since: start},
	} {
		if contexts, _ := ids(archivetest.Read(t, export(t, b, selection))); fmt.Sprint(contexts) != want {
			t.Errorf("%+v: got %v, want %s", selection, contexts, want)
		}
	}
}

func TestANameThatTheStoreHasIsRefusedBeforeAnyWrite(t *testing.T) {
	b := new(bucket.Memory)
	write(t, b, commit(turnlog.Step{Name: "team/42 ☃"}, turnlog.Step{Name: "state"}, turnlog.Step{Name: "old/state"}))
	for prefix, want := range map[string]string{
		"":     `context 4 of the source is called "state", and so is context 2 of the store (2 clashes in all)`,
		"old/": `"old/state", and so is context 3 of the store (1 clash in all)`,
		strings.Repeat("p", turnlog.MaxNameLen-5): "the name of context 1 has 1030 bytes",
	} {
		if err := refuse(t, b, archivetest.NamedSample(), prefix); !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestALaterStateOfAContextIsNotTakenForPresent(t *testing.T) {
	for _, b := range []bucket.Bucket{new(bucket.Memory), sampleStore(t)} {
		source := new(bucket.Memory)
		restore(t, source, later())
		restore(t, b, export(t, source, everything))
		write(t, source, commit(turnlog.Step{Context: 3, Set: turnlog.Change{Title: new("Changed")}}))
		if imported := restore(t, b, export(t, source, everything)); imported.Present || len(imported.Mapping) != 4 {
			t.Errorf("got %+v", imported)
		}
	}
}

func TestImportingAgainUndoesNoRename(t *testing.T) {
	for shift := range turnlog.ContextID(2) {
		b := new(bucket.Memory)
		if shift > 0 {
			write(t, b, turnlog.CreateContext{})
		}
		restore(t, b, archivetest.NamedSample())
		write(t, b, commit(rename(4+shift, "mine"), turnlog.Step{Name: "state"}, turnlog.Step{Context: 1 + shift, Head: new(turnlog.TurnID(0))}))
		want := contentOf(t, b)
		if !restore(t, b, archivetest.NamedSample()).Present {
			t.Error("the store does not know the import")
		}
		contentOf(t, b).Expect(t, want)
	}
}

// emptyContexts returns contexts that are called n1, n2 and so on.
func emptyContexts(count turnlog.ContextID, attributes string) *archivetest.Content {
	content, c := new(archivetest.Content), archivetest.Sample().Contexts[3]
	for c.ID = 1; c.ID <= count; c.ID++ {
		c.Extras = archive.Extras{Name: archive.Text(fmt.Sprint("n", c.ID)), Attributes: archive.Text(attributes)}
		content.Contexts = append(content.Contexts, c)
	}
	return content
}

func TestAnImportHasMoreAttributesThanOneWriteTakes(t *testing.T) {
	const count = turnlog.MaxImportBytes / attributes.MaxSize
	largest := `{"a":"<` + strings.Repeat("x", attributes.MaxSize-9) + `"}`
	withStore(t, new(bucket.Memory), func(store *turnlog.Store) {
		must(importInto(t, store, emptyContexts(count, largest)))(t)
		if last := must(must(store.View(t.Context()))(t).Context(t.Context(), count))(t); string(last.Attributes) != largest {
			t.Errorf("the last context has the attributes %.40s", last.Attributes)
		}
	})
}

func TestAnInterruptedImportGoesOnAfterRenames(t *testing.T) {
	const count = turnlog.PageTurns + 1
	b, whole := new(bucket.Memory), emptyContexts(count, "")
	write(t, b, turnlog.CreateContext{})
	withStore(t, b, func(store *turnlog.Store) {
		if _, err := importInto(t, store, &interrupted{whole: whole, part: whole}); !errors.Is(err, errInterrupted) {
			t.Fatal(err)
		}
	})

	// Context 1 takes the name of the one that is still to come, and then of one that has come.
	write(t, b, commit(rename(2, "renamed"), rename(1, "n4097")))
	if err := refuse(t, b, whole, ""); !errors.Is(err, turnlog.ErrNameTaken) || !strings.Contains(err.Error(), "so is context 1 of the store (1 clash") {
		t.Errorf("got %v", err)
	}
	write(t, b, commit(rename(1, "n1")))
	restore(t, b, whole)
	if got := contentOf(t, b).Contexts; len(got) != 1+count || got[1].Name != "renamed" || got[count].Name != "n4097" {
		t.Errorf("got %d contexts, the second of which is called %q", len(got), got[1].Name)
	}
}

func TestVerifyFindsAnIndexThatIsLost(t *testing.T) {
	b := namedStore(t)
	manifest, version, err := b.Get(t.Context(), "manifest")
	_, body, _ := bytes.Cut(manifest, []byte("\n"))
	body = bytes.Replace(body, []byte(`"generation":1`), []byte(`"generation":2`), 1)
	must(b.Swap(t.Context(), "manifest", fmt.Appendf(nil, "cxstore manifest 2 %08x\n%s", codec.Checksum(must(body, err)(t)), body), version))(t)

	if report := verifyStore(t, b); !report.Complete || len(report.Damage) != 1 || report.Damage[0].Object != "the index of contexts" {
		t.Errorf("got %v", report.Err())
	}
	if err := verifyStore(t, restoreChain(t, extend(t, b, nil)...)).Err(); err != nil {
		t.Errorf("after an export and an import: %v", err)
	}
}

func TestCommandsTakeNames(t *testing.T) {
	folder, file := t.TempDir(), filepath.Join(t.TempDir(), "one.tar.zst")
	cxstore(t, 0, archivetest.NamedSample().Archive(t), "import", "--bucket", folder, "-")
	cxstore(t, 0, nil, "export", "--bucket", folder, "--out", file, "@team/42 ☃", "3")

	other := t.TempDir()
	b := must(driver.Open(t.Context(), other))(t)
	write(t, b, commit(turnlog.Step{Name: "team/42 ☃"}))
	for _, test := range []struct {
		code int
		args []string
		want string
	}{
		{1, []string{"export", "--bucket", folder, "--out", file, "@nobody\x1b"}, `"@nobody\x1b"`},
		{2, []string{"export", "--bucket", folder, "--out", file, "@"}, `"@"`},
		{2, []string{"export", "--bucket", folder, "--out", file, "--all", "@state"}, "--all leaves no room"},
		{1, []string{"import", "--bucket", other, file}, "--name-prefix"},
		{2, []string{"import", "--bucket", other, file, "--name-prefix", "\xe9"}, "not UTF-8"},
		{2, []string{"import", "--bucket", other, file, "--name-prefix", "old/", "--plain"}, "leaves no name"},
		{0, []string{"import", "--bucket", other, file, "--name-prefix", "old/"}, "Imported 2 contexts"},
		{0, []string{"import", "--bucket", other, file}, "already has"},
	} {
		if output := cxstore(t, test.code, nil, test.args...); !strings.Contains(output, test.want) {
			t.Errorf("%q printed %q", test.args, output)
		}
	}
	if got := namesIn(t, b); got != "1:team/42 ☃, 2:old/team/42 ☃" {
		t.Errorf("the names are %s", got)
	}
}

func TestTheFirstReleaseAndItsStoresDropNoNameInSilence(t *testing.T) {
	release, old := testenv.Release(t, firstRelease), t.TempDir()
	runProgram(t, release, 0, new(archivetest.Content).Archive(t), "import", "--bucket", old, "-")
	named := extend(t, namedStore(t), nil)[0]
	for program, want := range map[string]string{release: "use a newer cxstore", testenv.Binary(t): "run cxstore upgrade"} {
		if output := runProgram(t, program, 1, nil, "import", "--bucket", old, named); !strings.Contains(output, want) {
			t.Errorf("%s said %q", program, output)
		}
	}
	contentAt(t, old).Expect(t, new(archivetest.Content))

	cxstore(t, 0, nil, "import", "--bucket", old, "--plain", named)
	runProgram(t, release, 0, nil, "verify", "--bucket", old)
	contentAt(t, old).Expect(t, archivetest.Sample())
}

func TestTheFirstReleaseKeepsEveryOtherChangeButVersions(t *testing.T) {
	t.Setenv("TZ", "Pacific/Kiritimati") // where the last turn's year has five digits
	folder, old, file := t.TempDir(), t.TempDir(), filepath.Join(t.TempDir(), "all.tar.zst")
	b := must(driver.Open(t.Context(), folder))(t)
	restore(t, b, archivetest.Sample())
	write(t, b, commit(
		turnlog.Step{Context: 1, Head: new(turnlog.TurnID(0)), Set: turnlog.Change{Title: new("Emptied"), Labels: &[]string{"x"}}},
		turnlog.Step{Context: 2, Head: new(turnlog.TurnID(7))},
		turnlog.Step{Context: 3, Turns: []turnlog.NewTurn{jsonTurn(time.Unix(0, 0)), jsonTurn(time.Date(9999, 12, 31, 23, 0, 0, 0, time.UTC))}},
	))
	cxstore(t, 0, nil, "export", "--bucket", folder, "--out", file, "3")
	cxstore(t, 0, nil, "export", "--bucket", folder, "--out", file, "--all")
	runProgram(t, testenv.Release(t, firstRelease), 0, nil, "import", "--bucket", old, file)

	want := contentOf(t, b)
	for i := range want.Contexts {
		want.Contexts[i].Version = 0
	}
	contentAt(t, old).Expect(t, want)
}
