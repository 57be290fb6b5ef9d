package httpapi

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/fstree"
)

func (s site) delete(path string) response {
	s.t.Helper()
	return s.do(http.MethodDelete, path, "")
}

func TestDeletingAContext(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.commit(say("a/b", "1"), say("c", "2"), say("d", "3")).is(http.StatusOK)

	s.delete(pathOf("a/b") + "?if_version=9").is(http.StatusConflict).has(`{"error":{"reason":"wrong_version","version":1}}`)
	s.do(http.MethodDelete, "/v1/contexts/1", `{"if_version":0}`).refused(http.StatusConflict, "exists already")
	s.do(http.MethodDelete, "/v1/contexts/1", `{"version":9}`).refused(http.StatusUnprocessableEntity, `unknown key "version"`)
	s.do(http.MethodDelete, "/v1/contexts/1?if_version=1", `{"if_version":9}`).refused(http.StatusUnprocessableEntity, "not in both")
	s.delete("/v1/contexts/1?if_version=").refused(http.StatusUnprocessableEntity, "if_version must be")
	s.delete("/v1/contexts/1?if_version=1&if_version=9").refused(http.StatusUnprocessableEntity, "twice")
	s.delete("/v1/contexts/1?ifversion=9").refused(http.StatusUnprocessableEntity, `unknown parameter "ifversion"`)
	s.delete("/v1/contexts/@").refused(http.StatusUnprocessableEntity, "the id must be")
	s.delete("/v1/contexts").refused(http.StatusMethodNotAllowed, "GET or POST")
	s.get("/v1/stats").has(`{"contexts":3}`)

	s.delete(pathOf("a/b") + "?if_version=1").is(http.StatusNoContent)
	s.delete("/v1/contexts/2").is(http.StatusNoContent)
	for _, unknown := range []string{"0", "1", "2", "99", "@c", "@never", "@c?if_version=2", "2?if_version=2"} {
		s.delete("/v1/contexts/"+unknown).refused(http.StatusNotFound, "no such context")
	}
	s.get("/v1/contexts").has(`{"contexts":[{"context_id":3}]}`)

	// With a key, a late retry spares the next context of that name.
	for range 2 {
		s.do(http.MethodDelete, "/v1/contexts/@d", `{"idempotency_key":"k"}`).is(http.StatusNoContent)
		s.commit(say("d", "4")).has(`{"results":[{"context_id":4}]}`)
	}
}

func TestStepsThatDestroy(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.commit(say("a", "1"), say("a", "2"), say("b", "3")).is(http.StatusOK)
	for step, cause := range map[string]string{
		`{"delete":true}`:                       "names no context",
		`{"context":1,"delete":"yes"}`:          "delete must be true or false",
		`{"context":1,"discard":true}`:          "the step has no head",
		`{"context":1,"head":0,"discard":1}`:    "discard must be true or false",
		`{"context":1,"set":{"ttl_seconds":0}}`: "null removes it",
	} {
		s.commit(`{"context":2,"delete":true}`, step).refused(http.StatusUnprocessableEntity, cause)
	}
	s.commit(`{"context":"@a","head":1,"discard":true,"delete":false}`, `{"context":"@b","delete":true}`, `{"context":"@none","delete":true}`).
		has(`{"results":[{"head_turn_id":1},{"context_id":2,"name":"b","version":0,"deleted":true},{"context_id":0,"deleted":true}]}`)
	s.get("/v1/turns/2").refused(http.StatusNotFound, "no such turn")
	s.get("/v1/contexts/1/turns?after_turn_id=2").refused(http.StatusConflict, "read again from an earlier turn")
	s.get("/v1/contexts/1/turns?after_turn_id=99").refused(http.StatusNotFound, "no such turn")
	s.commit(`{"context":1,"head":2}`).refused(http.StatusNotFound, "no such turn")
}

