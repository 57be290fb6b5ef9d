package httpapi

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/client"
)

func (s site) commit(steps ...string) response {
	s.t.Helper()
	return s.do(http.MethodPost, "/v1/commit", `{"steps":[`+strings.Join(steps, ",")+`]}`)
}

func quoted(text string) string { return string(must(json.Marshal(text))) }

func pathOf(name string) string { return "/v1/contexts/@" + url.PathEscape(name) }

func say(name, value string) string {
	return `{"context":` + quoted("@"+name) + `,"turns":[{"type_id":"t","json":` + value + `}]}`
}

func TestAnyNameWorksInEveryPath(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	names := []string{"a/b", "/", "a//b/", "50%", "%2F", "..", "a/../b", ".", " a b ", "42", "🧵", "@", "search", "a?b#c+d;e", "x\x00\n\x1b[2J", "\u00e9", "e\u0301", strings.Repeat("é", 512)}
	for i, name := range names {
		path, id := pathOf(name), strconv.Itoa(i+1)
		s.get(path).refused(http.StatusNotFound, "no such context")
		s.post(path+"/append", `{"type_id":"t","json":1}`).has(`{"context_id":` + id + `}`)
		s.post(path+"/append-batch", `{"turns":[{"type_id":"t","json":2}]}`).has(`{"context_id":` + id + `}`)
		s.commit(say(name, "3")).is(http.StatusOK).has(`{"results":[{"context_id":` + id + `,"name":` + quoted(name) + `}]}`)
		s.do(http.MethodPatch, path, `{"set":{"title":"T"}}`).is(http.StatusOK)
		s.get(path).has(`{"context_id":` + id + `,"title":"T","name":` + quoted(name) + `}`)
		s.get(path + "/turns").has(`{"turns":[{"data":1},{"data":2},{"data":3}]}`)
		for _, below := range []string{"/provenance", "/children", "/forks"} {
			s.get(path + below).has(`{"context_id":` + id + `}`)
		}
	}

	var listed []string
	for after := ""; len(listed) == 0 || after != ""; {
		var page struct {
			Contexts []struct{ Name string }
			Next     string `json:"next_after"`
		}
		_ = json.Unmarshal(s.get("/v1/contexts?prefix=&limit=4&after="+url.QueryEscape(after)).is(http.StatusOK).body, &page)
		for _, c := range page.Contexts {
			listed = append(listed, c.Name)
		}
		after = page.Next
	}
	if slices.Sort(names); !slices.Equal(listed, names) {
		t.Errorf("listed %.20q, want %.20q", listed, names)
	}
}

func TestJSONComesBackInItsOwnBytes(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	for i, value := range []string{
		`{"b":1.0,"a":18446744073709551616,"a":"\ud83d"}`, "{ \"a\" :\r\n\t[ 1e3 , -0 ] }", `"\u00e9\/<\"\\"`, `null`, `1.50`, `false`, `[]`, `""`,
		`{"json":{"json":"}"},"30":{"2":"no title"}}`,
	} {
		name := strconv.Itoa(i)
		s.commit(say(name, " \n"+value+" ")).is(http.StatusOK)
		s.post(pathOf(name)+"/append", "\ufeff \n"+`{"json": `+value+` ,"type_id":"t"}`)
		s.post(pathOf(name)+"/append-batch", `{"items":[ {"type_id":"t","json":`+value+`}]}`)
		page := s.get(pathOf(name) + "/turns?view=both").body
		if bytes.Count(page, []byte(`"encoding":2,"data":`+value+`,`)) != 3 || bytes.Count(page, []byte(quoted(base64.StdEncoding.EncodeToString([]byte(value)))+"}")) != 3 {
			t.Errorf("%s came back as %s", value, page)
		}
	}
	s.commit(say("long", `{"a long key": ["ab", "a\u0062cdef"], "n": 1.0}`)).is(http.StatusOK)
	if page := s.get("/v1/contexts/@long/turns?string_limit=3").body; !bytes.Contains(page, []byte(`{"a long key": ["ab", "abc"], "n": 1.0}`)) {
		t.Errorf("with string_limit: %s", page)
	}
}

func TestAPayloadThatOnlyClaimsToBeJSONCannotSpoilAPage(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	c := s.dial("")
	id := must(c.Create(t.Context())).Context
	for _, payload := range []string{`1}],"x":[{"y":2`, "\"\xff\"", strings.Repeat("[", 300) + strings.Repeat("]", 300)} {
		must(c.Append(t.Context(), id, client.Content{Type: "t", Encoding: 2, Payload: []byte(payload)}))
	}
	s.get("/v1/contexts/1/turns").has(`{"turns":[{"projection_error":"…"},{"projection_error":"…"},{"projection_error":"…"}]}`)
}

