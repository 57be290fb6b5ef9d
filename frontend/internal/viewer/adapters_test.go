package viewer_test

import (
	"encoding/base64"
	"fmt"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/cxstore/cxstore/client"
)

func typed(typeID, text string) client.Content { return client.JSON(typeID, []byte(text)) }

func human(text string) client.Content {
	return typed("langchain.Message", `{"type": "human", "content": "`+text+`"}`)
}

func graphSteps(n int) []client.Content {
	return slices.Repeat([]client.Content{typed("langgraph.Step", `{"checkpoint": "kept"}`)}, n)
}

func seeRuns(b *tab, lengths ...int) {
	b.t.Helper()
	b.await(script(`$$('.run').filter(run => run.checkVisibility()).map(run => parseInt(run.textContent)).join() === %s.join()`, append([]int{}, lengths...)))
}

func TestAdaptersMessages(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	chart := barChart()
	tests := []struct {
		turn                 client.Content
		role, selector, want string
	}{
		{typed("langchain.Message", `{"type": "ai", "content": "", "id": "unshown", "tool_calls": [{"name": "weather", "args": {"city": "Oslo"}}]}`), "assistant", ".tool", "weatherOslo"},
		{typed("langchain.Message", `{"type": "chat", "role": "<b>critic", "content": "Fine"}`), "data", "h2", "<b>critic"},
		{typed("langchain.Message", `{"$serde": "bytes+aes", "base64": "unshown"}`), "data", "p", "encrypted"},
		{typed("langchain.Message", `{"type": "new"}`), "data", ".code", `"type": "new"`},
		{typed("openai.Item", `{"type": "web_search_call", "action": {"query": "rain"}}`), "assistant", ".tool", "web_searchrain"},
		{typed("claude.Entry", `{"type": "user", "message": {"content": [{"type": "tool_result", "content": [{"type": "image", "source": {"data": "`+base64.StdEncoding.EncodeToString(chart)+`"}}]}]}}`), "tool", ".tool", "result1 image"},
		{typed("pydantic_ai.Entry", `{"message": {"kind": "request", "parts": [{"part_kind": "system-prompt", "content": "Be brief."},
			{"part_kind": "user-prompt", "content": [{"kind": "binary", "media_type": "image/png", "data": "`+base64.URLEncoding.EncodeToString(chart)+`"}]}]}}`), "user", ".labelled", "systemBe brief."},
		{typed("adk.Event", `{"author": "forecaster", "error_message": "Over quota"}`), "assistant", ".labelled", "errorOver quota"},
		{typed("adk.Event", `{"author": "forecaster", "content": {"parts": [{"file_data": {"file_uri": "gs://b/a.pdf"}}]}}`), "assistant", "header .badge", "forecaster"},
	}
	head := s.create()
	for _, test := range tests {
		head = s.append(head, test.turn)
	}
	b.open("/c/%d", head.Context)
	for i, test := range tests {
		b.see(fmt.Sprintf("#turn-%d[data-role=%s] %s", i+1, test.role, test.selector), test.want)
	}
	b.click("#turn-6 .tool summary", "")
	b.await(script(`$$('.turn img').filter(image => image.naturalWidth === 360).length === 2`))
	b.await(script(`!$('.turns').textContent.includes('unshown')`))
	b.click("#turn-1 [data-key=r]", "")
	b.see("#turn-1 .inspector .code", `"id": "unshown"`)
}

func TestBookkeepingFolds(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	large := `"` + strings.Repeat("x", 200<<10) + `"`
	head := s.create(
		human("First"), typed("langgraph.Value", large), typed("claude.Entry", `{"type": "progress", "data": `+large+`}`), graphSteps(1)[0],
		typed("my.Step", `{"mine": 1}`), graphSteps(1)[0],
	)
	s.fork(4)
	b.open("/c/%d", head.Context)
	seeRuns(b, 3, 1)
	b.seeCount(".turn", 2)
	b.see(".turn-forks a", "Fork #2")

	// A run grows in place, and stays as open as it was.
	head = s.append(head, graphSteps(1)...)
	seeRuns(b, 3, 2)
	b.click(".run", "2 bookkeeping turns")
	s.append(head, append(graphSteps(1), human("Second"), graphSteps(1)[0])...)
	seeRuns(b, 3, 3, 1)
	b.see("#turn-8 .code", `"checkpoint": "kept"`)
	b.seeCount(".turn", 6)
	b.click(".run[aria-expanded=true]", "")
	b.seeCount(".turn", 3)

	check(t, s.client.Redact(t.Context(), 7))
	b.see("#turn-7", "Redacted")
	seeRuns(b, 3, 1, 1, 1)

	b.open("/t/4")
	b.seeInView("#turn-4.target", "kept")
}

func TestPagingThroughBookkeeping(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	var thread []client.Content
	for n := 1; n <= 165; n++ {
		thread = append(thread, human(fmt.Sprintf("Step %d.", n)), graphSteps(1)[0])
	}
	b.open("/c/%d", s.create(thread...).Context)
	b.seeInView(".turn", "Step 165.")
	scrollUntil(b, 0, "Step 1.")
	checkStepsAreInOrder(b)
	scrollUntil(b, math.MaxInt32, "Step 165.")
	checkStepsAreInOrder(b)

	// A full window of these is one line, so both of its edges are in view. It must come to rest.
	head := s.create(slices.Concat([]client.Content{human("Long ago")}, graphSteps(299))...)
	b.open("/c/%d", head.Context)
	seeRuns(b, 240)
	eval[chromedp.Void](b, `{
		const realFetch = fetch;
		window.pagings = 0;
		window.fetch = (address, options) => (pagings += address.searchParams.has('before_turn_id'), realFetch(address, options));
	}`)
	s.append(head, human("Just now"))
	b.see(".turn", "Just now")
	b.click(".edge .more", "61 earlier turns")
	b.see(".edge .more", "31 earlier turns")
	b.see(".edge .more", "30 later turns")
	if pagings := eval[int](b, "pagings"); pagings != 1 {
		t.Errorf("%d earlier pages were loaded for one click", pagings)
	}
	b.click(".edge .more", "First turn")
	b.see(".turn", "Long ago")
}
