package main

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/testenv"
)

func commitTo(t *testing.T, c *client.Client, name string, contents ...client.Content) {
	t.Helper()
	step := client.Step{Name: name}
	for _, content := range contents {
		step.Turns = append(step.Turns, client.NewTurn{Content: content})
	}
	if _, err := c.Commit(t.Context(), step); err != nil {
		t.Fatal(err)
	}
}

func typed(typeID, text string) client.Content { return client.JSON(typeID, []byte(text)) }

func human(text string) client.Content {
	return typed("langchain.Message", `{"type": "human", "content": "`+text+`"}`)
}

func graphSteps(n int) []client.Content {
	return slices.Repeat([]client.Content{typed("langgraph.Step", `{"id": "s"}`)}, n)
}

func TestLogReadsEveryAdaptersTurns(t *testing.T) {
	t.Parallel()
	server := testenv.Serve(t)
	commitTo(t, connectTo(t, server), "all",
		typed("pydantic_ai.Entry", `{"message": {"kind": "request", "parts": [{"part_kind": "system-prompt", "content": "Be brief."},
			{"part_kind": "user-prompt", "content": ["Weather?", {"kind": "binary", "media_type": "image/png", "data": "AAAAAA=="}]}]}}`),
		typed("adk.Event", `{"author": "bot\u001b", "content": {"parts": [{"thought": true, "text": "Ask."}, {"function_call": {"name": "weather", "args": {"city": "Oslo"}}}]}}`),
		typed("adk.Event", `{"author": "bot", "actions": {}}`),
		typed("openai.Item", `{"type": "function_call_output", "call_id": "c1", "output": "Rain"}`),
		typed("claude.Entry", `{"type": "user", "message": {"content": [{"type": "tool_result", "is_error": true, "content": "No\nturn 9  user"}]}}`),
		typed("claude.Entry", `{"type": "summary"}`),
		typed("langchain.Message", `{"$serde": "bytes+aes", "base64": "c2VjcmV0"}`),
		typed("langchain.Message", `{"type": "new"}`),
		typed("my.Step", `{"type": "summary"}`),
	)
	shellAt(t, server).prints(`turn 1  user
    (system) Be brief.
    Weather?
    (image) image/png, 4 bytes

turn 2  assistant (bot\x1b)
    (reasoning) Ask.
    calls weather({"city": "Oslo"})

turn 4  tool
    result [c1]: Rain

turn 5  tool
    error:
      No
      turn 9  user

turn 7  langchain.Message v1
    (encrypted)

turn 8  langchain.Message v1
    {"type": "new"}

turn 9  my.Step v1
    {"type": "summary"}

(2 bookkeeping turns left out; --bookkeeping shows all)
`, "log", "@all")
}

func TestLastCountsWhatIsShown(t *testing.T) {
	t.Parallel()
	server := testenv.Serve(t)
	sh, c := shellAt(t, server), connectTo(t, server)
	commitTo(t, c, "graph", slices.Concat(graphSteps(1), []client.Content{human("a"), human("b")}, graphSteps(20), []client.Content{human("c")}, graphSteps(1))...)
	const a, b, last = "turn 2  user\n    a\n\n", "turn 3  user\n    b\n\n", "turn 24  user\n    c\n\n"
	note := func(n int) string {
		return fmt.Sprintf("(%d bookkeeping turns left out; --bookkeeping shows all)\n", n)
	}
	sh.prints("", "log", "@graph", "--last", "0")
	sh.prints(b+last+note(21), "log", "@graph", "--last", "2")
	sh.prints(a+b+last+note(22), "log", "@graph", "--last", "4")
	sh.prints(last+"turn 25  langgraph.Step v1\n    {\"id\": \"s\"}\n\n", "log", "@graph", "--last", "2", "--bookkeeping")
	if lines := strings.Count(sh.exits(0, "log", "@graph", "--json"), "\n"); lines != 25 {
		t.Errorf("--json prints %d of 25 turns", lines)
	}

	commitTo(t, c, "far", human("out of reach"))
	commitTo(t, c, "far", graphSteps(maxLookBack)...)
	sh.mentions(0, "out of reach", "log", "@far", "--last", "1")
	commitTo(t, c, "far", graphSteps(1)...)
	sh.prints("(10,001 bookkeeping turns left out; --bookkeeping shows all)\n", "log", "@far", "--last", "1")
}

func TestTailTellsOfBookkeepingOnce(t *testing.T) {
	t.Parallel()
	server := testenv.Serve(t)
	sh, c := shellAt(t, server), connectTo(t, server)
	commitTo(t, c, "graph", slices.Concat([]client.Content{human("a"), human("b")}, graphSteps(5), []client.Content{human("c")})...)
	tails := []struct {
		args         []string
		shown, count string
		process      *testenv.Process
	}{
		{args: []string{"@graph", "--last", "2"}, shown: "bcd", count: "5 bookkeeping turns"},
		{args: []string{"--last", "2"}, shown: "bcd", count: "5 bookkeeping turns"},
		{args: []string{"@graph", "--after", "7"}, shown: "cd", count: "1 bookkeeping turn"},
	}
	for i, tail := range tails {
		process := testenv.Start(t, sh.env, testenv.Binary(t), append([]string{"tail"}, tail.args...)...)
		process.Await("the last message", func() bool { return strings.Contains(process.Stdout(), "    c\n") })
		tails[i].process = process
	}
	commitTo(t, c, "graph", append(graphSteps(1), human("d"))...)
	for _, tail := range tails {
		want := "(" + tail.count + " left out so far; --bookkeeping shows all)\n"
		tail.process.Await("the new message", func() bool { return strings.Contains(tail.process.Stdout(), "    d\n") && tail.process.Logs() != "" })
		shown := ""
		for line := range strings.Lines(tail.process.Stdout()) {
			if text, indented := strings.CutPrefix(line, "    "); indented {
				shown += strings.TrimSpace(text)
			}
		}
		if shown != tail.shown || tail.process.Logs() != want {
			t.Errorf("tail %q shows %q and says %q; want %q and %q", tail.args, shown, tail.process.Logs(), tail.shown, want)
		}
	}
}