func TestTimeToLiveIsSetShownAndRemoved(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.commit(`{"context":"@a","set":{"ttl_seconds":3600}}`).is(http.StatusOK)
	s.get("/v1/contexts").has(`{"contexts":[{"ttl_seconds":3600}]}`)
	patch := func(ttl string) response { return s.do(http.MethodPatch, "/v1/contexts/1", `{"ttl_seconds":`+ttl+`}`) }
	for _, bad := range []string{"0", "-1", "1.5", `"1h"`, "true", "3153600001", "18446744074", "1e400"} {
		patch(bad).refused(http.StatusUnprocessableEntity, "ttl_seconds must be a whole number from 1 to 3153600000")
	}
	patch("3153600000").has(`{"ttl_seconds":3153600000}`)
	if body := patch("null").is(http.StatusOK).body; bytes.Contains(body, []byte("ttl_seconds")) {
		t.Errorf("null left %s", body)
	}
}

// family makes a grandparent (1), a parent (2) with a snapshot, its child (3), and
// its fork (4) at turn 2. Turn 3 is the parent's alone.
func family(s site) {
	ctx, c := s.t.Context(), s.dial("")
	for parent := range 3 {
		s.post("/v1/contexts", "")
		if parent == 1 {
			s.add(2, `{"30":{"2":"SECRET","10":{"1":1}}}`)
			s.add(2, `"SECRET"`)
		} else {
			s.add(parent+1, fmt.Sprintf(`{"30":{"10":{"1":%d}}}`, parent))
		}
	}
	file := must(c.PutBlob(ctx, []byte("shared")))
	root := must(c.PutBlob(ctx, fstree.Encode([]fstree.Entry{{Name: "f", Size: 6, Hash: [32]byte(file)}})))
	if err := c.AttachSnapshot(ctx, client.TurnID(2), root); err != nil {
		s.t.Fatal(err)
	}
	s.post("/v1/contexts/fork", `{"base_turn_id":2}`)
}

func checkFamilyWithoutParent(s site) {
	s.t.Helper()
	for _, path := range []string{
		"contexts/2", "contexts/2/turns", "contexts/2/children", "contexts/2/forks", "contexts/2/provenance", "contexts/2/turns?turn_id=2",
		"turns/3", "turns/3/fs", "turns/3/fs/f", "contexts/4/turns?turn_id=3", "contexts/4/turns?before_turn_id=3",
	} {
		s.get("/v1/"+path).refused(http.StatusNotFound, "no such")
	}
	s.do(http.MethodPatch, "/v1/contexts/2", `{"title":"T"}`).refused(http.StatusNotFound, "no such context")
	s.do(http.MethodPost, "/v1/contexts/2/append", turnBody("1")).refused(http.StatusNotFound, "no such context")
	s.do(http.MethodPost, "/v1/contexts/4/append", turnBody(`1,"parent_turn_id":3`)).refused(http.StatusConflict, "parent")
	s.do(http.MethodPost, "/v1/contexts/fork", `{"base_turn_id":3}`).refused(http.StatusConflict, "does not exist")
	s.redact(3, "").refused(http.StatusNotFound, "no such turn")

	s.get("/v1/contexts/1").has(`{"lineage":{"child_context_count":0,"child_context_ids":[]}}`)
	s.get("/v1/contexts/1/children?recursive=1").has(`{"children":[]}`)
	s.get("/v1/contexts/3").has(`{"lineage":{"parent_context_id":2},"provenance":{"parent_context_id":2}}`)
	s.get("/v1/contexts/3/provenance").has(`{"provenance":{"parent_context_id":2}}`)
	s.get("/v1/contexts/4").has(`{"base_context_id":2,"base_turn_id":2}`)
	s.get("/v1/contexts/4/turns").has(`{"turns":[{"turn_id":2,"context_id":2,"data":"…"}]}`)
	s.get("/v1/contexts/4/turns?turn_id=2").is(http.StatusOK)
	s.get("/v1/turns/2/fs/f?format=json").has(`{"content_base64":"c2hhcmVk"}`)
	s.get("/v1/contexts/search?q=id>0&include_lineage=1&include_provenance=1").has(`{"total_count":3,"contexts":[{"context_id":4},{"context_id":3},{"context_id":1}]}`)
	s.get("/v1/stats").has(`{"contexts":3}`)
	s.get("/v1/metrics").has(`{"objects":{"contexts_total":3}}`)
}

