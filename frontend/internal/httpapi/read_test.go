package httpapi

import (
	"bytes"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/fstree"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/turnlog"
)

type turnPage struct {
	Turns []struct {
		ID    client.TurnID `json:"turn_id"`
		Depth int
	}
	Next *client.TurnID `json:"next_before_turn_id"`
}

func (s site) page(path string) (page turnPage) {
	s.t.Helper()
	if err := json.Unmarshal(s.get(path).is(http.StatusOK).body, &page); err != nil {
		s.t.Fatal(err)
	}
	return page
}

func TestPagingAcrossAForkWhileOthersAppend(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	ctx, c := t.Context(), s.dial("")
	trunk := must(c.Create(ctx)).Context
	heads := must(c.AppendBatch(ctx, trunk, slices.Repeat([]client.Content{content("1")}, 100)))
	fork := must(c.Fork(ctx, heads[60].Turn)).Context
	must(c.AppendBatch(ctx, fork, slices.Repeat([]client.Content{content("2")}, 40)))

	var seen []client.TurnID
	for before := new(client.TurnID); before != nil; {
		var writers sync.WaitGroup
		for _, id := range []client.ContextID{trunk, fork} {
			writers.Go(func() { must(c.Append(ctx, id, content("3"))) })
		}
		page := s.page(fmt.Sprintf("/v1/contexts/%d/turns?limit=7&before_turn_id=%d", fork, *before))
		for _, turn := range slices.Backward(page.Turns) {
			seen = append(seen, turn.ID)
		}
		before = page.Next
		writers.Wait()
	}
	slices.Reverse(seen)
	var want []client.TurnID
	for _, turn := range must(c.Range(ctx, fork, 0, len(seen))) {
		want = append(want, turn.ID)
	}
	if len(seen) < 101 || !slices.Equal(seen, want) {
		t.Errorf("paging gave %v, want %v", seen, want)
	}

	s.get("/v1/contexts/2/turns?turn_id=61").has(`{"turns":[{"turn_id":61,"context_id":1}]}`)
	s.get("/v1/contexts/2/turns?turn_id=62").refused(http.StatusNotFound, "not in context 2")
	s.get("/v1/contexts/2/turns?before_turn_id=99999").refused(http.StatusNotFound, "99999")
	s.get("/v1/contexts/2/turns?limit=0").has(`{"turns":[],"next_before_turn_id":null}`)
	s.get("/v1/contexts/2/turns?limit=ten").refused(http.StatusUnprocessableEntity, `limit must be a whole number`)
	s.get("/v1/contexts/2/turns?view=pretty").refused(http.StatusUnprocessableEntity, "typed, raw, both")
}

func TestAPageLongerThanTheStoresOwn(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	c := s.dial("")
	id, total := must(c.Create(t.Context())).Context, 0
	for total <= turnlog.PageTurns {
		total += len(must(c.AppendBatch(t.Context(), id, slices.Repeat([]client.Content{content("1")}, turnlog.MaxBatchTurns))))
	}
	page := s.page("/v1/contexts/1/turns?limit=18446744073709551615")
	if len(page.Turns) != total || *page.Next != 1 || page.Turns[total-1].Depth != total-1 {
		t.Errorf("got %d turns, the oldest %d; want %d from 1", len(page.Turns), *page.Next, total)
	}
}

func TestOmittedAndDamagedPayloadsSpareTheirPage(t *testing.T) {
	t.Parallel()
	bucket := t.TempDir()
	s := newSite(t, "--bucket", bucket, "--cache-size", "0")
	large := make([]byte, 512<<10) // too large to ride in the log
	rand.Read(large)
	s.post("/v1/contexts", "")
	for _, payload := range []string{string(large), "\x01", string(large)} {
		s.post("/v1/contexts/1/append", rawTurnBody(payload))
	}
	s.get("/v1/contexts/1/turns?max_payload_bytes=1").
		has(`{"turns":[{"payload_omitted":true,"uncompressed_len":524288},{"data":1},{"payload_omitted":true}]}`)
	hash := cas.Sum(large).String()
	if !bytes.Equal(s.get("/v1/blobs/"+hash).body, large) {
		t.Error("the blob differs from the payload")
	}

	if err := os.Truncate(filepath.Join(bucket, "blobs", hash[:2], hash+".zst"), 1000); err != nil {
		t.Fatal(err)
	}
	s.get("/v1/contexts/1/turns?view=raw").
		has(`{"turns":[{"projection_error":{"message":"…"}},{"bytes_b64":"AQ=="},{"projection_error":{"message":"…"}}]}`)
	s.get("/v1/blobs/"+hash).refused(http.StatusInternalServerError, hash)
	s.get("/v1/blobs/"+strings.Repeat("0", 64)).refused(http.StatusNotFound, "blob")
	s.get("/v1/blobs/abc").refused(http.StatusUnprocessableEntity, "64 hex digits")
}

