package e2e

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/fstree"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/tools/archive/archivetest"
)

var writeFixture = flag.String("write-fixture", "", "write this folder of testdata: v2, or 489f360 with that release")

func fixture(t testing.TB, name string, path ...string) string {
	return filepath.Join(append([]string{testenv.Root(t), "testdata", name}, path...)...)
}

// withFixture copies a fixture's bucket into an empty store.
func (s store) withFixture(t testing.TB, name string) store {
	from, to := store{directURL: fixture(t, name, "bucket")}, s.bucket(t)
	for _, object := range from.list(t, "") {
		must(to.Create(t.Context(), object.Key, must(os.ReadFile(filepath.Join(from.directURL, object.Key)))(t)))(t)
	}
	return s
}

func TestFixturesOpenWholeBeforeAndAfterAnUpgrade(t *testing.T) {
	if *writeFixture != "" {
		writeFixtureAgain(t, *writeFixture)
	}
	for name, format := range map[string]int{"489f360": 1, "v2": 2} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s := onFolder(t).withFixture(t, name)
			wantEveryKindOfObject(t, s)
			if format == 2 {
				wantEveryRecordOfFormat2(t, s)
			}
			s.wantFixture(t, name, format)

			s = onFolder(t).withFixture(t, name) // with its log uncovered again
			s.run(t, "upgrade")
			s.wantFixture(t, name, 2)

			restored := onFolder(t)
			restored.run(t, "import", fixture(t, name, "archive.tar.zst"))
			restored.wantFixture(t, name, 2)
		})
	}
}

func wantEveryKindOfObject(t *testing.T, s store) {
	for _, prefix := range []string{"blobs/", "packs/", "tables/", "peer.key"} {
		if len(s.list(t, prefix)) == 0 {
			t.Errorf("the fixture has no %s", prefix)
		}
	}
	hash := cas.Sum([]byte(fixtureLogged)).String()
	if objects := s.list(t, "blobs/"+hash[:2]+"/"+hash); len(objects) > 0 || strings.Contains(s.run(t, "inspect", s.list(t, "packs/")[0].Key), hash) {
		t.Error("the fixture's last turn is not only in the log")
	}
}

func wantEveryRecordOfFormat2(t *testing.T, s store) {
	segments := s.list(t, "log/")
	var tables string
	for _, object := range s.list(t, "tables/") {
		tables += s.run(t, "inspect", "--json", object.Key)
	}
	for items, kinds := range map[string][]string{
		tables: {"name", "commit", "postings", "timeline", "deletion", "deadline", "hold", "root use", "pin", "recall", "replaced"},
		s.run(t, "inspect", "--json", segments[len(segments)-1].Key): {"name", "commit", "deletion"},
	} {
		for _, kind := range kinds {
			if !strings.Contains(items, `{"kind":"`+kind+`"`) {
				t.Errorf("the fixture has no %s record among\n%s", kind, items)
			}
		}
	}
	if manifest := s.run(t, "inspect"); !strings.Contains(manifest, `"swept": 2`) {
		t.Errorf("the fixture has not finished one erasure:\n%s", manifest)
	}
}

// wantFixture checks a store as the tools see it, and then as a client does.
func (s store) wantFixture(t *testing.T, name string, format int) {
	t.Helper()
	s.run(t, "verify")
	exported := filepath.Join(t.TempDir(), "all.tar.zst")
	s.run(t, "export", "--all", "--out", exported)
	read := func(path string) *archivetest.Content {
		return archivetest.Read(t, archivetest.File(must(os.ReadFile(path))(t)))
	}
	archived := read(fixture(t, name, "archive.tar.zst"))
	read(exported).Expect(t, archived)

	server := s.serve(t)
	c := connect(t, server.Addr)
	wantPayloads(t, c, 1, string(fixtureOpening), "an answer", "a loose blob")
	wantPayloads(t, c, 2, string(fixtureOpening), "another answer", fixtureLogged)
	for path, want := range map[string]string{
		"/v1/contexts/2":                 `"title":"A title"`,
		"/v1/registry/bundles/sample.v1": "sample.Note",
		"/v1/turns/2/fs/notes.txt":       fixtureFile,
	} {
		if got := request(t, http.MethodGet, server.URL+path, nil); !strings.Contains(got, want) {
			t.Errorf("%s gives %q; want it to have %q", path, got, want)
		}
	}
	if name == "v2" {
		wantNamedContexts(t, server.URL)
		wantDeletions(t, server.URL)
	}
	if next, want := say(t, c, 1, "next"), 1+archived.Turns[len(archived.Turns)-1].ID; uint64(next) != uint64(want) {
		t.Errorf("the next turn is %d; want %d", next, want)
	}
	server.Stop()
	s.wantFormat(t, format)
}

