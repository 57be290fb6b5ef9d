package viewer_test

import (
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/chromedp"

	"github.com/cxstore/cxstore/client"
)

var screenshots = flag.String("screenshots", "", "save a picture of every page in this `folder`")

// TestEveryPageFits shows a made-up store on a wide and a narrow screen.
func TestEveryPageFits(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	story, report := fillDemo(s)
	pages := [][3]string{
		{"contexts", "/", ""},
		{"conversation", fmt.Sprintf("/c/%d", story.Context), ""},
		{"tools", fmt.Sprintf("/c/%d", story.Context), ".tool summary"},
		{"data", fmt.Sprintf("/c/%d", report.Context), "[data-role=data] [data-key=r]"},
		{"json", "/c/@support%2Fticket-8841", ""},
		{"tree", fmt.Sprintf("/c/%d/tree", story.Context), ""},
		{"files", fmt.Sprintf("/c/%d/t/%d/files?path=checkout/retry.go", story.Context, story.Turn), ""},
		{"status", "/status", ""},
	}
	for _, page := range pages {
		for _, width := range []int64{1200, 360} {
			run(b, chromedp.EmulateViewport(width, 710))
			b.open("%s", page[1])
			if page[2] != "" {
				b.click(page[2], "")
				b.await(script(`$('.hex, .tool .code')`))
			}
			if over := eval[int](b, `document.documentElement.scrollWidth - document.documentElement.clientWidth`); over > 0 {
				t.Errorf("%s is %d pixels wider than a window of %d", page[0], over, width)
			}
			savePictures(b, fmt.Sprintf("%s-%d", page[0], width))
		}
	}
}

func savePictures(b *tab, name string) {
	if *screenshots == "" {
		return
	}
	for _, scheme := range []string{"light", "dark"} {
		call(b, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}}})
		check(b.t, os.WriteFile(filepath.Join(*screenshots, name+"-"+scheme+".png"), run(b, chromedp.CaptureScreenshot()), 0o644))
	}
}

const retrySource = `package checkout

import (
	"context"
	"time"
)

// Charge takes the payment for an order, trying up to three times.
func (s *Service) Charge(ctx context.Context, order Order) (err error) {
	key := "order-" + order.ID
	for attempt := range 3 {
		if err = s.gateway.Charge(ctx, order.Total, key); !temporary(err) {
			return err
		}
		time.Sleep(200 * time.Millisecond << attempt)
	}
	return err
}
`

const findings = `| Stage | Before | After |
|---|--:|--:|
| Build | 6 min 10 s | 1 min 25 s |
| Unit tests | 3 min 40 s | 3 min 35 s |

## What changed

1. The module cache is keyed by ´go.sum´, not by the commit.
2. Images are built **once** and shared:
   - by the test jobs
   - by the release job

> The first run after a dependency update is still slow.`

func fillDemo(s *store) (story, report client.Head) {
	for i, old := range [][2]string{
		{"support-bot", "Refund request for a damaged parcel"},
		{"coding-agent", "Upgrade the search service to Postgres 17"},
		{"triage-bot", "Sort this morning's crash reports"},
		{"research-agent", "Compare rate limiters for the public API"},
		{"coding-agent", "Translate the onboarding emails into German and Japanese"},
	} {
		s.create(append([]client.Content{opening(tags{1: old[0], 2: old[1], 3: []string{"env:prod"}}, old[1])}, steps(1, 7+i*i*9)...)...)
	}
	report = s.create(
		opening(tags{1: "ci-agent", 2: "Why did the pipeline get faster?", 3: []string{"repo:shop"}}, "Explain last week's drop in build times."),
		assistant(tags{1: ticks(findings)}),
		item(tags{12: tags{1: "warning", 2: "Budget", 3: "80% of this run's tokens are used."}}),
		item(tags{13: tags{1: "analyst", 2: "reporter", 5: "The figures are ready to publish."}}),
		content("ci.Report", object{"passed": true, "runs": 412, "slowest": object{"job": "integration", "seconds": 731.5}, "chart": barChart()}),
	)
	s.connect("")
	s.commit(jsonTurns("support/ticket-8841",
		`{"role": "user", "content": "Where is order 5512?"}`,
		`{"role": "assistant", "model": "model-a", "content": [{"type": "thinking", "thinking": "The carrier will know."},
			{"type": "tool_use", "id": "call_1", "name": "track_parcel", "input": {"order": 5512}}]}`,
		`{"role": "user", "content": [{"type": "tool_result", "tool_use_id": "call_1", "content": "Out for delivery"}]}`,
		`{"parcel":18446744073709551616,"weight":1.0,"stops":["Lyon"]}`,
	), set("support/ticket-8841", object{"unlisted": true, "attributes": object{"user": "u7", "plan": object{"tier": "gold", "seats": 12}}}))

	story = s.create(opening(tags{
		1: "coding-agent", 2: "Customers are charged twice at checkout", 3: []string{"repo:shop", "priority:high"},
		10: tags{10: "4bf92f3577b34da6", 20: "user-1042", 40: "agent-runner", 41: "2.8.1", 45: "worker-07"},
	}, "Some customers are charged twice when the payment gateway is slow. Find the cause and fix it."))
	story = s.append(story, assistant(tags{
		1: "Slow replies point to the retry loop. I'll reproduce it first.",
		2: []tags{
			{1: "call_01", 2: "shell", 3: `{"command":"go test ./checkout -run SlowGateway"}`, 10: 2140, 8: tags{4: 1,
				1: "--- FAIL: TestSlowGateway (2.03s)\n    retry_test.go:41: the gateway saw 2 charges, want 1\nFAIL"}},
			{1: "call_02", 2: "read_file", 3: `{"path":"checkout/retry.go"}`, 8: tags{1: retrySource}, 10: 4},
		},
		4: tags{1: 4210, 2: 186, 6: 3900},
	}))
	probe := story
	story = s.append(story, assistant(tags{
		3: "Each attempt makes a new key, so the gateway cannot tell that it is a repeat.",
		1: ticks("Each retry made a **new idempotency key**, so a timeout became a second charge. The key now comes from the order:\n" +
			"´´´diff\n-   key := uuid.NewString()\n+   key := \"order-\" + order.ID\n´´´"),
		2: []tags{{1: "call_03", 2: "shell", 3: `{"command":"go test ./checkout/..."}`, 8: tags{1: "ok"}, 10: 3310}},
		4: tags{1: 6875, 2: 342, 4: 4096, 6: 7200},
	}))
	s.commit(object{"context": story.Context, "set": object{"name": "shop/issue-731", "attributes": object{"user": "u1042", "tries": 2}}})
	s.attach(story.Turn, folder{"go.mod": "module shop\n", "README.md": "# Shop\n", "checkout": folder{
		"retry.go": retrySource, "retry_test.go": "package checkout\n", "service.go": "package checkout\n", "testdata": folder{},
	}})

	child := func(parent client.Head, tag, title string, turns int) client.Head {
		first := opening(tags{1: tag, 2: title, 10: tags{1: parent.Context, 2: "sub_agent"}}, title)
		return s.create(append([]client.Content{first}, steps(2, turns)...)...)
	}
	other := s.fork(probe.Turn, opening(tags{1: "coding-agent", 2: "Try a lock on the order"}, "Lock the order instead."), user("Go on."))
	child(other, "test-agent", "Load-test the lock", 9)
	audit := child(story, "data-agent", "Find affected orders", 14)
	child(audit, "support-bot", "Draft the refund email", 4)
	child(audit, "data-agent", "Check last month too", 6)
	child(story, "review-agent", "Review the patch", 5)
	return story, report
}
