package httpapi

import (
	"bytes"
	"net/http"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/msgpack"
)

func TestTurnsAsMessages(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.commit(`{"context":"@a","turns":[
		{"type_id":"t","json":{"role":"user","name":"ann","content":["Hello",{"n":1.0},{"type":"input_image","image_url":"data:x"}],"\"":"kept"}},
		{"type_id":"langchain.Message","json":{"type":"ai","content":"","tool_calls":[{"id":"c","name":"f","args":{"n":18446744073709551617}}]}},
		{"type_id":"claude.Entry","json":{"type":"user","message":{"content":[{"type":"tool_result","tool_use_id":"c","is_error":true,"content":[{"type":"image","url":"u"}]}]}}},
		{"type_id":"claude.Entry","json":{"type":"summary"}},
		{"type_id":"langgraph.Step","json":{"id":"1"}},
		{"type_id":"t","data":{"role":"user","content":"Packed"}},
		{"type_id":"t","json":{"step":3}}]}`).is(http.StatusOK)
	s.get("/v1/contexts/@a/turns?include_message=1").has(`{"turns":[
		{"data":{"role":"user"},"message":{"role":"user","name":"ann","rest":{"\"":"kept"},
			"parts":[{"kind":"text","text":"Hello"},{"kind":"other","value":{"n":1.0}},{"kind":"image","url":"data:x"}]}},
		{"message":{"role":"assistant","parts":[{"kind":"tool_call","name":"f","call_id":"c","text":"{\"n\":18446744073709551617}"}]}},
		{"message":{"role":"tool","parts":[{"kind":"tool_result","call_id":"c","failed":true,"images":["u"]}]}},
		{"bookkeeping":true,"data":{"type":"summary"}},
		{"bookkeeping":true},
		{"message":{"role":"user","parts":[{"kind":"text","text":"Packed"}]}},
		{"data":{"step":3}}]}`)
	s.get("/v1/turns/1?include_message=1&view=raw&string_limit=4").has(`{"message":{"parts":[{"text":"Hell"},{},{"url":"data"}]}}`)
	s.get("/v1/turns/5?include_message=1&max_payload_bytes=0").has(`{"payload_omitted":true,"bookkeeping":true}`)
	s.get("/v1/turns/1?include_message=maybe").refused(http.StatusUnprocessableEntity, "include_message must be")

	// Each of these bytes takes six as JSON.
	packed := msgpack.AppendString(msgpack.AppendString(msgpack.AppendMap(nil, 2), "role"), "user")
	packed = msgpack.AppendString(msgpack.AppendString(packed, "content"), strings.Repeat("\x01", maxProjected/6+1))
	for _, turn := range []client.Content{{Type: "t", Payload: packed}, client.JSON("claude.Entry", []byte(`{"type":"summary"`))} {
		must(s.dial("").Append(t.Context(), 1, turn))
	}
	for _, path := range []string{
		"/v1/turns/2?", "/v1/turns/5?", "/v1/turns/7?include_message=1", "/v1/turns/4?include_message=1&max_payload_bytes=0",
		"/v1/turns/8?include_message=1", "/v1/turns/9?include_message=1",
	} {
		body := s.get(path + "&view=raw&bytes_render=len_only").is(http.StatusOK).body
		if bytes.Contains(body, []byte(`"message"`)) || bytes.Contains(body, []byte(`"bookkeeping"`)) {
			t.Errorf("%s gives %.300s", path, body)
		}
	}
}
