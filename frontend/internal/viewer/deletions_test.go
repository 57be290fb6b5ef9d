package viewer_test

import (
	"fmt"
	"net/http"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/cxstore/cxstore/client"
)

// seeNoText also looks at what is hidden, and at the title.
func (b *tab) seeNoText(text string) {
	b.t.Helper()
	b.await(script(`!document.documentElement.textContent.includes(%s)`, text))
}

func (s *store) delete(context client.ContextID) {
	s.t.Helper()
	s.send(http.MethodDelete, fmt.Sprint("/v1/contexts/", context), nil, http.StatusNoContent)
}

func TestEveryPageDropsADeletedContext(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	elder := s.create(titled("Elder"))
	for _, page := range []string{"/c/%[1]d", "/c/%[1]d/tree", "/c/%[1]d/t/%[2]d/files", "/?q=id>%[3]d", "/c/%[3]d", "/c/%[3]d/tree"} {
		head := s.create(subAgent(elder.Context, "SECRET"))
		s.attach(head.Turn, folder{"SECRET.txt": "text"})
		b.open(page, head.Context, head.Turn, elder.Context)
		b.see("main", "SECRET")
		s.delete(head.Context)
		b.seeNoText("SECRET")
	}
	b.open("/status")
	b.see(".panel .facts", "6 deletions waiting")
}

func TestAParentThatCannotExistIsGoneToo(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	s.create(subAgent(1<<64-1, "Orphan"))
	b.open("/c/1")
	b.see(".turn", "Hello")
	b.seeNone(".details a.relative")
}

func TestDiscardedTurnsLeaveThePage(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	kept := s.create(titled("Kept"))
	for _, page := range []string{"/c/%d/t/%d", "/c/%d/t/%d/files"} {
		head := s.append(kept, user("SECRET"))
		s.attach(head.Turn, folder{"SECRET.txt": "text"})
		b.open(page, head.Context, head.Turn)
		b.see("main", "SECRET")
		s.commit(object{"context": kept.Context, "head": kept.Turn, "discard": true})
		b.seeNoText("SECRET")
		b.see(".turn, .blank", "")
	}
}

func TestAHiddenTabCatchesUpWithDeletions(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	head := s.create(titled("Private"), user("SECRET"))
	b.open("/c/1")
	whileHidden := func(change func()) {
		const setHidden = `void (Object.defineProperty(document, 'hidden', {value: %s, configurable: true}), document.dispatchEvent(new Event('visibilitychange')))`
		eval[chromedp.Void](b, script(setHidden, true))
		b.see("#connection.off", "")
		change()
		eval[chromedp.Void](b, script(setHidden, false))
	}
	b.see(".turn", "SECRET")
	whileHidden(func() { s.send(http.MethodPost, "/v1/turns/2/redact", nil, http.StatusOK) })
	b.seeNoText("SECRET")
	whileHidden(func() { s.delete(head.Context) })
	b.see(".blank", "No such context")
	b.seeNoText("Private")
}

func TestAForkOutlivesItsBase(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	base := s.create(titled("Trunk"), user("Shared"))
	s.attach(base.Turn, folder{"notes.txt": "text"})
	fork := s.fork(base.Turn, subAgent(base.Context, "Fork"))
	s.commit(object{"context": fork.Context, "set": object{"ttl_seconds": 86400}})
	b.open("/c/2")
	b.see(".details", "Expires")
	b.seeCount(".details a.relative", 2)

	s.delete(base.Context)
	b.see("#turn-2 .turn-forks", "#1, which is deleted")
	b.seeCount(".details .relative .badge", 2)
	b.seeNone(`a[href^="/c/1"]`)
	b.seeCount(".turn", 3)
	savePictures(b, "orphan")
	b.click(".tabs a", "Tree")
	b.seeCount(".node", 1)
	b.click(".tabs a", "Files")
	b.see(".entry", "notes.txt")

	b.open("/t/2")
	b.see(".notice", "Context 1 wrote this turn")
	b.see(".turn", "Shared")
	savePictures(b, "lone")
	s.send(http.MethodPost, "/v1/turns/2/redact", nil, http.StatusOK)
	b.see(".turn", "has been removed")
	s.delete(fork.Context)
	b.see(".blank", "No such turn")
}
