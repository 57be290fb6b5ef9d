package viewer_test

import (
	"encoding/base64"
	"io"
	"math"
	"os"
	"testing"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/testenv"
)

func TestConversationItemWithoutABundle(t *testing.T) {
	t.Parallel()
	showsEveryKindOfItem(start(t))
}

func TestConversationItemWithItsBundle(t *testing.T) {
	t.Parallel()
	bundle, err := os.ReadFile(testenv.Shared(t, "cxdb-samples/data/registry/bundle_cxdb.conversation-item.v3.json"))
	check(t, err)
	s, b := start(t)
	s.publish("cxdb.conversation-item.v3", bundle)
	showsEveryKindOfItem(s, b)
	b.click("[data-role=user] [data-key=r]", "")
	b.click(".inspector summary", "All fields")
	b.see(".inspector .tree-key", "user_input")
}

func showsEveryKindOfItem(s *store, b *tab) {
	head := s.create(
		item(tags{10: tags{1: "Why does it **fail**?", 2: []string{"main.go"}}, 30: tags{2: "Fix the build"}}),
		assistant(tags{
			1: ticks("Try:\n´´´go\nreturn nil\n´´´"), 3: "Start from the first error.", 5: "builder",
			2: []tags{{2: "shell", 3: `{"cmd":"go build"}`, 8: tags{1: "undefined: x", 3: false, 4: 2}, 10: 812}},
			4: tags{1: 1200, 2: 34, 7: "model-a"},
		}),
		item(tags{12: tags{1: "warning", 3: "Budget 80% used"}}),
		item(tags{13: tags{1: "builder", 2: "reviewer", 5: "Needs a second look"}}),
		item(tags{2: "cancelled", 20: tags{1: "An older form", 4: 7}}),
		item(tags{21: tags{2: "grep", 3: `{"pattern":"TODO"}`}}),
		item(tags{22: tags{2: "no such file", 3: true}}),
	)
	b.open("/")
	b.click(".context-link", "Fix the build")
	b.seePath("/c/%d", head.Context)
	for _, want := range [][2]string{
		{"h1", "Fix the build"},
		{"[data-role=user] strong", "fail"},
		{"[data-role=user] .chip", "main.go"},
		{"[data-role=assistant] .badge", "builder"},
		{".fence .code-keyword", "return"},
		{".reasoning", "Start from the first error."},
		{".usage", "model-aTokens: 1,200 in · 34 out"},
		{".tool summary", "shellgo buildexit 2812 ms"},
		{"[data-role=system]", "Budget 80% used"},
		{"[data-role=handoff]", "builderreviewerNeeds a second look"},
		{"[data-role=assistant] .badge", "cancelled"},
		{".usage", "7 in"},
		{"[data-role=tool] summary", "grepTODO"},
		{"[data-role=tool] summary", "no such filefailed"},
	} {
		b.see(want[0], want[1])
	}
	b.seeNone(".tool .code")
	b.click(".tool summary", "shell")
	b.see(".tool .code", "undefined: x")
}

func TestOtherPayloads(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	s.publish("notes", []byte(`{"registry_version": 1, "bundle_id": "notes", "types": {"demo.Note": {"versions": {"1": {"fields": {
		"1": {"name": "role", "type": "string"}, "2": {"name": "text", "type": "string"}}}}}}}`))
	chart := base64.StdEncoding.EncodeToString(barChart())
	head := s.create(
		content("demo.Event", object{"step": object{"seed": uint64(math.MaxUint64), "names": []string{"alpha"}}}),
		content("demo.Note", tags{1: "user", 2: "a *note*", 9: "undeclared"}),
		client.Content{Type: "demo.JSON", Payload: []byte(`{"written": "as JSON"}`)},
		client.Content{Type: "demo.Text", Payload: []byte("just words")},
		client.Content{Type: "demo.Bytes", Payload: []byte{0xc1, 0x00, 0xff}},
		client.Content{Type: "demo.Empty"},
		item(tags{10: "not a record"}),
		client.Content{Type: "demo.PNG", Payload: barChart()},
		content("demo.Shot", object{"image": chart}),
		user("Look: ![chart](data:image/png;base64,"+chart+")"),
	)
	b.open("/c/%d", head.Context)
	b.scrollTo(0)
	for _, want := range [][2]string{
		{".tree-row", "seed18446744073709551615"},
		{".tree-row", "0alpha"},
		{"[data-role=user] em", "note"},
		{"[data-role=user] .tree-row", "9undeclared"},
		{".tree-row", "writtenas JSON"},
		{".plain", "just words"},
		{".hex", "c1 00 ff"},
		{".turn", "The payload is empty."},
		{".tree-row", "10not a record"},
	} {
		b.see(want[0], want[1])
	}
	b.scrollTo(math.MaxInt32)
	b.await(script(`$$('.turn img').filter(image => image.naturalWidth === 360).length === 3`))

	b.click("#turn-4 [data-key=r]", "")
	b.see("#turn-4 .hex", "6a 75 73 74 20 77 6f 72 64 73")
}

