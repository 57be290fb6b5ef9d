package viewer_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp/kb"

	"github.com/cxstore/cxstore/internal/testenv"
)

func TestEmptyStoreShowsACommandThatWorks(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	b.open("/")
	b.see(".command", "cxstore append")

	command := eval[string](b, script(`$('.command pre').textContent`))
	words, text, _ := strings.Cut(strings.TrimPrefix(command, "cxstore "), `"`)
	text = strings.TrimSuffix(text, `"`)
	check(t, testenv.Start(t, []string{"CXSTORE_ADDR=" + s.Addr}, testenv.Binary(t), append(strings.Fields(words), text)...).Wait())

	b.click(".context-link", "")
	b.see("[data-role=user]", text)
}

func TestListPagesAndFollowsWrites(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	oldest := s.create(titled("Run 1."))
	for n := 2; n <= 53; n++ {
		s.create(titled(fmt.Sprintf("Run %d.", n)))
	}
	b.open("/")
	b.seeCount(".context-link", 50)
	b.see(".contexts > :first-child", "Run 53.")
	b.see(".contexts .badge", "live")

	b.click(".pager a", "Older")
	b.seeCount(".context-link", 3)
	b.see(".contexts > :last-child", "Run 1.")
	// A new context would push "Run 4." onto this page, if pages were counted off.
	s.create(titled("Run 54."))
	b.see(".total", "54 in the store")
	b.seeCount(".context-link", 3)
	b.press("p")
	b.seePath("/")
	b.open("/?page=2")
	b.seeCount(".context-link", 4)
	b.press("p")
	b.seePath("/")

	s.append(oldest, user("One more thing"))
	b.see(".contexts > :first-child", "Run 1.")
	s.connect("")
	b.seeNone(".contexts .badge")
}

func TestSearch(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	s.create(opening(tags{1: "builder", 2: "Fix the nightly build", 3: []string{"env:ci"}}, "Hello"))
	s.create(opening(tags{1: "reviewer", 2: `Review "größe" \ fix`, 10: tags{20: "user-17"}}, "Hello"), user("More"))
	s.create(titled("Plan the release"))
	s.commit(set("team/Thread-42", object{"title": "Greeting", "attributes": object{"plan": object{"tier": "Gold"}, "a b": 7}}))
	b.open("/status")

	for _, test := range [][2]string{
		{"BUILD nightly", "Fix the nightly build"},
		{`"größe" \`, "Review"},
		{"env:ci", "Fix the nightly build"},
		{"user-17", "Review"},
		{"#3", "Plan the release"},
		{`tag = "reviewer" AND depth > 0`, "Review"},
		{"thread-42 gold", "Greeting"},
		{`attributes.plan.tier = "Gold"`, "Greeting"},
		{"#3", "Plan the release"},
		{`attributes."a b" IN (7) AND updated > "-1h"`, "Greeting"},
		{"#3", "Plan the release"},
		{"@team/", "Greeting"},
	} {
		search(b, test[0])
		b.await(script(`$$('.context-link').length === 1 && $('.context-link').textContent.includes(%s)`, test[1]))
	}

	b.open("%s", eval[string](b, "location.pathname + location.search"))
	b.seeCount(".context-link", 1)
	search(b, `colour = "red"`)
	b.see("[role=alert]", "colour")
	search(b, "nowhere")
	b.see(".blank", "No context matches")
	b.click(".blank a", "is_live")
	b.seeCount(".context-link", 3)
}

func TestSearchScansOnlyWhenAsked(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	s.commit(set("thread-1", object{"title": "Ancient history"}))
	for range 5 {
		s.commit(slices.Repeat([]any{object{"set": object{"labels": []string{"filler"}}}}, 1000)...)
	}
	b.open("/")
	search(b, "thread-1")
	b.see(".total", "1 found")
	b.see(".context-link", "Ancient history")
	search(b, "ancient")
	b.see(".blank", "No context matches")
	search(b, "depth = 0")
	b.see(".total", "Count the matches")

	queries := eval[[]string](b, `performance.getEntriesByType('resource').map(entry => new URL(entry.name))
		.filter(address => address.pathname.endsWith('/search')).map(address => decodeURIComponent(address.search))`)
	if len(queries) == 0 || slices.ContainsFunc(queries, func(q string) bool { return !strings.Contains(q, "count=0") || strings.Contains(q, "~=") }) {
		t.Errorf("want searches with no count and no comparison that ignores case, got %.100q", queries)
	}

	b.click(".total button", "Count")
	b.see(".total", "5,001 found")
	b.click(".pager a", "Older")
	b.see(".contexts > :first-child", "#4951")
	b.open("/?q=ancient")
	b.click(".footnote a", "Search them all")
	b.see(".context-link", "Ancient history")
}

func search(b *tab, text string) {
	b.t.Helper()
	b.press(kb.Escape)
	// press would type the slash even though the page takes the key.
	call(b, input.DispatchKeyEvent, input.DispatchKeyEventParams{Type: "keyDown", Key: "/", Text: "/"})
	b.await(script(`document.activeElement === $('.search input')`))
	b.press(text)
}

func TestKeyboard(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	head := s.create(titled("First"), assistant(tags{2: []tags{{2: "shell", 8: tags{1: "all green"}}}}))
	s.create(titled("Second"))
	b.open("/")

	b.press("jj" + kb.Enter)
	b.seePath("/c/%d", head.Context)
	b.press("jje")
	b.see(".tool .code", "all green")
	b.press("r")
	b.see(".hex", "00000000")
	b.press("2")
	b.seePath("/c/%d/tree", head.Context)
	b.press("?")
	b.see("dialog", "Search contexts")
	b.press(kb.Escape)
	b.seeNone("dialog")
	b.press("s")
	b.seePath("/status")

	const background = `getComputedStyle(document.body).backgroundColor`
	before := eval[string](b, background)
	b.press("d")
	b.open("/")
	if after := eval[string](b, background); after == before {
		t.Errorf("the background is still %s in the other theme", after)
	}
}