func TestRelativesOfADeletedContext(t *testing.T) {
	t.Parallel()
	bucket := t.TempDir()
	s := newSite(t, "--bucket", bucket)
	family(s)
	s.delete("/v1/contexts/2").is(http.StatusNoContent)
	checkFamilyWithoutParent(s)
	s.Stop()
	checkFamilyWithoutParent(newSite(t, "--bucket", bucket))
}

func TestNoCacheOrListOfErrorsKeepsWhatIsDeleted(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	family(s)
	hash := lookUp(decode(t, s.get("/v1/turns/3").body))["content_hash_b3"]
	for _, path := range []string{"contexts", "contexts/2", "contexts/2/turns", "turns/3", "turns/3/fs", "turns/3/fs/f", fmt.Sprint("blobs/", hash), "turns/99"} {
		if got := s.get("/v1/" + path).header.Get("Cache-Control"); got != "no-store" {
			t.Errorf("%s has Cache-Control %q", path, got)
		}
	}

	const name = `"a/SECRET"`
	s.commit(`{"context":2,"set":{"name":` + quoted(name) + `}}`).is(http.StatusOK)
	s.commit(`{"context":1,"set":{"name":`+quoted(name)+`}}`).refused(http.StatusConflict, "SECRET")
	s.delete(pathOf(name)+"?if_version=1").refused(http.StatusConflict, "SECRET")
	s.get("/v1/turns/3/fs/dir/SECRET").refused(http.StatusNotFound, "SECRET")
	s.get("/v1/contexts/search?q=SECRET='SECRET'").is(http.StatusBadRequest)
	s.delete(pathOf(name)).is(http.StatusNoContent)
	s.get("/v1/contexts/%40SECRET/turns").refused(http.StatusNotFound, "SECRET")
	s.get("/v1/errors?limit=1").has(`{"errors":[{"path":"/v1/contexts/@…/turns","message":"no such context: \"…\""}]}`)
	if list := s.get("/v1/errors").body; bytes.Contains(list, []byte("SECRET")) {
		t.Errorf("the errors are %s", list)
	}
}

// destroyers are all the ways to destroy context 1 or turn 1. In this order, each succeeds.
var destroyers = []struct{ method, path, body string }{
	{http.MethodPost, "/v1/turns/1/redact", ""},
	{http.MethodPost, "/v1/turns/1/redact", `{"everywhere":false,"replacement":{"type_id":"t","json":0}}`},
	{http.MethodPatch, "/v1/contexts/1", `{"ttl_seconds":9999}`},
	{http.MethodPatch, "/v1/contexts/@a", `{"set":{"ttl_seconds":9999}}`},
	{http.MethodPatch, "/v1/contexts/1", `{"ttl_seconds":null}`},
	{http.MethodPost, "/v1/commit", `{"steps":[{"context":1,"set":{"ttl_seconds":9999}}]}`},
	{http.MethodPost, "/v1/commit", `{"steps":[{"context":1,"head":0,"discard":true}]}`},
	{http.MethodDelete, "/v1/contexts/1", ""},
	{http.MethodPost, "/v1/commit", `{"steps":[{"context":"@new"},{"context":"@a","delete":true}]}`},
	{http.MethodDelete, "/v1/contexts/@new", ""},
}

func TestOnlyTheRoleDeleteDestroys(t *testing.T) {
	t.Parallel()
	tokens := filepath.Join(t.TempDir(), "tokens")
	if err := os.WriteFile(tokens, []byte("read read\nwrite write\ndelete delete\nadmin admin\n"), 0o600); err != nil {
		t.Fatal(err)
	}
	s := newSite(t, "--tokens", tokens)
	as := func(token, method, path, body string) response {
		return s.do(method, path, body, "Authorization", "Bearer "+token)
	}
	as("write", http.MethodPost, "/v1/commit", `{"steps":[`+say("a", "1")+`,{"context":1,"delete":false,"discard":false}]}`).is(http.StatusOK)
	for _, d := range destroyers {
		as("read", d.method, d.path, d.body).refused(http.StatusForbidden, "may only read;")
		as("write", d.method, d.path, d.body).refused(http.StatusForbidden, "needs the role delete")
	}
	as("write", http.MethodGet, "/v1/deletions", "").refused(http.StatusForbidden, "needs the role delete")
	as("read", http.MethodGet, "/v1/contexts/1/turns", "").has(`{"meta":{"version":1},"turns":[{"data":1}]}`)
	as("admin", http.MethodGet, "/v1/deletions", "").has(`{"deletions":[]}`)

	for _, d := range destroyers {
		if r := as("delete", d.method, d.path, d.body); r.status >= http.StatusMultipleChoices {
			t.Errorf("%s: %d %s", r.what, r.status, r.body)
		}
	}
	id := fmt.Sprintf("%.6x", sha256.Sum256([]byte("delete")))
	as("delete", http.MethodGet, "/v1/access", "").has(`{"role":"delete","token_id":"` + id + `","append_only":false}`)
	as("delete", http.MethodGet, "/v1/deletions", "").has(`{"deletions":[` + strings.Repeat(`,{"by":"`+id+`"}`, 5)[1:] + `]}`)
}