func TestLiveAppendsAndStreams(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	head := s.create()
	b.open("/c/%d", head.Context)
	b.see(".blank", "No turns yet")

	head = s.append(head, titled("Named by its first turn"))
	b.see("[data-role=user]", "Hello")
	b.see("h1", "Named by its first turn")

	streamText := func(chunks ...string) *client.Stream {
		stream, err := s.client.OpenStream(t.Context(), head.Context, itemType)
		check(t, err)
		for _, chunk := range chunks {
			_, err := io.WriteString(stream, chunk)
			check(t, err)
		}
		return stream
	}
	stream := streamText("Cut inside a letter: \xc3", "\xbc")
	b.see(".streaming", "Cut inside a letter: ü")
	_, err := stream.Commit(assistant(tags{1: "The whole answer"}))
	check(t, err)
	b.see(".turns", "The whole answer")
	b.seeNone(".streaming")

	stream = streamText("Never mind")
	b.see(".streaming", "Never mind")
	check(t, stream.Close())
	b.seeNone(".streaming")
	b.seeCount(".turn", 2)
}

func TestHeadMovesToAnotherBranch(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	root := s.create(titled("Retry"))
	left := s.append(root, user("First try"), user("A dead end"))
	b.open("/c/%d", root.Context)
	b.see(".turn", "A dead end")

	s.append(root, user("Second try"))
	b.see(".turn", "Second try")
	b.seeCount(".turn", 2)

	b.open("/t/%d", left.Turn)
	b.seePath("/c/%d/t/%d", root.Context, left.Turn)
	b.see(".turn.target", "A dead end")
	b.click(".notice button", "Go to the head")
	b.see(".turn", "Second try")
	b.seeNone(".notice")
}

func TestRewind(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	tip := s.commit(jsonTurns("chat", `"first"`, `"second"`, `"third"`))[0]
	other := s.commit(jsonTurns("other", `"a"`, `"b"`, `"c"`, `"elsewhere"`))[0]
	moveHead := func(to client.TurnID) { s.commit(object{"context": "@chat", "head": to}) }
	b.open("/c/%d", tip.Context)
	for _, test := range []struct {
		head  client.TurnID
		turns int
	}{{1, 1}, {tip.Turn, 3}, {other.Turn, 4}, {0, 0}} {
		moveHead(test.head)
		b.seeCount(".turn", test.turns)
	}
	b.see(".blank", "No turns yet")
	b.see(".details", "Turns0")
	s.commit(jsonTurns("chat", `"afresh"`))
	b.see(".turn", "afresh")

	// Whoever is reading a turn keeps it, and is told while the head is elsewhere.
	moveHead(tip.Turn)
	b.open("/c/%d/t/%d", tip.Context, tip.Turn)
	for _, away := range []client.TurnID{1, 0, other.Turn} {
		moveHead(away)
		b.see(".notice", "does not lead to this context’s head")
		b.see(".turn.target", "third")
		moveHead(tip.Turn)
		b.seeNone(".notice")
	}

	b.open("/")
	b.see(".contexts > :first-child .context-turns", "3")
	moveHead(1)
	b.see(".contexts > :first-child .context-turns", "1")
}

func TestPageCatchesUpAfterARestart(t *testing.T) {
	t.Parallel()
	args := []string{"--bucket", t.TempDir(), "--http", testenv.FreeAddr(t)}
	s, b := start(t, args...)
	head := s.create(titled("Durable"))
	b.open("/c/%d", head.Context)

	s.Stop()
	b.see("#connection", "Reconnecting")
	// The page cannot hear of this turn, which a server at another address takes.
	s.Server = testenv.Serve(t, args[:2]...)
	s.connect("")
	s.append(head, user("Written meanwhile"))
	s.Stop()
	b.see("#alerts", "Updates have stopped")

	testenv.Serve(t, args...)
	b.see(".turn", "Written meanwhile")
	b.seeNone("#alerts .notice")
}

func TestUnknownAddresses(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	s.create(titled("The only one"))
	for _, path := range []string{"/c/99", "/c/1/t/99", "/c/99/tree", "/c/1/t/99/files", "/t/99", "/c/first", "/c/@nobody", "/c/@1"} {
		b.open("%s", path)
		b.see(".blank h2", "Not found")
	}
}
