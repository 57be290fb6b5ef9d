package httpapi

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/cxstore/cxstore/turnlog"
)

func rawTurnBody(payload string) string {
	return `{"type_id":"t","type_version":1,"payload_base64":"` + base64.StdEncoding.EncodeToString([]byte(payload)) + `"}`
}

func TestAwkwardValuesSurvive(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.post("/v1/contexts", " \r\n")
	for body, want := range map[string]string{
		turnBody(`{"nul":"a\u0000b","pair":"\ud83d\ude00"}`):        `{"data":{"nul":"a\u0000b","pair":"😀"}}`,
		turnBody(`[18446744073709551615,-9223372036854775808,1.5]`): `{"data":[18446744073709551615,-9223372036854775808,1.5]}`,
		"\ufeff" + turnBody(`"after a BOM"`) + "\r\n":               `{"data":"after a BOM"}`,
		turnBody(`null`): `{"data":null}`,
		`{"type_id":"t","type_version":"1","data":null,"payload":2,"parent_turn_id":null}`: `{"data":2}`,

		rawTurnBody("\x92\xcb\x7f\xf8\x00\x00\x00\x00\x00\x00\xa2a\xff"): `{"data":["NaN","a\ufffd"]}`,
		rawTurnBody(""):                            `{"projection_error":{"message":"…"},"uncompressed_len":0}`,
		rawTurnBody("\xdd\xff\xff\xff\xff"):        `{"projection_error":{"message":"msgpack: a value is longer than the bytes that remain"}}`,
		rawTurnBody(strings.Repeat("\x91", 1<<20)): `{"projection_error":{"message":"msgpack: nested deeper than 256 levels"}}`,
	} {
		// This is the content type that curl -d sends.
		s.do(http.MethodPost, "/v1/contexts/1/append", body, "Content-Type", "application/x-www-form-urlencoded").is(http.StatusCreated)
		s.get("/v1/contexts/1/turns?limit=1").has(`{"turns":[` + want + `]}`)
	}
	s.get("/v1/contexts/1/turns").is(http.StatusOK)
}

func TestBadWritesNameTheCauseAndStoreNothing(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.post("/v1/contexts", "")
	for body, cause := range map[string]string{
		turnBody(`"\ud800"`):                 "lone surrogate",
		turnBody("\"\xff\""):                 "invalid UTF-8",
		turnBody("\"\x00\""):                 "NUL",
		turnBody(`NaN`):                      "NaN",
		turnBody(`18446744073709551616`):     "does not fit 64 bits",
		turnBody(strings.Repeat("[", 1<<20)): "deeper than 256",
		`[]`:                                 "JSON object",
		``:                                   "type_id",
		`{"type_id":"t","type_version":1}`:   "data, payload or payload_base64",

		`{"type_id":7,"type_version":1,"data":1}`:                       "type_id must be a string",
		`{"type_id":"t","type_version":4294967296,"data":1}`:            "type_version must be a whole number",
		`{"type_id":"t","type_version":1,"data":1,"payload":1}`:         "only one of",
		`{"type_id":"t","type_version":1,"payload_base64":"*"}`:         "base64",
		`{"type_id":"t","type_version":1,"data":1,"parent_turn_id":-1}`: "parent_turn_id",
	} {
		s.do(http.MethodPost, "/v1/contexts/1/append", body).refused(http.StatusUnprocessableEntity, cause)
	}
	s.do(http.MethodPost, "/v1/contexts/one/append", turnBody("1")).refused(http.StatusUnprocessableEntity, `"one"`)
	s.do(http.MethodPost, "/v1/contexts/9/append", turnBody("1")).refused(http.StatusNotFound, "context")
	s.do(http.MethodPost, "/v1/contexts/1/append", "\x1f\x8b", "Content-Encoding", "gzip").refused(http.StatusUnprocessableEntity, "gzip")
	s.do(http.MethodPost, "/v1/contexts/fork", "{}").refused(http.StatusUnprocessableEntity, "base_turn_id")
	s.do(http.MethodPost, "/v1/contexts", strings.Repeat(" ", maxSmallBody+1)).refused(http.StatusRequestEntityTooLarge, "64 KiB")
	s.do(http.MethodPut, "/v1/contexts/1", "").refused(http.StatusMethodNotAllowed, "takes GET or PATCH or DELETE")
	s.get("/v1/context").refused(http.StatusNotFound, "route")
	s.get("/v1/stats").has(`{"contexts":1,"turns":0}`)
}

func TestRepeatsAndExpectedHeads(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.post("/v1/contexts", "")
	for range 2 {
		s.add(1, `1,"idempotency_key":"k","expected_head_turn_id":0`).has(`{"turn_id":1}`)
	}
	s.do(http.MethodPost, "/v1/contexts/1/append", turnBody(`2,"expected_head_turn_id":0`)).refused(http.StatusConflict, "head")
	s.post("/v1/contexts/1/append?u64_format=string", turnBody(`1,"expected_head_turn_id":"1"`)).has(`{"turn_id":"2","depth":1}`)
	s.get("/v1/stats").has(`{"turns":2}`)
}

