package viewer_test

import (
	"encoding/base64"
	"fmt"
	"strings"
	"testing"
)

func TestJSONMessages(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	chart := base64.StdEncoding.EncodeToString(barChart())
	tests := []struct{ json, role, selector, want string }{
		// OpenAI's Chat Completions
		{`{"role": "developer", "content": "Be **brief**."}`, "system", "strong", "brief"},
		{`{"role": "user", "content": [{"type": "text", "text": "Look"}, {"type": "image_url", "image_url": {"url": "data:image/png;base64,` + chart + `"}}]}`, "user", "img", ""},
		{`{"role": "assistant", "content": null, "tool_calls": [{"id": "c1", "type": "function", "function": {"name": "weather", "arguments": "{\"city\": \"Oslo\"}"}}]}`, "assistant", ".tool", "weatherOslo"},
		{`{"role": "tool", "tool_call_id": "c1", "content": "Rain"}`, "tool", ".tool", "resultRain"},
		// OpenAI's Responses
		{`{"type": "reasoning", "summary": [{"type": "summary_text", "text": "Ask the tool."}]}`, "assistant", ".reasoning", "Ask the tool."},
		{`{"type": "reasoning", "summary": [], "encrypted_content": "gAAA"}`, "assistant", "p", "not in readable form"},
		{`{"type": "function_call", "call_id": "c2", "name": "shell", "arguments": "{\"cmd\": \"ls\"}"}`, "assistant", ".tool", "shellls"},
		{`{"type": "function_call_output", "call_id": "c2", "output": "go.mod"}`, "tool", ".tool", "resultgo.mod"},
		{`{"type": "message", "id": "m1", "role": "assistant", "content": [{"type": "output_text", "text": "Done"}]}`, "assistant", ".turn-body", "DoneOther fieldstype, id"},
		{`{"role": "assistant", "content": [{"type": "refusal", "refusal": "I cannot."}]}`, "assistant", ".turn-body", "refusalI cannot."},
		// Anthropic's Messages
		{`{"role": "assistant", "content": [{"type": "thinking", "thinking": "Hm.", "signature": "x"}, {"type": "text", "text": "Let me see."},
			{"type": "tool_use", "id": "t1", "name": "order", "input": {"id": 18446744073709551617}}]}`, "assistant", ".turn-body", "ReasoningHm.Let me see.order18446744073709551617"},
		{`{"role": "user", "content": [{"type": "tool_result", "tool_use_id": "t1", "is_error": true, "content": [{"type": "text", "text": "No such order"}]}]}`, "tool", ".tool", "No such orderfailed"},
		{`{"role": "user", "content": [{"type": "image", "source": {"type": "base64", "data": "` + chart + `"}}]}`, "user", "img", ""},
		// What only resembles them
		{`{"role": "user", "content": [{"type": "image_url", "image_url": {"url": "` + canary(t) + `"}}]}`, "user", ".tree-row", "urlhttp://"},
		{`{"role": "user", "content": [null, 7, {"type": "text", "text": {"deep": "kept"}}], "tool_calls": [null, {"function": 3}]}`, "user", ".tree-row", "deepkept"},
		{`{"role": "user", "content": "<b id=planted>half \ud83d of a pair"}`, "user", ".markdown", "<b id=planted>half "},
		{`{"role": "constructor", "type": "function_call"}`, "data", ".code", `"role": "constructor"`},
	}
	for _, test := range tests {
		s.commit(jsonTurns("chat", test.json))
	}
	b.open("/c/@chat")
	for i, test := range tests {
		b.see(fmt.Sprintf("#turn-%d[data-role=%s] %s", i+1, test.role, test.selector), test.want)
	}
	b.click("#turn-11 [data-key=r]", "")
	b.see(".inspector .code", `"signature": "x"`)
}

func TestJSONValuesAreShownAsWritten(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	values := []string{
		`{"b":1.0,"a":18446744073709551616,"a":"\ud83d"}`, `[1e400,-0,{"data":[],"2":0.1000000000000000000001,"1":"}],\"data\":"}]`,
		`"data"`, `"\ud83d"`, `""`, `18446744073709551617`, `0`, `false`, `null`, `{}`,
	}
	head := s.commit(jsonTurns("values", values...))[0]
	// The page must pair texts and turns rightly past those that are not JSON, or that it leaves out.
	s.append(head, content("demo.Packed", object{"data": "packed"}))
	s.commit(jsonTurns("values", `[18446744073709551617,"`+strings.Repeat("x", 200<<10)+`"]`, `"last"`))

	b.open("/c/%d", head.Context)
	for i, value := range values {
		b.await(script(`$(%s).textContent.replace(/\s/g, '') === %s`, fmt.Sprintf("#turn-%d .code", i+1), value))
	}
	b.see("#turn-11 .tree-row", "datapacked")
	b.see("#turn-12 .code", "[\n  18446744073709551617,")
	b.see("#turn-13 .code", `"last"`)
	checkPageIsSmall(b)

	b.click("#turn-1 [data-key=r]", "")
	b.see("#turn-1 .hex", "7b 22 62 22 3a 31 2e 30")
	if got := eval[string](b, script(`fetch($('[download="turn-1.json"]').href).then(reply => reply.text())`)); got != values[0] {
		t.Errorf("downloaded %s, want %s", got, values[0])
	}
}
