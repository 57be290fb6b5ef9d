package message

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
)

// outline writes all of a message on one line: its speaker, and then each part and other member.
func outline(m Message) string {
	pieces := []string{strings.TrimSpace(m.Role + " " + m.Name)}
	for _, part := range m.Parts {
		words := []string{part.Role, string(part.Kind), part.Name, part.CallID, part.Text}
		if part.Failed {
			words = append(words, "FAILED")
		}
		pieces = append(pieces, strings.Join(strings.Fields(strings.Join(append(words, part.Images...), " ")), " "))
	}
	for _, member := range m.Rest {
		pieces = append(pieces, member.Key+"="+member.JSON)
	}
	return strings.Join(pieces, " | ")
}

const (
	noMessage   = "no message"
	bookkeeping = "bookkeeping"
)

// readings has, for each type, payloads and their outlines.
var readings = map[string][][2]string{
	"any.Other": {
		{`{"role": "user", "z": 1.0, "content": "Hi", "name": "ann", "a": null, "b": [ ]}`, `user ann | text Hi | z=1.0 | b=[ ]`},
		{`{"role": "user", "text": "Hi"}`, `user | text Hi`},
		{`{"role": "user", "content": "old", "content": "new"}`, `user | text new`},
		{`{"role": "admin", "since": null}`, `admin | since=null`},
		{`{"role": "assistant", "reasoning_content": "Hm.", "content": null, "refusal": "No."}`, `assistant | reasoning Hm. | refusal No.`},
		{`{"role": "assistant", "tool_calls": [{"id": "c", "function": {"name": "f", "arguments": "{}"}}, 3]}`, `assistant | tool_call f c {} | other 3`},
		{`{"role": "assistant", "function_call": {"name": "f", "arguments": "x"}, "tool_calls": "none"}`, `assistant | tool_call f x | tool_calls="none"`},
		{`{"role": "tool", "tool_call_id": "c", "content": "Rain"}`, `tool | tool_result c Rain`},
		{`{"role": "tool", "content": "Rain"}`, `tool | text Rain`},
		{`{"role": "user", "content": [{"type": "tool_result", "tool_use_id": "c", "content": "a"}, "b"]}`, `user | tool_result c a | text b`},
		{`{"role": "user", "content": [{"type": "image_url", "image_url": {"url": "https://h.test/a"}}, {"type": "text", "text": 1}]}`, `user | image https://h.test/a | other {"type": "text", "text": 1}`},
		{`{"role": "user", "content": [{"type": "file", "file": {"filename": "a.pdf", "file_data": "AAAA"}}]}`, `user | file a.pdf`},
		{`{"type": "function_call", "id": "i", "call_id": "c", "name": "f", "arguments": "1"}`, `assistant | tool_call f c 1 | id="i"`},
		{`{"role": "assistant", "content": [{"type": "reasoning", "text": "Hm."}]}`, `assistant | reasoning Hm.`},
		{`{"type": "phone_call", "id": "7"}`, noMessage},
		{`{"type": "human", "content": "Hi"}`, noMessage},
		{`{"type": "summary", "author": "a"}`, noMessage},
		{`{"role": "` + strings.Repeat("r", maxRoleLen+1) + `"}`, noMessage},
		{`["role"]`, noMessage},
	},
	"langchain.Message": {
		{`{"$class": "langchain_core.messages.human:HumanMessage", "type": "human", "content": "Hi", "name": null, "id": "1"}`, `user | text Hi`},
		{`{"type": "system", "content": ["Be", "brief"]}`, `system | text Be | text brief`},
		{`{"type": "chat", "role": "critic", "content": "Fine"}`, `critic | text Fine`},
		{`{"type": "AIMessageChunk", "name": "bot", "content": "a", "additional_kwargs": {"reasoning_content": "Hm."}}`, `assistant bot | reasoning Hm. | text a`},
		{`{"type": "ai", "content": [{"type": "reasoning", "reasoning": "Hm."}, {"type": "tool_use", "id": "c", "name": "f", "input": {}}],
			"tool_calls": [{"id": "c", "name": "f", "args": {"n": 18446744073709551617}}, {"id": "d", "name": "g", "args": {}}]}`,
			`assistant | reasoning Hm. | tool_call f c {"n": 18446744073709551617} | tool_call g d {}`},
		{`{"type": "ai", "content": "", "tool_calls": [], "invalid_tool_calls": [{"id": "c", "name": "f", "args": "{oops"}]}`, `assistant | tool_call f c {oops`},
		{`{"type": "tool", "name": "f", "tool_call_id": "c", "content": "Down", "status": "error"}`, `tool | tool_result f c Down FAILED`},
		{`{"type": "human", "content": [{"type": "image", "base64": "AAAA", "mime_type": "image/png"}]}`, `user | image data:image/png;base64,AAAA`},
		{`{"role": "tool", "tool_call_id": "c", "content": "Rain", "extra": 1}`, `tool | tool_result c Rain`},
		{`{"lc": 1, "type": "constructor", "id": ["langchain_core", "messages", "HumanMessage"], "kwargs": {"content": "Hi"}}`, `user | text Hi`},
		{`{"lc": 1, "type": "constructor", "id": ["ChatMessage"], "kwargs": {"role": "critic", "content": "Fine"}}`, `critic | text Fine`},
		{`{"content_blocks": [{"type": "text", "text": "Hi"}], "type": "human"}`, `user | text Hi`},
		{`{"lc": 1, "type": "constructor", "id": ["AIMessage"]}`, noMessage},
		{`{"$serde": "bytes+aes", "base64": "AAAA"}`, ` | encrypted`},
		{`{"$serde": "msgpack", "base64": "AAAA"}`, noMessage},
		{`{"type": "remove", "id": "1", "content": ""}`, noMessage},
	},
	"langgraph.Step":  {{`{"role": "user", "content": "Hi"}`, bookkeeping}},
	"langgraph.Value": {{`7`, bookkeeping}},
	"langgraph.Index": {{`{}`, bookkeeping}},
	"langgraph.Mine":  {{`{}`, noMessage}},
	"openai.Item": {
		{`{"type": "message", "id": "m", "role": "assistant", "content": [{"type": "output_text", "text": "Done", "annotations": []}]}`, `assistant | text Done`},
		{`{"type": "reasoning", "summary": [{"type": "summary_text", "text": "Hm."}]}`, `assistant | reasoning Hm.`},
		{`{"type": "reasoning", "summary": [], "encrypted_content": "gAAA"}`, `assistant | reasoning`},
		{`{"type": "function_call", "callId": "c", "name": "f", "arguments": "{}"}`, `assistant | tool_call f c {}`},
		{`{"type": "function_call_result", "callId": "c", "name": "f", "output": {"type": "text", "text": "Rain"}}`, `tool | tool_result f c Rain`},
		{`{"type": "function_call_output", "call_id": "c", "output": [{"type": "input_text", "text": "See"}, {"type": "input_image", "image_url": "data:x"}]}`, `tool | tool_result c See data:x`},
		{`{"type": "web_search_call", "id": "w", "action": {"query": "q"}}`, `assistant | tool_call web_search w {"query": "q"}`},
		{`{"type": "mcp_call", "id": "m", "name": "f", "arguments": "{}", "output": null, "error": "Down"}`, `assistant | tool_call f m {} | tool_result f m Down FAILED`},
		{`{"type": "image_generation_call", "id": "i", "result": "AAAA"}`, `assistant | tool_call image_generation i | image data:image/png;base64,AAAA`},
		{`{"type": "computer_call_output", "call_id": "c", "output": {"type": "computer_screenshot", "image_url": "data:x"}}`, `tool | tool_result computer c data:x`},
		{`{"__enc__": 1, "v": 1, "payload": "gAAA"}`, ` | encrypted`},
		{`{"type": "additional_tools", "role": "developer", "tools": []}`, noMessage},
		{`{"type": "reasoning", "content": [{"type": "input_text", "text": "Hm."}], "rawContent": [{"type": "reasoning_text", "text": "So."}]}`, `assistant | reasoning Hm. So.`},
		{`{"type": "hosted_tool_call", "id": "w", "name": "web_search_call", "providerData": {"type": "web_search_call", "action": {"query": "q"}}}`, `assistant | tool_call web_search w {"query": "q"}`},
		{`{"type": "hosted_tool_call", "id": "m", "name": "mcp_call", "output": "Rain", "providerData": {"name": "f", "arguments": "{}"}}`, `assistant | tool_call f m {} | tool_result f m Rain`},
		{`{"type": "hosted_tool_call", "id": "i", "name": "image_generation_call", "output": "AAAA"}`, `assistant | tool_call image_generation i | image data:image/png;base64,AAAA`},
		{`{"type": "hosted_tool_call", "name": "f", "arguments": "1", "providerData": {"name": "g"}}`, `assistant | tool_call f 1`},
		{`{"type": "computer_call_result", "callId": "c", "output": {"type": "computer_screenshot", "data": "data:x"}}`, `tool | tool_result computer c data:x`},
		{`{"type": "function_call_result", "callId": "c", "output": {"type": "image", "image": {"data": "AAAA", "mediaType": "image/gif"}}}`, `tool | tool_result c data:image/gif;base64,AAAA`},
		{`{"role": "user", "content": [{"type": "input_image", "image": "data:x"}, {"type": "input_image", "image": {"id": "file-1"}}, {"type": "image", "image": 1}]}`, `user | image data:x | file file-1 | other {"type": "image", "image": 1}`},
		{`{"role": "user", "content": [{"type": "input_file", "file": "data:x", "filename": "a.pdf"}, {"type": "input_file", "file": "data:x"}, {"type": "input_file", "file": {"url": "https://h.test/b"}}, {"type": "audio", "audio": "AAAA", "format": "wav"}]}`,
			`user | file a.pdf | file | file https://h.test/b | file wav`},
	},
	"openai.Operation/9f86": {{`{"digest": "2c26"}`, bookkeeping}},
	"claude.Entry": {
		{`{"type": "user", "uuid": "1", "message": {"role": "user", "content": "Hi"}}`, `user | text Hi`},
		{`{"type": "assistant", "message": {"model": "m", "content": [{"type": "thinking", "thinking": "Hm."}, {"type": "redacted_thinking"}, {"type": "tool_use", "id": "t", "name": "Bash", "input": {"command": "ls"}}]}}`,
			`assistant | reasoning Hm. | reasoning | tool_call Bash t {"command": "ls"}`},
		{`{"type": "user", "message": {"content": [{"type": "tool_result", "tool_use_id": "t", "is_error": true, "content": [{"type": "text", "text": "No"}, {"type": "image", "source": {"media_type": "image/gif", "data": "AAAA"}}]}]}}`,
			`tool | tool_result t No FAILED data:image/gif;base64,AAAA`},
		{`{"type": "attachment", "attachment": {"type": "queued_command", "prompt": "And this"}}`, `user | text And this`},
		{`{"type": "attachment", "attachment": {"type": "date_change"}}`, bookkeeping},
		{`{"type": "queue-operation", "content": "Hi"}`, bookkeeping},
		{`{"type": "user", "message": "Hi"}`, noMessage},
		{`{"uuid": "1"}`, noMessage},
	},
	"claude.Entry/subagents/agent-1": {
		{`{"type": "assistant", "message": {"content": "Found"}}`, `assistant subagents/agent-1 | text Found`},
		{`{"type": "agent_metadata"}`, bookkeeping},
	},
	"claude.Entry2": {{`{"type": "summary"}`, noMessage}},
	"pydantic_ai.Entry": {
		{`{"message": {"kind": "request", "parts": [{"part_kind": "system-prompt", "content": "Be brief"},
			{"part_kind": "tool-return", "tool_name": "f", "tool_call_id": "c", "content": {"mm": 3}, "outcome": "success"},
			{"part_kind": "user-prompt", "content": ["Look", {"kind": "binary", "media_type": "image/png", "data": "A-_A"}, {"kind": "document-url", "url": "https://h.test/a"}]}]}}`,
			`user | system text Be brief | tool_result f c {"mm": 3} | text Look | image data:image/png;base64,A+/A | file https://h.test/a`},
		{`{"message": {"kind": "request", "parts": [{"part_kind": "system-prompt", "content": "Be brief"}]}}`, `system | text Be brief`},
		{`{"message": {"kind": "request", "parts": [{"part_kind": "tool-return", "tool_name": "f", "content": "No", "outcome": "denied"}, {"part_kind": "retry-prompt", "tool_name": "g", "content": "Again"}]}}`,
			`tool | tool_result f No FAILED | tool_result g Again FAILED`},
		{`{"message": {"kind": "request", "parts": [{"part_kind": "retry-feedback", "content": "Again"}]}}`, `system | error Again`},
		{`{"message": {"kind": "response", "parts": [{"part_kind": "thinking", "content": "Hm."}, {"part_kind": "text", "content": "So"}, {"part_kind": "tool-call", "tool_name": "f", "tool_call_id": "c", "args": "{}"}, {"part_kind": "new"}]}}`,
			`assistant | reasoning Hm. | text So | tool_call f c {} | other {"part_kind": "new"}`},
		{`{"message": {"kind": "new"}}`, noMessage},
	},
	"adk.Event": {
		{`{"author": "user", "content": {"parts": [{"text": "Hi"}, {"inline_data": {"mime_type": "audio/wav", "data": "AAAA"}}, {"fileData": {"mimeType": "image/png", "fileUri": "gs://b/a"}}]}}`, `user | text Hi | file audio/wav | image gs://b/a`},
		{`{"author": "bot", "content": {"parts": [{"text": "Hm.", "thought": true}, {"function_call": {"id": "c", "name": "f", "args": {}}}]}}`, `assistant bot | reasoning Hm. | tool_call f c {}`},
		{`{"author": "bot", "content": {"role": "user", "parts": [{"functionResponse": {"id": "c", "name": "f", "response": {"result": "Rain"}}}, {"function_response": {"name": "g", "response": {"error": "Down", "code": 5}}}]}}`,
			`tool bot | tool_result f c Rain | tool_result g {"error": "Down", "code": 5} FAILED`},
		{`{"author": "bot", "content": {"parts": [{"executable_code": {}}]}}`, `assistant bot | other {"executable_code": {}}`},
		{`{"author": "bot", "error_code": "SAFETY"}`, `assistant bot | error SAFETY`},
		{`{"author": "user", "input_transcription": {"text": "Hello"}}`, `user | text Hello`},
		{`{"author": "bot", "actions": {"state_delta": {"k": 1}}}`, bookkeeping},
		{`{"author": "bot", "content": {"parts": []}}`, bookkeeping},
		{`{"author": "bot", "content": "Hi"}`, noMessage},
		{`{}`, noMessage},
	},
	"ai.Message": {
		{`{"id": "m", "role": "system", "metadata": {"a": 1}, "parts": [{"type": "text", "text": "Be brief"}]}`, `system | text Be brief`},
		{`{"role": "assistant", "parts": [{"type": "step-start"}, {"type": "reasoning", "text": "Hm."}, {"type": "text", "text": ""},
			{"type": "tool-get-sky", "toolCallId": "c", "state": "output-available", "input": {"n": 1}, "output": {"sky": "grey"}}, {"type": "text", "text": "Grey"}]}`,
			`assistant | reasoning Hm. | tool_call get-sky c {"n": 1} | tool_result get-sky c {"sky": "grey"} | text Grey`},
		{`{"role": "assistant", "parts": [{"type": "dynamic-tool", "toolName": "f", "toolCallId": "c", "state": "output-error", "rawInput": "{", "errorText": "Bad"}]}`,
			`assistant | tool_call f c { | tool_result f c Bad FAILED`},
		{`{"role": "assistant", "parts": [{"type": "tool-f", "toolCallId": "c", "state": "output-denied", "input": 1, "approval": {"reason": "No"}},
			{"type": "tool-f", "toolCallId": "d", "state": "output-denied"}, {"type": "tool-f", "toolCallId": "e", "state": "approval-requested", "input": 2}]}`,
			`assistant | tool_call f c 1 | tool_result f c No FAILED | tool_call f d | tool_result f d denied FAILED | tool_call f e 2`},
		{`{"role": "user", "parts": [{"type": "file", "mediaType": "image/png", "url": "data:image/png;base64,AAAA"}, {"type": "file", "mediaType": "text/csv", "url": "data:,a"},
			{"type": "file", "filename": "a.pdf", "url": "data:,a"}, {"type": "file", "url": "https://h.test/b"}]}`,
			`user | image data:image/png;base64,AAAA | file text/csv | file a.pdf | file https://h.test/b`},
		{`{"role": "assistant", "parts": [{"type": "data-sky", "data": 1}, {"type": "text", "text": 1}, {"type": "file"}, {"type": "dynamic-tool"}, 3]}`,
			`assistant | other {"type": "data-sky", "data": 1} | other {"type": "text", "text": 1} | other {"type": "file"} | other {"type": "dynamic-tool"} | other 3`},
		{`{"role": "user", "content": "Hi"}`, noMessage},
		{`{"parts": []}`, noMessage},
	},
	"ai.Index": {{`{"messages": []}`, bookkeeping}},
}