func TestListsAndLineage(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.do(http.MethodPost, "/v1/contexts", "", "X-Client-Tag", "root;token=secret")
	for range 3 {
		s.post("/v1/contexts", "")
	}
	s.add(1, `{"30":{"2":"Root","10":{"1":4}}}`) // which closes a cycle
	s.add(2, `{"30":{"10":{"1":1}}}`)
	s.add(3, `{"30":{"10":{"1":1}}}`)
	s.add(4, `{"30":{"10":{"1":2,"3":1,"60":{"A":"b"}}}}`)
	s.post("/v1/contexts/fork", `{"base_turn_id":1}`)

	s.get("/v1/contexts?limit=2&offset=1").has(`{"contexts":[{"context_id":4},{"context_id":3}],"count":2}`)
	s.get("/v1/contexts?limit=1&tag=root").has(`{"contexts":[{"context_id":1,"client_tag":"root"}]}`)
	s.get("/v1/contexts/1/children").has(`{"children":[{"context_id":3},{"context_id":2}]}`)
	s.get("/v1/contexts/1/children?recursive=true").has(`{"children":[{"context_id":4},{"context_id":3},{"context_id":2}],"count":3}`)
	s.get("/v1/contexts/1/children?recursive=1&limit=1").has(`{"count":1}`)
	s.get("/v1/contexts/4?u64_format=string").has(`{"lineage":{"parent_context_id":"2","root_context_id":"1"},"provenance":{"env":{"A":"b"},"span_id":null}}`)
	s.get("/v1/contexts/1/forks").has(`{"forks":[{"context_id":5,"base_turn_id":1,"base_context_id":1,"title":"Root"}],"total_count":1}`)
	s.add(5, `{"30":{"2":"Fork"}}`)
	s.get("/v1/contexts/5").has(`{"title":"Fork"}`)
	s.get("/v1/contexts/5/provenance").has(`{"provenance":null}`)
	s.get("/v1/contexts/search?limit=1&offset=1&q=" + url.QueryEscape("parent = 1")).has(`{"contexts":[{"context_id":2}],"total_count":2}`)
	s.get("/v1/contexts/search?q=" + strings.Repeat("(", 5000)).is(http.StatusBadRequest).has(`{"error_type":"SyntaxError"}`)
	s.get("/v1/status").has(`{"epoch":"…","format":2,"frontend":{"role":"sequencer","appends":{"count":5}}}`)
}

func TestLs(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.post("/v1/contexts", "")
	s.post("/v1/contexts", "")
	s.add(1, `{"30":{"1":"agent","2":"Red \u001b[31m"}}`)
	for _, c := range []struct {
		args       []string
		has, lacks string
	}{
		{nil, `agent  Red \x1b[31m`, "\x1b"},
		{[]string{"--limit", "1"}, "There are more", "\n2 "},
		{[]string{"--json", "id", "=", "2"}, `{"context_id":2,`, "agent"},
		{[]string{`tag = agent`}, `in quotes: "agent" (line 1, column 7`, "CONTEXT"},
	} {
		output, err := exec.CommandContext(t.Context(), testenv.Binary(t), append([]string{"ls", "--url", s.URL}, c.args...)...).CombinedOutput()
		if !strings.Contains(string(output), c.has) || strings.Contains(string(output), c.lacks) {
			t.Errorf("ls %q printed %q (error %v); want %q and no %q", c.args, output, err, c.has, c.lacks)
		}
	}
}

func TestFiles(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	c := s.dial("")
	put := func(data []byte) cas.Hash { return cas.Hash(must(c.PutBlob(t.Context(), data))) }
	const name, page = "notes é #1 100%?.html", "<html><script>alert(1)</script>"
	root := put(fstree.Encode([]fstree.Entry{
		{Name: "a dir", Kind: fstree.Directory, Hash: put(fstree.Encode([]fstree.Entry{{Name: name, Mode: 0o644, Hash: put([]byte(page))}}))},
		{Name: "liar", Kind: fstree.Directory, Hash: put([]byte("\xdd\xff\xff\xff\xff"))},
		{Name: "lost", Size: 1 << 60},
	}))
	must(c.Append(t.Context(), must(c.Create(t.Context())).Context, content("1"), client.WithSnapshot(client.Hash(root))))

	path := "/v1/turns/1/fs/a%20dir/" + url.PathEscape(name)
	r := s.get(path).is(http.StatusOK)
	if string(r.body) != page || r.header.Get("X-Fs-Mode") != "644" || r.header.Get("X-Fs-Hash") != cas.Sum(r.body).String() {
		t.Errorf("got %q with %v", r.body, r.header)
	}
	if !strings.HasPrefix(r.header.Get("Content-Type"), "text/plain") || r.header.Get("X-Content-Type-Options") != "nosniff" ||
		!strings.Contains(r.header.Get("Content-Security-Policy"), "sandbox") {
		t.Errorf("a browser could run a file served with %v", r.header)
	}
	if part := s.do(http.MethodGet, path, "", "Range", "bytes=1-4").is(http.StatusPartialContent); string(part.body) != "html" {
		t.Errorf("the range is %q", part.body)
	}
	s.get("/v1/turns/1/fs?path=a+dir").has(`{"entries":[{"name":"` + name + `"}]}`)
	s.get("/v1/turns/1/fs?path=lost").refused(http.StatusUnprocessableEntity, "not a directory")
	s.get("/v1/turns/1/fs?path=../etc").refused(http.StatusUnprocessableEntity, `".."`)
	s.get("/v1/turns/1/fs/liar").refused(http.StatusUnprocessableEntity, "not a valid directory")
	s.get("/v1/turns/1/fs/lost").refused(http.StatusNotFound, "blob")
	s.get("/v1/turns/1/fs/none").refused(http.StatusNotFound, `"none"`)
	s.get("/v1/turns/1/fs/"+strings.Repeat("a/", 1000)).refused(http.StatusUnprocessableEntity, "deeper than 256")
}