func wantNamedContexts(t *testing.T, base string) {
	t.Helper()
	for path, wants := range map[string][]string{
		"/v1/contexts/@team%2F42":       {`"version":14`, `"title":"Renamed"`, `"labels":["kept"]`, `"attributes":{"tier":1.0,"user":"u7"}`},
		"/v1/contexts/@team%2F42/turns": {`"data":` + fixtureJSON, `"head_depth":0`, "981173106000"},
		"/v1/contexts/@state":           {`"unlisted":true`},
	} {
		got := request(t, http.MethodGet, base+path, nil)
		for _, want := range wants {
			if !strings.Contains(got, want) {
				t.Errorf("%s gives %s; want it to have %s", path, got, want)
			}
		}
	}
	byUser := "/v1/contexts/search?q=" + url.QueryEscape(`attributes.user = "u7"`)
	for path, want := range map[string]string{
		"/v1/contexts?prefix=&unlisted=1": "[{heir} {later} {state} {team/42}]",
		"/v1/contexts?prefix=draft":       "[]",
		"/v1/contexts?tag=e2e":            "[{} {}]",
		byUser:                            "[{team/42}]",
		byUser + "&unlisted=1":            "[{state} {team/42}]",
	} {
		var page struct{ Contexts []struct{ Name string } }
		if err := json.Unmarshal([]byte(request(t, http.MethodGet, base+path, nil)), &page); err != nil || fmt.Sprint(page.Contexts) != want {
			t.Errorf("%s lists %v, %v; want %s", path, page.Contexts, err, want)
		}
	}
}

func wantDeletions(t *testing.T, base string) {
	t.Helper()
	turns := request(t, http.MethodGet, base+"/v1/contexts/@heir/turns", nil)
	if strings.Contains(turns, "secret") || strings.Count(turns, `"redacted":true`) < 2 || !strings.Contains(turns, "outlives its writer") {
		t.Errorf("the fork of a deleted context has the turns %s", turns)
	}
	if heir := request(t, http.MethodGet, base+"/v1/contexts/@heir", nil); strings.Contains(heir, "secret") || !strings.Contains(heir, `"ttl_seconds":3153600000`) {
		t.Errorf("the fork of a deleted context is %s", heir)
	}
}

const fixtureFile, fixtureLogged = "a file of the snapshot", "only in the log"

// fixtureJSON survives no decoding and encoding.
const fixtureJSON = `{"b":1.0,"a":18446744073709551616,"a":"\ud83d"}`

// The commits of format 2. The first two go into tables, and the last stays in the log.
const (
	fixtureCreation = `{"idempotency_key": "in a table", "steps": [
		{"context": "@draft", "set": {"attributes": {"user": "u1", "tier": 1.0}}, "turns": [
			{"type_id": "sample.Item", "time": "2001-02-03T04:05:06Z", "json": ` + fixtureJSON + `},
			{"type_id": "sample.Item", "json": "taken back"}]},
		{"context": "@state", "set": {"unlisted": true, "attributes": {"user": "u7"}}}]}`
	fixtureChange = `{"steps": [{"context": "@draft", "head": 4,
		"set": {"name": "team/42", "title": "Renamed", "labels": ["kept"], "attributes": {"user": "u7"}}}]}`
	fixtureLastCommit = `{"idempotency_key": "in the log", "steps": [{"context": "@later"}, {"context": "@waiting", "delete": true}]}`
)

