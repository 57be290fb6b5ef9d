package viewer_test

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/cdproto/cdp"
	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"

	"github.com/cxstore/cxstore/internal/testenv"
)

// browser is the headless Chromium that all tests share.
var browser struct {
	once sync.Once
	ctx  context.Context
	stop context.CancelFunc
	err  error
}

func TestMain(m *testing.M) {
	m.Run()
	if browser.stop != nil {
		browser.stop()
	}
}

func startBrowser(program string) error {
	options := append(chromedp.DefaultExecAllocatorOptions[:],
		chromedp.ExecPath(program),
		chromedp.StartTimeout(testenv.Patience),
		chromedp.DisableGPU,
		chromedp.Flag("disable-quic", true),
		chromedp.Flag("disable-component-update", true),
		chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"),
	)
	if os.Geteuid() == 0 {
		options = append(options, chromedp.NoSandbox)
	}
	browser.ctx, browser.stop = chromedp.NewExecAllocator(context.Background(), options...)
	browser.ctx, _ = chromedp.NewContext(browser.ctx)
	return chromedp.Do(browser.ctx)
}

// A tab shows one server's viewer, with storage and passwords of its own. Its test fails if a page
// throws, breaks the content security policy or asks for anything from another origin.
type tab struct {
	t      *testing.T
	ctx    context.Context
	origin string

	expectViolations atomic.Bool
}

func newTab(t *testing.T, origin string) *tab {
	t.Helper()
	program := testenv.Need(t, "chromium")
	browser.once.Do(func() { browser.err = startBrowser(program) })
	check(t, browser.err)
	ctx, closeTab := chromedp.NewContext(browser.ctx, chromedp.WithNewBrowserContext())
	var watchers sync.WaitGroup
	t.Cleanup(func() {
		closeTab()
		watchers.Wait()
	})
	check(t, chromedp.Do(ctx, chromedp.EmulateViewport(1280, 800)))

	b := &tab{t: t, ctx: ctx, origin: origin}
	messages, requests := chromedp.Console(ctx), chromedp.Events(ctx, network.RequestWillBeSent)
	watchers.Go(func() {
		for message, err := range messages {
			// Failed requests are the pages' to handle, and some tests cause them.
			if err == nil && !b.expectViolations.Load() && message.Source != "network" && (message.IsException() || message.Type == chromedp.ConsoleError) {
				t.Errorf("the browser reports: %s", message)
			}
		}
	})
	watchers.Go(func() {
		for sent, err := range requests {
			if err == nil && !b.expectViolations.Load() && !strings.HasPrefix(strings.TrimPrefix(sent.Request.URL, "blob:"), origin+"/") {
				t.Errorf("a page asked for %s", sent.Request.URL)
			}
		}
	})
	return b
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func run[T any](b *tab, action chromedp.Action[T]) T {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, testenv.Patience)
	defer cancel()
	result, err := chromedp.Run(ctx, action)
	check(b.t, err)
	return result
}

func call[P, R any](b *tab, command cdp.Command[P, R], params P) {
	b.t.Helper()
	_, err := chromedp.Call(b.ctx, command, params)
	check(b.t, err)
}

// script formats JavaScript, putting each argument in as a JSON value at a %s. In it, $ and $$
// find the first and all elements for a selector.
func script(format string, args ...any) string {
	values := make([]any, len(args))
	for i, arg := range args {
		values[i] = string(mustJSON(arg))
	}
	return "(($, $$) => " + fmt.Sprintf(format, values...) + ")(s => document.querySelector(s), s => [...document.querySelectorAll(s)])"
}

func mustJSON(value any) []byte {
	text, err := json.Marshal(value)
	if err != nil {
		panic(err)
	}
	return text
}

func eval[T any](b *tab, code string) T {
	b.t.Helper()
	return run(b, chromedp.Evaluate[T](code, chromedp.EvalAwaitPromise))
}

// await waits until a script's value is truthy.
func (b *tab) await(code string) {
	b.t.Helper()
	ctx, cancel := context.WithTimeout(b.ctx, testenv.Patience)
	defer cancel()
	for ctx.Err() == nil {
		// An error means no more than that the page is not there yet.
		if done, _ := chromedp.Run(ctx, chromedp.Evaluate[bool]("Boolean("+code+")")); done {
			return
		}
		time.Sleep(20 * time.Millisecond)
	}
	b.t.Fatalf("never true: %.400s\nthe page:\n%.2000q", code, eval[string](b, "location.href + '\\n' + document.body.innerText"))
}

func (b *tab) open(format string, args ...any) {
	b.t.Helper()
	run(b, chromedp.Navigate(b.origin+fmt.Sprintf(format, args...)))
	b.awaitPage()
}

// awaitPage waits until the page has been drawn and is live.
func (b *tab) awaitPage() {
	b.t.Helper()
	b.await(script(`!$('main').ariaBusy && $('#connection.on')`))
}

// find is a script for the first visible element that matches the selector and holds the text.
func find(selector, text string) string {
	return script(`$$(%s).find(e => e.textContent.includes(%s) && e.checkVisibility())`, selector, text)
}

func (b *tab) see(selector, text string) {
	b.t.Helper()
	b.await(find(selector, text))
}

func (b *tab) seeNone(selector string) {
	b.t.Helper()
	b.await("!" + find(selector, ""))
}

func (b *tab) seeCount(selector string, count int) {
	b.t.Helper()
	b.await(script(`$$(%s).length === %s`, selector, count))
}

func (b *tab) seeInView(selector, text string) {
	b.t.Helper()
	b.await("(box => box.bottom > 100 && box.top < innerHeight)(" + find(selector, text) + ".getBoundingClientRect())")
}

func (b *tab) seePath(format string, args ...any) {
	b.t.Helper()
	b.await(script(`location.pathname + location.search === %s && !$('main').ariaBusy`, fmt.Sprintf(format, args...)))
}

// click activates an element, and fails if something covers it. Looking and clicking are one step,
// since live pages move.
func (b *tab) click(selector, text string) {
	b.t.Helper()
	b.await(`(e => {
		e.scrollIntoView({block: 'center', inline: 'center'});
		const box = e.getClientRects()[0];
		if (!e.contains(document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2))) return false;
		e.click();
		return true;
	})(` + find(selector, text) + `)`)
}

func (b *tab) press(keys string) {
	b.t.Helper()
	run(b, chromedp.KeyEvent(keys))
}

func (b *tab) scrollTo(y int) {
	b.t.Helper()
	eval[chromedp.Void](b, script(`scrollTo(0, %s)`, y))
}
