package httpapi

import (
	"bytes"
	"fmt"
	"net/http"
	"testing"
)

func (s site) redact(turn int, body string) response {
	s.t.Helper()
	return s.do(http.MethodPost, fmt.Sprintf("/v1/turns/%d/redact", turn), body)
}

const noteBundle = `{"registry_version":1,"bundle_id":"b","types":{"note":{"versions":{"1":{"fields":{"1":{"name":"text","type":"string"}}}}}}}`

func TestTheMarkerShowsInEveryView(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.do(http.MethodPut, "/v1/registry/bundles/b", noteBundle).is(http.StatusCreated)
	s.commit(say("a", `"SECRET"`), say("a", `"SECRET"`)).is(http.StatusOK)
	for range 2 {
		s.redact(2, "").is(http.StatusOK).has(`{"turn_id":2,"parent_turn_id":1,"depth":1,"redacted":true}`)
	}
	const typed, raw = `"data":{"redacted":true}`, `"bytes_b64":"gahyZWRhY3RlZMM="`
	for query, shown := range map[string]string{
		"": typed, "view=raw": raw, "view=both": typed + "," + raw, "max_payload_bytes=0": `"payload_omitted":true`,
		"type_hint_mode=latest&include_unknown=1": typed, "type_hint_mode=explicit&as_type_id=note&as_type_version=1": typed,
	} {
		want := `{"turn_id":2,"redacted":true,"declared_type":{"type_id":"cxstore.Redacted"},` + shown + `}`
		s.get("/v1/turns/2?" + query).has(want)
		s.get("/v1/contexts/1/turns?" + query).has(`{"turns":[{"turn_id":1},` + want + `]}`)
	}
	if twin := s.get("/v1/turns/1").has(`{"data":"SECRET"}`).body; bytes.Contains(twin, []byte("redacted")) {
		t.Errorf("the other turn is %s", twin)
	}
}

func TestRedactingWithAReplacementAndEverywhere(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.do(http.MethodPut, "/v1/registry/bundles/b", noteBundle).is(http.StatusCreated)
	s.commit(say("a", `"SECRET"`), say("b", `"SECRET"`), say("b", `"other"`)).is(http.StatusOK)
	for body, cause := range map[string]string{
		`{"everywere":true}`:    `unknown key "everywere"`,
		`{"everywhere":"true"}`: "everywhere must be true or false",
		`{"replacement":"x"}`:   "replacement: expected a JSON object",
		`{"replacement":{}}`:    "replacement: missing required field: type_id",
		`{"everywhere":tr`:      "JSON",

		`{"replacement":{"type_id":"t","json":"SECRET"}}`:                        "the very payload",
		`{"replacement":{"type_id":"t","json":1,"time":"2026-01-31T09:00:00Z"}}`: "keeps its time",
	} {
		s.redact(1, body).refused(http.StatusUnprocessableEntity, cause)
	}
	s.do(http.MethodPost, "/v1/turns/1/redact?everywhere=1", "").refused(http.StatusUnprocessableEntity, `unknown parameter "everywhere"`)
	s.redact(0, "").refused(http.StatusNotFound, "no such turn")
	s.redact(9, "").refused(http.StatusNotFound, "no such turn")
	s.get("/v1/deletions").has(`{"deletions":[]}`)

	s.redact(1, `{"everywhere":true,"replacement":{"type_id":"note","data":{"text":"gone"}}}`).is(http.StatusOK)
	const replaced = `{"redacted":true,"decoded_as":{"type_id":"note"},"data":{"text":"gone"}}`
	s.get("/v1/turns/1").has(replaced)
	s.get("/v1/contexts/@b/turns").has(`{"turns":[` + replaced + `,{"data":"other"}]}`)

	s.redact(3, `{"replacement":{"type_id":"t","json":{"b": 1.0}}}`).is(http.StatusOK)
	if body := s.get("/v1/turns/3").body; !bytes.Contains(body, []byte(`"data":{"b": 1.0}`)) {
		t.Errorf("the replacement came back in %s", body)
	}
}
