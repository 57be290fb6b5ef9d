package httpapi

import (
	"bytes"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/turnlog"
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

func TestARedactionsKeyGivesTheFirstReplyOrAConflict(t *testing.T) {
	t.Parallel()
	s, purge := newErasingSite(t)
	s.do(http.MethodPost, "/v1/commit", `{"idempotency_key":"commit","steps":[`+say("a", `"SECRET"`)+","+say("b", `"SECRET"`)+`]}`).is(http.StatusOK)
	const write = `{"idempotency_key":"k","everywhere":true,"replacement":{"type_id":"t","json":"first"}}`
	first := s.redact(1, write).is(http.StatusOK).body
	s.redact(1, `{"replacement":{"type_id":"t","json":"second"}}`).is(http.StatusOK)
	retry := func() {
		t.Helper()
		if again := s.redact(1, write).is(http.StatusOK).body; !bytes.Equal(again, first) {
			t.Errorf("the retry got %s, want %s", again, first)
		}
	}
	retry()
	s.get("/v1/turns/1").has(`{"data":"second"}`)
	s.get("/v1/turns/2").has(`{"data":"first"}`)

	const reused = `{"error":{"code":409,"reason":"key_reused"}}`
	s.redact(2, write).has(reused)
	for old, other := range map[string]string{"true": "false", "first": "third", `"t"`: `"u"`, `"k"`: `"commit"`} {
		s.redact(1, strings.Replace(write, old, other, 1)).has(reused)
	}
	s.do(http.MethodPost, "/v1/commit", `{"idempotency_key":"k","steps":[`+say("a", "1")+`]}`).has(reused)
	s.redact(1, `{"idempotency_key":"`+strings.Repeat("k", turnlog.MaxKeyLen+1)+`"}`).refused(http.StatusRequestEntityTooLarge, "idempotency key")

	// One that finds its work done uses up its key as well.
	const idle = `{"idempotency_key":"idle","replacement":{"type_id":"t","json":"first"}}`
	s.redact(2, idle).is(http.StatusOK)
	s.redact(2, "").is(http.StatusOK)
	s.redact(2, idle).is(http.StatusOK)
	s.get("/v1/turns/2").has(`{"data":{"redacted":true}}`)

	s.delete("/v1/contexts/@a").is(http.StatusNoContent)
	purge()
	retry()
	s.get("/v1/deletions").has(`{"deletions":[{"turn_id":1},{"turn_id":1},{"turn_id":2},{"kind":"delete"}]}`)
}

func TestOnlyARedactionChangesThePagesNumberOfThem(t *testing.T) {
	t.Parallel()
	bucket := t.TempDir()
	launch := func() site { return site{testenv.Launch(t, shortGrace, "--bucket", bucket).Ready(), t} }
	s, other := launch(), launch()
	expect := func(want int) {
		t.Helper()
		for _, frontend := range []site{s, other} {
			frontend.get(pathOf("a") + "/turns").has(fmt.Sprintf(`{"meta":{"redactions":%d}}`, want))
		}
	}
	s.commit(say("a", "1"), say("a", "2"), say("b", "1"), say("c", "3")).is(http.StatusOK)
	s.delete("/v1/contexts/@c").is(http.StatusNoContent)
	expect(0)
	other.redact(3, `{"everywhere":true}`).is(http.StatusOK)
	expect(2)
	s.commit(`{"context":"@a","head":1,"discard":true}`, `{"context":"@b","delete":true}`).is(http.StatusOK)
	if err := testenv.Start(t, shortGrace, testenv.Binary(t), "purge", "--bucket", bucket).Wait(); err != nil {
		t.Fatal(err)
	}
	other.Stop()
	other = launch()
	expect(2)
	s.redact(1, `{"replacement":{"type_id":"t","json":4}}`).is(http.StatusOK)
	expect(5)
}

func TestARetriedRedactionDoesNotUploadItsStandInAgain(t *testing.T) {
	t.Parallel()
	inFakeTime(t, func(t *testing.T) {
		counter := buckettest.Count(new(bucket.Memory))
		s := newLocalSite(t, counter)
		defer s.close()
		s.commit(say("a", `"SECRET"`))
		large := fmt.Sprintf(`{"idempotency_key":"k","replacement":{"type_id":"t","json":"%x"}}`, noise(300<<10))
		for attempt, want := range []int{1, 0} {
			counter.Reset()
			s.do(http.MethodPost, "/v1/turns/1/redact", large).is(http.StatusOK)
			if uploads := len(counter.Calls("blobs/", bucket.OpCreate)); uploads != want {
				t.Errorf("attempt %d made %d uploads, want %d", attempt, uploads, want)
			}
		}
	})
}
