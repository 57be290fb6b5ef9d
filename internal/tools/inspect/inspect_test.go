package inspect_test

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/turnlog"
)

// fill writes every kind of record, and returns the store's folder.
func fill(t *testing.T, more ...func(*turnlog.Store) error) string {
	folder := t.TempDir()
	b, err := driver.Open(t.Context(), folder)
	if err != nil {
		t.Fatal(err)
	}
	config := turnlog.DefaultConfig(b)
	config.LooseLimit, config.Tuning.Grace = 0, time.Millisecond
	store, err := turnlog.Open(t.Context(), config)
	if err != nil {
		t.Fatal(err)
	}
	turns := []turnlog.NewTurn{{Type: "escape \x1b[31m", Payload: cas.NewBlob([]byte("hello"))}}
	for _, write := range []turnlog.Write{
		turnlog.CreateContext{}, turnlog.Append{Context: 1, Turns: turns, Key: []byte("k")},
		turnlog.CreateContext{Base: 1}, turnlog.Append{Context: 2, Turns: turns},
		turnlog.AttachRoot{Turn: 1, Root: turns[0].Payload.Hash()}, turnlog.PutBundle{ID: "b"}, turnlog.BeginImport{},
		turnlog.Commit{Key: []byte("k"), Tag: "red", Steps: []turnlog.Step{
			{Name: "name \x1b[31m", Set: turnlog.Change{Attributes: []byte(`{"user":"u7"}`), Unlisted: new(true)}},
		}},
	} {
		if _, err := store.Do(t.Context(), write); err != nil {
			t.Fatal(err)
		}
	}
	for _, step := range more {
		if err := step(store); err != nil {
			t.Fatal(err)
		}
	}
	if err := store.Close(t.Context()); err != nil {
		t.Fatal(err)
	}
	return folder
}

func inspect(t *testing.T, folder string, args ...string) (string, error) {
	out, err := exec.Command(testenv.Binary(t), append([]string{"inspect", "--bucket", folder}, args...)...).CombinedOutput()
	return string(out), err
}

type item struct {
	Kind   string
	Fields struct{ Key any }
}

func items(t *testing.T, folder, key string) (all []item) {
	out, err := inspect(t, folder, "--json", key)
	if err != nil {
		t.Fatalf("inspect %s: %v\n%s", key, err, out)
	}
	for line := range strings.Lines(out) {
		all = append(all, item{})
		if err := json.Unmarshal([]byte(line), &all[len(all)-1]); err != nil {
			t.Fatalf("%q: %v", line, err)
		}
	}
	return all
}

func TestPrintsEveryKindOfObject(t *testing.T) {
	folder := fill(t)
	for prefix, want := range map[string]string{
		"log/":    "answer blob branch bundle commit context forked head hold import key name place root root use segment turn",
		"tables/": "activity blob branch bundle commit context forked head hold import key name place postings root root use timeline turn",
		"packs/":  "blob",
	} {
		var kinds []string
		for _, object := range items(t, folder, prefix) {
			key, _ := object.Fields.Key.(string)
			for _, item := range items(t, folder, key) {
				kinds = append(kinds, item.Kind)
			}
		}
		slices.Sort(kinds)
		if got := strings.Join(slices.Compact(kinds), " "); got != want {
			t.Errorf("%s holds %q, want %q", prefix, got, want)
		}
	}
	if out, err := inspect(t, folder); err != nil || !strings.Contains(out, `"released": true`) {
		t.Errorf("the manifest: %v\n%s", err, out)
	}
	table, _ := inspect(t, folder, "tables/0000000001-0000000001-0")
	for _, want := range []string{
		`"type":"escape \u001b[31m"`, `name     {"context":3,"name":"name \u001b[31m"}`, `"attributes":"{\"user\":\"u7\"}"`,
		`"unlisted":true`, `"version":5`, `postings {"contexts":[3],"generation":1,"term":"a4:usersu7"}`, `"tag":"red"`,
	} {
		if !strings.Contains(table, want) {
			t.Errorf("the table does not show %s:\n%s", want, table)
		}
	}
}

func TestPrintsWhatDeletingLeaves(t *testing.T) {
	do := func(write turnlog.Write) func(*turnlog.Store) error {
		return func(store *turnlog.Store) error { _, err := store.Do(t.Context(), write); return err }
	}
	folder := fill(t,
		do(turnlog.Commit{By: "ab12", Steps: []turnlog.Step{{Context: 3, Delete: true}}}),
		func(store *turnlog.Store) error { _, err := store.Purge(t.Context()); return err },
		do(turnlog.Commit{Steps: []turnlog.Step{{Context: 2, Head: new(turnlog.TurnID(1)), Discard: true, Set: turnlog.Change{TTL: new(time.Hour)}}}}),
		do(turnlog.Redact{Turn: 1, Everywhere: true}),
		do(turnlog.PutBlob{Blob: cas.NewBlob([]byte("pinned"))}),
	)
	var shown string
	for _, object := range slices.Concat(items(t, folder, "tables/"), items(t, folder, "packs/")) {
		out, err := inspect(t, folder, object.Fields.Key.(string))
		if err != nil {
			t.Fatalf("%s: %v\n%s", object.Fields.Key, err, out)
		}
		shown += out
	}
	for _, want := range []string{
		`deletion .*"by":"ab12".*"kind":"delete"`, `deletion .*"kind":"discard"`, `hold .*"discard":2,"end":0`, `head .*"ttl":"1h0m0s"`, `deadline .*"context":2`,
		`turn .*"redacted":true,"redaction":3`, `recall `, `replaced `, `pin .*"era":3`, `"object":"packs/[0-9a-f]{64}\.1"`,
	} {
		if !regexp.MustCompile(want).MatchString(shown) {
			t.Errorf("nothing shows %s:\n%s", want, shown)
		}
	}
}

func TestNamesWhatItCannotPrint(t *testing.T) {
	folder := fill(t)
	const segment = "log/0000000001/0000000000000002"
	if err := os.Truncate(filepath.Join(folder, segment), 40); err != nil {
		t.Fatal(err)
	}
	for key, want := range map[string]string{segment: segment + " is damaged", "log/nothing": "no such object", "peer.key": "is not the manifest"} {
		if out, err := inspect(t, folder, key); err == nil || !strings.Contains(out, want) {
			t.Errorf("inspect %s: %v, %q; want a failure with %q", key, err, out, want)
		}
	}
}
