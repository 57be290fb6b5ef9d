package viewer_test

import (
	"context"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/chromedp/cdproto/fetch"
	"github.com/chromedp/chromedp"

	"github.com/cxstore/cxstore/internal/testenv"
)

// answerPrompts plays a user at the browser's password prompt, who types the password or, if it is
// empty, cancels.
func answerPrompts(b *tab, password *atomic.Value) {
	ctx, cancel := context.WithCancel(b.ctx)
	var workers sync.WaitGroup
	b.t.Cleanup(func() {
		cancel()
		workers.Wait()
	})
	requests, prompts := chromedp.Events(ctx, fetch.RequestPaused), chromedp.Events(ctx, fetch.AuthRequired)
	// An answer fails when the page has given its request up.
	workers.Go(func() {
		for request, err := range requests {
			if err == nil {
				_, _ = chromedp.Call(ctx, fetch.ContinueRequest, fetch.ContinueRequestParams{RequestID: request.RequestID})
			}
		}
	})
	workers.Go(func() {
		for prompt, err := range prompts {
			answer := &fetch.AuthChallengeResponse{Response: "CancelAuth"}
			if typed, _ := password.Load().(string); typed != "" {
				answer = &fetch.AuthChallengeResponse{Response: "ProvideCredentials", Username: "anyone", Password: typed}
			}
			if err == nil {
				_, _ = chromedp.Call(ctx, fetch.ContinueWithAuth, fetch.ContinueWithAuthParams{RequestID: prompt.RequestID, AuthChallengeResponse: answer})
			}
		}
	})
	call(b, fetch.Enable, fetch.EnableParams{HandleAuthRequests: new(true)})
}

func TestSignIn(t *testing.T) {
	t.Parallel()
	const writer, oldReader, newReader = "writer-0123456789abcdef", "old-reader-0123456789abcdef", "new-reader-0123456789abcdef"
	tokens := filepath.Join(t.TempDir(), "tokens")
	setReader := func(token string) {
		check(t, os.WriteFile(tokens+".new", []byte("write "+writer+"\nread "+token+"\n"), 0o600))
		check(t, os.Rename(tokens+".new", tokens))
	}
	setReader(oldReader)
	s := &store{Server: testenv.Serve(t, "--tokens", tokens), t: t}
	s.connect(writer)
	head := s.create(titled("Private"))
	b := newTab(t, s.URL)
	var password atomic.Value
	answerPrompts(b, &password)

	eval[chromedp.Void](b, script(`location.assign(%s)`, s.URL))
	b.see("main p", "the token as the password")
	savePictures(b, "signin")

	password.Store(oldReader)
	b.click("a", "Sign in")
	b.see(".context-link", "Private")
	b.open("/c/%d", head.Context)
	head = s.append(head, user("Seen with the old token"))
	b.see(".turn", "Seen with the old token")

	password.Store("")
	setReader(newReader)
	b.see("#alerts", "no longer accepts your token")
	s.append(head, user("Seen with the new token"))

	password.Store(newReader)
	b.click("#alerts button", "Sign in")
	b.see(".turn", "Seen with the new token")
	b.seePath("/c/%d", head.Context)
	b.seeNone("#alerts .notice")
}