func TestAnAppendOnlyServerDestroysNothing(t *testing.T) {
	t.Parallel()
	s := newSite(t, "--append-only")
	s.commit(say("a", "1")).is(http.StatusOK)
	for _, d := range destroyers {
		s.do(d.method, d.path, d.body).is(http.StatusForbidden).has(`{"error":{"reason":"append_only"}}`)
	}
	s.get("/v1/contexts/1/turns").has(`{"meta":{"version":1},"turns":[{"data":1}]}`)
	s.get("/v1/access").has(`{"append_only":true}`)
}

func TestOnlyAnAllowedOriginMayDestroy(t *testing.T) {
	t.Parallel()
	const allowed = "https://ui.example"
	s := newSite(t, "--allow-origin", allowed)
	s.commit(say("a", "1")).is(http.StatusOK)
	for _, d := range destroyers {
		for _, from := range [][]string{{"Origin", "https://other.example"}, {"Origin", "null"}, {"Sec-Fetch-Site", "same-site", "Sec-Fetch-Dest", "document"}} {
			s.do(d.method, d.path, d.body, from...).refused(http.StatusForbidden, "other sites")
		}
	}
	preflight := s.do(http.MethodOptions, "/v1/contexts/1", "", "Origin", allowed)
	if methods := preflight.header.Get("Access-Control-Allow-Methods"); !strings.Contains(methods, http.MethodDelete) {
		t.Errorf("the allowed methods are %q", methods)
	}
	s.do(http.MethodDelete, "/v1/contexts/1", "", "Origin", allowed, "Sec-Fetch-Site", "cross-site").is(http.StatusNoContent)
}

func TestDeletionsAreToldAndRecorded(t *testing.T) {
	t.Parallel()
	bucket := t.TempDir()
	s, other := newSite(t, "--bucket", bucket), newSite(t, "--bucket", bucket)
	s.commit(say("a", "1"), say("a", "2")).is(http.StatusOK)
	other.get("/v1/turns/2").is(http.StatusOK)
	events := other.subscribe("")
	s.redact(1, `{"everywhere":true}`).is(http.StatusOK)
	events.expect("turn_redacted", `{"deletion_id":"1","turn_id":"1","everywhere":true}`)
	s.commit(`{"context":1,"head":1,"discard":true}`).is(http.StatusOK)
	events.expect("head_moved", `{"head_turn_id":"1"}`)
	events.expect("turns_discarded", `{"deletion_id":"2","context_id":"1","turn_id":"2","head_turn_id":"1"}`)
	s.delete("/v1/contexts/1").is(http.StatusNoContent)
	events.expect("context_deleted", `{"deletion_id":"3","context_id":"1","kind":"delete"}`)

	other.get("/v1/deletions?limit=2").has(`{"next_after":2,"deletions":[
		{"deletion_id":1,"kind":"redact","by":null,"context_ids":[],"turn_id":1,"everywhere":true},
		{"deletion_id":2,"kind":"discard","context_ids":[1],"turn_id":2,"head_turn_id":1}]}`)
	other.get("/v1/deletions?limit=1&after=2").has(`{"next_after":null,"deletions":[{"deletion_id":3,"kind":"delete","context_ids":[1]}]}`)
	other.get("/v1/deletions?after=18446744073709551615").has(`{"next_after":null,"deletions":[]}`)
	other.get("/v1/deletions?after=x").refused(http.StatusUnprocessableEntity, "after must be")
}
