package viewer_test

import (
	"net/http"
	"os"
	"path/filepath"
	"sync/atomic"
	"testing"

	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"github.com/cxstore/cxstore/internal/testenv"
)

const renameButton, deleteButton, redactButton = "[aria-label=Rename]", "[aria-label=Delete]", "[aria-label=Redact]"

func (b *tab) fillIn(name, text string) {
	b.t.Helper()
	eval[chromedp.Void](b, script(`(e => { e.focus(); e.select(); })($(%s))`, "dialog input[name="+name+"]"))
	b.press(kb.Backspace)
	call(b, input.InsertText, input.InsertTextParams{Text: text})
}

func TestRename(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	const markup = `"><b id=planted>`
	s.commit(set("two\nlines", object{"title": markup}), set("taken", object{}))
	b.open("/c/1")
	b.click(renameButton, "")
	b.await(script(`$('dialog input').value === %s && !$('#planted')`, markup))
	b.fillIn("title", "Plans")
	b.press(kb.Enter)
	b.see("h1", "Plans")
	b.await(script(`$('.whole-name').textContent === 'two\nlines' && !$('dialog')`))

	b.click(renameButton, "")
	b.fillIn("title", "")
	b.fillIn("name", "taken")
	b.click("dialog button", "Rename")
	b.see("dialog .notice", "name taken")
	savePictures(b, "rename")
	b.fillIn("name", "team/1")
	b.click("dialog button", "Rename")
	b.see("h1", "@team/1")
}

func TestDeleteAsksFirst(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	s.create(titled("<b id=planted>Doomed"), user("More"))
	s.create(titled("Bystander"))
	b.open("/c/1")
	b.click(deleteButton, "")
	b.see("dialog", "<b id=planted>Doomed has 2 turns")
	savePictures(b, "delete")
	b.press(kb.Enter)
	b.seeNone("dialog")
	s.send(http.MethodGet, "/v1/contexts/1", nil, http.StatusOK)

	b.click(deleteButton, "")
	b.click("dialog button", "Delete")
	b.seePath("/")
	b.see(".context-link", "Bystander")
	b.seeCount(".context-link", 1)
	s.send(http.MethodGet, "/v1/contexts/1", nil, http.StatusNotFound)
}

func TestRedact(t *testing.T) {
	t.Parallel()
	s, b := start(t)
	s.create(titled("Leak"), user("SECRET"), user("SECRET"), user("SECRET"), user("Harmless"))
	b.open("/c/1")
	b.click("#turn-2 "+redactButton, "")
	b.click("dialog button", "Redact")
	b.see("#turn-2", "has been removed")
	b.seeNone("#turn-2 " + redactButton)
	b.see("#turn-3", "SECRET")

	b.click("#turn-3 "+redactButton, "")
	b.click("dialog input", "")
	savePictures(b, "redact")
	b.click("dialog button", "Redact")
	b.seeNoText("SECRET")
	b.seeCount("[data-role=redacted]", 3)

	s.send(http.MethodPost, "/v1/turns/5/redact", []byte(`{"replacement": {"type_id": "t", "json": {"role": "user", "content": "Stand-in"}}}`), http.StatusOK)
	for range 2 {
		b.see("#turn-5", "Stand-in")
		b.see("#turn-5 .badge", "redacted")
		b.seeCount("[data-role=redacted]", 3)
		b.open("/c/1")
	}
	savePictures(b, "redacted")
}

func TestButtonsFollowTheRole(t *testing.T) {
	t.Parallel()
	tokens := filepath.Join(t.TempDir(), "tokens")
	setRole := func(role string) {
		check(t, os.WriteFile(tokens+".new", []byte("write agent\nread reader\n"+role+" person\n"), 0o600))
		check(t, os.Rename(tokens+".new", tokens))
	}
	setRole("delete")
	s := &store{Server: testenv.Serve(t, "--tokens", tokens), t: t}
	s.connect("agent")
	s.create(titled("Private"), user("SECRET"))
	signIn := func(token string) *tab {
		b, password := newTab(t, s.URL), new(atomic.Value)
		password.Store(token)
		answerPrompts(b, password)
		b.open("/c/1")
		return b
	}

	b := signIn("person")
	b.click("#turn-2 "+redactButton, "")
	b.click("dialog button", "Redact")
	b.see("#turn-2", "has been removed")
	b.click(deleteButton, "")
	setRole("write")
	b.await(`fetch('/v1/access').then(r => r.json()).then(access => window.role = access.role) && window.role === 'write'`)
	b.click("dialog button", "Delete")
	b.see("dialog .notice", "needs the role delete")
	b.seeNone(deleteButton + "," + redactButton)
	b.see(renameButton, "")

	b = signIn("reader")
	eval[chromedp.Void](b, `import('/static/lib/access.js').then(access => access.readAccess())`)
	b.seeNone(renameButton + "," + deleteButton + "," + redactButton)
}

func TestAnAppendOnlyServerOffersOnlyRenaming(t *testing.T) {
	t.Parallel()
	s, b := start(t, "--append-only")
	s.create(titled("Archived"))
	b.open("/c/1")
	b.see(renameButton, "")
	b.seeNone(deleteButton + "," + redactButton)
}
