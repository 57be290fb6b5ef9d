package viewer_test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp/kb"
)

func TestOddNames(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	for _, name := range []string{
		"team/42", "a/../b//tree", "..", "100%", "%2F", "#1?x=y&z+", " two  spaces ", "7", "🦊 größe", "@at", `"quoted" \`,
		`<img id=planted src=x onerror=planted=1>`, strings.Repeat("é", 507),
	} {
		s.commit(set(name+" and more", object{"title": "Starts the same"}))
		head := s.commit(jsonTurns(name, `"Hello"`))[0]
		seeContext := func() {
			b.seePath("/c/%d", head.Context)
			b.await(script(`$('.whole-name').textContent === %s && !$('#planted')`, name))
		}
		b.open("/c/@%s", url.PathEscape(name))
		seeContext()

		search(b, "@")
		call(b, input.InsertText, input.InsertTextParams{Text: name})
		b.see(".total", "2 found")
		b.seeNone("#planted")
		b.press(kb.Enter)
		seeContext()
	}

	b.open("/c/@team%%2F42/t/1/files?path=a")
	b.seePath("/c/2/t/1/files?path=a")
	b.open("/c/@%%FF")
	b.see(".blank", "UTF-8")
}

func TestNamesArePagedInOrder(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	var steps []any
	for n := 110; n > 0; n-- {
		steps = append(steps, set(fmt.Sprintf("run/%03d &", n), object{"title": "Run"}))
	}
	s.commit(append(steps, set("other", object{"title": "Run"}))...)
	b.open("/?q=@run/")
	b.click(".total button", "Count")
	b.see(".total", "110 found")
	for _, step := range [][2]string{{"n", "@run/051"}, {"n", "@run/101"}, {"p", "@run/051"}, {"p", "@run/001"}} {
		b.press(step[0])
		b.see(".contexts > :first-child .name", step[1])
	}
}

func TestFieldsAreShownAndFollowChanges(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	const markup = `"><b id=planted>`
	s.commit(jsonTurns("draft", `"Hello"`), set("bystander", object{"attributes": object{"seed": 1}}),
		set("draft", object{"attributes": object{markup: markup, "plan": object{"tier": "gold"}, "seed": uint64(1<<64 - 1)}}))
	for _, chip := range []string{markup + ": " + markup, "seed: 18446744073709551615"} {
		b.open("/")
		b.click(".context-row .chip", chip)
		b.see(".total", "1 found")
		b.see(".context-link", "@draft")
	}
	b.click(".context-link", "@draft")
	b.see("h1", "@draft")
	b.see(".context-title .chip", markup)
	b.see(".details .tree-row", "tiergold")
	b.see(".details", "Version3")
	b.seeNone("#planted")

	s.commit(set("draft", object{"name": "final", "title": "Greeting", "unlisted": true, "attributes": object{"plan": object{"tier": "free"}}}))
	b.see("h1", "Greeting")
	b.see(".context-title .name", "@final")
	b.see(".context-title .badge", "unlisted")
	b.see(".details .tree-row", "tierfree")
	b.see(".details", "Version4")

	for _, page := range [][2]string{{"/c/1/tree", ".node"}, {"/c/1/t/1/files", "h1"}, {"/?unlisted=1", ".context-link"}} {
		b.open("%s", page[0])
		s.commit(set("final", object{"title": "Seen at " + page[0]}))
		b.see(page[1], "Seen at "+page[0])
	}
}

func TestUnlistedContexts(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	s.commit(set("memo", object{"title": "An adapter's record"}))
	b.open("/")
	b.see(".context-link", "record")
	s.commit(set("memo", object{"unlisted": true}))
	b.click(".blank a", "Show them")
	b.see(".context-row .badge", "unlisted")

	for _, text := range []string{"record", "@me", `name = "memo"`} {
		search(b, text)
		b.see(".total", "1 found")
		b.click(".option input", "")
		b.see(".blank", "No ")
		b.click(".option input", "")
		b.see(".context-link", "record")
	}

	b.open("/")
	search(b, "@memo"+kb.Enter)
	b.seePath("/c/1")
}