func TestABadStepIsNamedAndNothingIsStored(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.commit(say("taken", "1")).is(http.StatusOK)
	long := strings.Repeat("x", 70_000)
	for _, c := range []struct {
		step   string
		status int
		cause  string
	}{
		{`{"context":"@` + long[:1025] + `"}`, 422, "the name has 1025 bytes"},
		{"{\"context\":\"@a\xff\"}", 422, "invalid UTF-8"},
		{`{"set":{"name":"\ud83d"}}`, 422, "lone surrogate"},
		{`{"context":"@"}`, 422, "context must be"},
		{`{"context":"thread-42"}`, 422, "@ and a name"},
		{`{"context":0}`, 404, "no such context"},
		{`{"context":99}`, 404, "no such context"},
		{`{"if_version":3}`, 422, "cannot have version 3"},
		{`{"context":"@new","if_version":3}`, 409, "does not exist"},
		{`{"context":"@taken","if_version":0}`, 409, "exists already"},
		{`{"context":"@taken","if_version":-1}`, 422, "if_version must be"},
		{`{"context":"@taken","head":99}`, 404, "no such turn"},
		{`{"context":"@taken","head":0,"head":1}`, 422, `"head" comes twice`},
		{`{"contxt":"@a"}`, 422, `unknown key "contxt"`},
		{`[]`, 422, "expected a JSON object"},
		{`{"turns":{}}`, 422, "turns must be an array"},
		{`{"turns":[{"type_id":"t","json":1,"data":1}]}`, 422, "turns[0]: give only one of json and data"},
		{`{"turns":[{"type_id":"t"}]}`, 422, "json, data or payload_base64"},
		{`{"turns":[{"json":1}]}`, 422, "type_id"},
		{`{"turns":[{"type_id":"t","json":1,"role":"user"}]}`, 422, `turns[0]: unknown key "role"`},
		{"{\"turns\":[{\"type_id\":\"t\",\"json\":\"\xff\"}]}", 422, "not UTF-8"},
		{`{"turns":[{"type_id":"t","json":1,"time":"2026-01-31 09:00"}]}`, 422, "RFC 3339"},
		{`{"turns":[{"type_id":"t","json":1,"time":"1969-01-31T09:00:00Z"}]}`, 422, "1970"},
		{`{"turns":[` + strings.Repeat(`{},`, 9_999) + `{}]}`, 413, "10000 turns"},
		{`{"set":{"version":3}}`, 422, `set: unknown key "version"`},
		{`{"set":{"name":""}}`, 422, "null removes it"},
		{`{"set":{"name":"taken"}}`, 409, "name taken"},
		{`{"set":{"title":"` + long + `"}}`, 422, "the title has 70000 bytes"},
		{`{"set":{"labels":["a",1]}}`, 422, "array of strings"},
		{`{"set":{"unlisted":1}}`, 422, "true or false"},
		{`{"set":{"attributes":[1]}}`, 422, "must be a JSON object"},
		{`{"set":{"attributes":{"a":"` + long + `"}}}`, 413, "over the limit of 65536"},
		{`{"context":"@first","set":{"attributes":{"b":"` + long[:40_000] + `"}}}`, 413, "over the limit of 65536"},
	} {
		first := `{"context":"@first","turns":[{"type_id":"t","json":1}],"set":{"attributes":{"a":"` + long[:40_000] + `"}}}`
		r := s.commit(first, c.step)
		r.has(`{"error":{"step":1}}`).refused(c.status, c.cause)
		r.refused(c.status, "steps[1]: ")
	}
	s.commit().refused(422, "needs a step")
	s.commit(slices.Repeat([]string{"{}"}, 1001)...).refused(413, "1001 steps")
	s.do(http.MethodPost, "/v1/commit", `{"steps":[{}],"key":"k"}`).refused(422, `unknown key "key"`)
	s.do(http.MethodPatch, "/v1/contexts/@taken", `{"titel":"T"}`).refused(422, `unknown key "titel"`)
	s.do(http.MethodPatch, "/v1/contexts/@taken", `{"title":"T","set":{"title":"U"}}`).refused(422, "not in both")
	s.do(http.MethodPatch, "/v1/contexts/0", `{"title":"T"}`).refused(404, "no such context")
	s.do(http.MethodPost, "/v1/contexts/0/append", `{"type_id":"t","json":1}`).refused(404, "no such context")
	s.do(http.MethodPost, "/v1/contexts/@%FF/append", `{"type_id":"t","json":1}`).refused(422, "UTF-8")
	s.get("/v1/contexts?after=team").refused(422, "not a cursor")
	s.get("/v1/stats").has(`{"contexts":1,"turns":1}`)
	s.get("/v1/contexts/@taken").has(`{"version":1}`)
}

func TestACommitsKeyGivesTheFirstReplyOrAConflict(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	send := func(steps string) response {
		return s.do(http.MethodPost, "/v1/commit", `{"idempotency_key":"k","steps":[`+steps+`]}`)
	}
	steps := `{"context":"@a","if_version":0},` + say("b", "1") + `,{}`
	first := send(steps).is(http.StatusOK)
	s.do(http.MethodPatch, "/v1/contexts/@b", `{"name":"c"}`).is(http.StatusOK)
	if again := send(" " + steps); !bytes.Equal(again.body, first.body) {
		t.Errorf("the repeat got %s, and the first %s", again.body, first.body)
	}
	send(say("b", "2")).is(http.StatusConflict).has(`{"error":{"reason":"key_reused"}}`)
	s.get("/v1/stats").has(`{"contexts":3,"turns":1}`)
}