// The deletions of format 2. An erasure takes turn 9 and the payload of turn 7. Turns 10
// and 11, and the payload of turn 8, wait for the next.
const (
	fixtureDoomed = `{"steps": [
		{"context": "@erased", "set": {"title": "a secret title"}, "turns": [
			{"type_id": "sample.Item", "json": "outlives its writer"}, {"type_id": "sample.Item", "json": "a secret"},
			{"type_id": "sample.Item", "json": "a second secret"}, {"type_id": "sample.Item", "json": "a secret turn"}]},
		{"context": "@heir", "head": 8, "set": {"ttl_seconds": 3153600000}, "turns": [{"type_id": "sample.Item", "json": "a secret to discard"}]},
		{"context": "@waiting", "turns": [{"type_id": "sample.Item", "json": "a secret that waits"}]},
		{"context": "@erased", "delete": true}]}`
	fixtureDiscard = `{"steps": [{"context": "@heir", "head": 8, "discard": true}]}`
)

var fixtureOpening = archivetest.Payload("a question", "A title", 0)

func writeFixtureAgain(t *testing.T, name string) {
	s := store{url: fixture(t, name, "bucket")}
	switch name {
	case "v2":
	case "489f360":
		s = s.released(t)
	default:
		t.Fatalf("no program writes the fixture %q", name)
	}
	if err := os.RemoveAll(fixture(t, name)); err != nil {
		t.Fatal(err)
	}
	post := func(server *testenv.Server, path, body string) {
		if name == "v2" {
			request(t, http.MethodPost, server.URL+path, []byte(body))
		}
	}
	commit := func(server *testenv.Server, body string) { post(server, "/v1/commit", body) }
	server := s.serve(t, "--loose-limit", "0", "--idempotency-window", "48h")
	request(t, http.MethodPut, server.URL+"/v1/registry/bundles/sample.v1", archivetest.Bundle("sample.v1", "string"))
	c := connect(t, server.Addr)
	main := create(t, c)
	question := say(t, c, main, string(fixtureOpening))
	file := fstree.Entry{Name: "notes.txt", Mode: 0o644, Size: uint64(len(fixtureFile)), Hash: cas.Hash(must(c.PutBlob(t.Context(), []byte(fixtureFile)))(t))}
	say(t, c, main, "an answer", client.WithSnapshot(must(c.PutBlob(t.Context(), fstree.Encode([]fstree.Entry{file})))(t)))
	fork := must(c.Fork(t.Context(), question))(t).Context
	say(t, c, fork, "another answer")
	commit(server, fixtureCreation)
	commit(server, fixtureDoomed)
	post(server, "/v1/turns/7/redact", `{}`)
	server.Stop()
	if name == "v2" {
		s.run(t, "purge")
	}

	server = s.serve(t)
	c = connect(t, server.Addr)
	say(t, c, main, "a loose blob")
	commit(server, fixtureChange)
	commit(server, fixtureDiscard)
	post(server, "/v1/turns/8/redact", `{"everywhere": true}`)
	must(c.PutBlob(t.Context(), []byte(fixtureFile)))(t)
	server.Stop()

	// The manifest keeps this address, so it is one at which no test ever listens.
	server = s.serve(t, "--advertise", "127.0.0.1:1")
	say(t, connect(t, server.Addr), fork, fixtureLogged)
	commit(server, fixtureLastCommit)
	server.Kill()
	s.run(t, "export", "--all", "--out", fixture(t, name, "archive.tar.zst"))
	for _, scratch := range []string{".tmp", ".lock"} {
		if err := os.RemoveAll(filepath.Join(s.url, scratch)); err != nil {
			t.Fatal(err)
		}
	}
}

// request returns the body of a reply that must be a success.
func request(t testing.TB, method, url string, body []byte) string {
	t.Helper()
	response, err := http.DefaultClient.Do(must(http.NewRequestWithContext(t.Context(), method, url, bytes.NewReader(body)))(t))
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	reply := string(must(io.ReadAll(response.Body))(t))
	if response.StatusCode >= 300 {
		t.Fatalf("%s %s: %s: %s", method, url, response.Status, reply)
	}
	return reply
}