func TestBatchesAreAllOrNone(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.post("/v1/contexts", "")
	const path = "/v1/contexts/1/append-batch"
	batch := func(turns ...string) string { return `{"turns":[` + strings.Join(turns, ",") + `]}` }
	one := turnBody("1")
	s.do(http.MethodPost, path, batch()).refused(http.StatusUnprocessableEntity, "at least one")
	s.do(http.MethodPost, path, batch(one, "{}")).refused(http.StatusUnprocessableEntity, "turn 2 of the batch: missing")
	s.do(http.MethodPost, path, batch(one, turnBody(`1,"parent_turn_id":1`))).refused(http.StatusUnprocessableEntity, "only the first")
	s.do(http.MethodPost, path, batch(strings.Repeat(one+",", turnlog.MaxBatchTurns)+one)).refused(http.StatusRequestEntityTooLarge, "256")

	for range 2 {
		s.post(path, batch(turnBody(`1,"idempotency_key":"a"`), turnBody(`2,"idempotency_key":"b"`))).
			has(`{"turns":[{"turn_id":1,"depth":0},{"turn_id":2,"parent_turn_id":1}],"partial":false}`)
	}
	s.post(path, `{"parent_turn_id":null,"items":[`+turnBody(`3,"parent_turn_id":1`)+`]}`).has(`{"turns":[{"turn_id":3,"parent_turn_id":1}]}`)
	s.post(path, `{"parent_turn_id":2,"turns":[`+one+`]}`).has(`{"turns":[{"turn_id":4,"parent_turn_id":2}]}`)
}

func bundleBody(id string, version int, fieldType string) string {
	return fmt.Sprintf(`{"registry_version":1,"bundle_id":%q,"types":{"t":{"versions":{"%d":{"fields":{"1":{"name":"v%d","type":%q}}}}}}}`,
		id, version, version, fieldType)
}

func TestBundles(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	body := bundleBody("2026/01#a", 1, "string")
	s.do(http.MethodPut, "/v1/registry/bundles/2026/01#a", "\ufeff"+body).is(http.StatusCreated).has(`{"bundle_id":"2026/01#a"}`)
	s.do(http.MethodPut, "/v1/registry/bundles/2026/01#a", " "+body).is(http.StatusNoContent)
	s.do(http.MethodPut, "/v1/registry/bundles/x", bundleBody("2026/01#a", 2, "string")).refused(http.StatusUnprocessableEntity, "already published")
	tag := s.get("/v1/registry/bundles/2026/01%23a").has(body).header.Get("ETag")
	s.do(http.MethodGet, "/v1/registry/bundles/2026%2F01%23a", "", "If-None-Match", tag).is(http.StatusNotModified)
	s.get("/v1/registry/bundles/other").refused(http.StatusNotFound, "other")

	s.post("/v1/contexts", "")
	s.add(1, `{"v1":"héllo"}`)
	s.do(http.MethodPut, "/v1/registry/bundles/b", bundleBody("b", 2, "string")).is(http.StatusCreated)
	s.get("/v1/turns/1?string_limit=2").has(`{"data":{"v1":"h"}}`)
	s.get("/v1/turns/1?type_hint_mode=latest").has(`{"data":{"v2":"héllo"},"decoded_as":{"type_version":2}}`)
	s.get("/v1/turns/1?type_hint_mode=explicit&as_type_id=t&as_type_version=2").has(`{"data":{"v2":"héllo"}}`)
	s.get("/v1/turns/1?type_hint_mode=explicit&as_type_id=t&as_type_version=3").refused(http.StatusNotFound, "version 3")
	s.get("/v1/turns/1?type_hint_mode=explicit&as_type_id=t").refused(http.StatusUnprocessableEntity, "as_type_version")
}

func TestFrontendsNeverAcceptConflictingBundles(t *testing.T) {
	t.Parallel()
	bucket := t.TempDir()
	sites := []site{newSite(t, "--bucket", bucket), newSite(t, "--bucket", bucket)}
	statuses := make([]int, 8)
	var racers sync.WaitGroup
	for i := range statuses { // each gives tag 1 a type of its own
		racers.Go(func() {
			statuses[i] = sites[i%2].do(http.MethodPut, "/v1/registry/bundles/x", bundleBody(fmt.Sprint(i), i, fmt.Sprint("type", i))).status
		})
	}
	racers.Wait()
	if got := fmt.Sprint(statuses); strings.Count(got, "201") != 1 || strings.Count(got, "422") != 7 {
		t.Fatalf("statuses %s, want one 201 and seven 422", got)
	}
	sites[1].get("/v1/registry/types").has(string(sites[0].get("/v1/registry/types").body))
}