func TestEveryShape(t *testing.T) {
	for typeID, cases := range readings {
		for _, c := range cases {
			payload, got := []byte(c[0]), noMessage
			if !json.Valid(payload) {
				t.Fatalf("the case %s is not JSON", payload)
			}
			if m, ok := Read(typeID, payload); ok {
				got = outline(m)
			} else if IsBookkeeping(typeID, payload) {
				got = bookkeeping
			}
			if got != c[1] {
				t.Errorf("%s %s\nreads as %s\n    want %s", typeID, payload, got, c[1])
			}
		}
	}
}

func TestWithoutAPayloadOnlyTheTypeTells(t *testing.T) {
	for typeID, want := range map[string]bool{"langgraph.Value": true, "claude.Entry": false, "adk.Event": false, "any.Other": false} {
		if got := IsBookkeeping(typeID, nil); got != want {
			t.Errorf("%s: got %v", typeID, got)
		}
	}
}

func TestWhatHasTooManyMembersStaysJSON(t *testing.T) {
	list := func(n int) string { return "[" + strings.Repeat(`"a",`, n-1) + `"a"]` }
	if m, _ := Read("t", []byte(`{"role": "user", "content": `+list(maxMembers)+`}`)); len(m.Parts) != maxMembers {
		t.Errorf("a list at the limit has %d parts", len(m.Parts))
	}
	long := list(maxMembers + 1)
	if m, _ := Read("t", []byte(`{"role": "user", "content": `+long+`}`)); outline(m) != "user | other "+long {
		t.Errorf("a longer list reads as %.80s", outline(m))
	}
	wide := []byte(`{"role": "user"`)
	for i := range maxMembers {
		wide = fmt.Appendf(wide, `,"%d":0`, i)
	}
	if _, ok := Read("t", append(wide, '}')); ok {
		t.Error("an object over the limit was taken apart")
	}
}

func FuzzRead(f *testing.F) {
	for typeID, cases := range readings {
		for _, c := range cases {
			f.Add(typeID, []byte(c[0]))
		}
	}
	f.Fuzz(func(t *testing.T, typeID string, payload []byte) {
		if !json.Valid(payload) {
			return
		}
		m, ok := Read(typeID, payload)
		if IsBookkeeping(typeID, payload) && (ok || !MayBeBookkeeping(typeID)) {
			t.Errorf("it is taken for bookkeeping, and reads as %s", outline(m))
		}
		for _, part := range m.Parts {
			if part.Kind == Other && !json.Valid([]byte(part.Text)) {
				t.Errorf("a part is not JSON: %s", part.Text)
			}
		}
		for _, member := range m.Rest {
			if !json.Valid([]byte(member.JSON)) {
				t.Errorf("a member is not JSON: %s", member.JSON)
			}
		}
	})
}