func TestFieldsAreSetAndRemoved(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	patch := func(body string) response { return s.do(http.MethodPatch, "/v1/contexts/1", body).is(http.StatusOK) }
	found := func(query, more string) response {
		return s.get("/v1/contexts/search?q=" + url.QueryEscape(query) + more).is(http.StatusOK)
	}
	s.commit(`{}`).is(http.StatusOK).has(`{"results":[{"name":null}]}`)
	patch(`{"name":"n","title":"T","labels":["l"],"attributes":{"a":{"b":1,"c":2},"big":18446744073709551616}}`)
	patch(`{"attributes":{"a":{"b":null,"d":"<3"}},"unlisted":true}`).
		has(`{"version":3,"name":"n","title":"T","labels":["l"],"unlisted":true,"attributes":{"a":{"c":2,"d":"<3"},"big":18446744073709551616}}`)
	s.get("/v1/contexts").has(`{"contexts":[]}`)
	s.get("/v1/contexts?prefix=n&unlisted=1").has(`{"contexts":[{}]}`)
	found(`attributes.a.c = 2`, "").has(`{"contexts":[],"total_count":0}`)
	found(`attributes.a.c = 2 AND name = "n" AND updated > -1h`, "&unlisted=1").has(`{"contexts":[{}],"total_count":1}`)
	found(`attributes.a.b = 1`, "&unlisted=1").has(`{"total_count":0}`)
	if body := found(`label = "l"`, "&unlisted=1&count=0").has(`{"contexts":[{}]}`).body; bytes.Contains(body, []byte("total_count")) {
		t.Errorf("a count that was declined is in %s", body)
	}

	s.do(http.MethodPatch, "/v1/contexts/1", `{"if_version":2,"title":"U"}`).is(http.StatusConflict).has(`{"error":{"reason":"wrong_version","version":3}}`)
	if body := patch(`{"if_version":3,"name":null,"title":null,"labels":null,"attributes":null,"unlisted":null}`).body; !bytes.HasSuffix(body, []byte(`"version":4,"is_live":false}`)) {
		t.Errorf("fields are left in %s", body)
	}
	s.get("/v1/contexts/@n").is(http.StatusNotFound)
}

func TestATurnKeepsItsOwnTime(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	for i, at := range []string{"2020-02-03T04:05:06.789+01:00", "2020-02-03t03:05:06.789z", "2020-02-03 04:05:06.789000+0100", "2020-02-03 04:05:06.789+01"} {
		s.commit(`{"turns":[{"type_id":"t","json":1,"time":"` + at + `"}]}`).is(http.StatusOK)
		s.get("/v1/turns/" + strconv.Itoa(i+1)).has(`{"created_at_unix_ms":1580699106789}`)
	}
}

func TestReadingForward(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.commit(say("a", "1"), say("other", "2"), say("a", "3"), say("a", "4")).is(http.StatusOK)
	after := func(query string) response { return s.get("/v1/contexts/@a/turns?after_turn_id=" + query) }
	after("0&limit=2").has(`{"turns":[{"turn_id":1},{"turn_id":3}],"next_after_turn_id":3}`)
	after("3&limit=2").has(`{"turns":[{"turn_id":4}],"next_after_turn_id":4}`)
	after("4").has(`{"turns":[],"next_after_turn_id":4}`)
	after("2").refused(http.StatusConflict, "not on the way")
	after("9").refused(http.StatusNotFound, "no such turn")
	after("1&before_turn_id=4").refused(422, "only one")
	s.commit(`{"context":"@a","head":0}`).is(http.StatusOK)
	after("1").refused(http.StatusConflict, "not on the way")
	after("0").has(`{"meta":{"head_turn_id":0,"head_depth":0},"turns":[],"next_after_turn_id":0}`)
}

func TestMetadataOverItsLimitIsReportedAndListedInPart(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	turn := turnBody(`{"30":{"2":"Kept","3":["l"],"4":{"notes":"` + strings.Repeat("x", 70_000) + `"},"10":{"20":"u7"}}}`)
	s.post("/v1/contexts/@a/append", turn).has(`{"warnings":["…"]}`)
	s.commit(`{"turns":[` + turn + `]}`).has(`{"results":[{"warnings":["…"]}]}`)
	s.get("/v1/contexts/search?q=" + url.QueryEscape(`user = "u7"`)).has(`{"contexts":[{"title":"Kept","labels":["l"]},{"title":"Kept"}]}`)
	if body := s.add(1, "1").body; bytes.Contains(body, []byte("warnings")) {
		t.Errorf("a plain turn got %s", body)
	}
}
