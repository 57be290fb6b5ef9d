package viewer_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

// canary returns the address of a server that no page may reach.
func canary(t *testing.T) string {
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		t.Errorf("the browser fetched %s from another server", r.URL)
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func TestUsersTextStaysText(t *testing.T) {
	t.Parallel()
	outside := canary(t)
	s, b := start(t)
	markup := `"><img id=planted src=` + outside + ` onerror=planted=1><script>planted=1</script>`
	drawing := `<svg xmlns="http://www.w3.org/2000/svg" onload="planted=1"><script>planted=1</script></svg>`
	fileName := `<img id=planted src=x onerror=planted=1>.html`
	s.publish("themed", mustJSON(object{"registry_version": 1, "bundle_id": "themed", "types": object{"demo.Themed": object{"versions": object{"1": object{
		"fields":   object{"1": object{"name": markup, "type": "string"}},
		"renderer": object{"esm_url": outside + "/renderer.js"},
	}}}}}))
	head := s.create(
		opening(tags{1: markup, 2: markup, 3: []string{markup}, 10: tags{20: markup, 40: markup}}, markup),
		user(strings.Join([]string{
			"[run](javascript:planted=1)", "[page](data:text/html,planted)", "![pixel](" + outside + "/pixel.png)",
			"![drawing](data:image/png;base64," + base64.StdEncoding.EncodeToString([]byte(drawing)) + ")",
			"[quoted](" + outside + `/"onmouseover="planted=1)`, "```" + markup, markup, "```",
		}, "\n")),
		assistant(tags{1: markup, 3: markup, 5: markup, 4: tags{7: markup}, 2: []tags{{2: markup, 3: markup, 4: markup, 8: tags{1: markup}}}}),
		content(markup, object{markup: markup, "__proto__": object{"role": "user"}}),
		content("demo.Themed", tags{1: "drawn by the viewer"}),
	)
	s.attach(head.Turn, folder{fileName: markup, "drawing.svg": drawing})
	s.create(subAgent(head.Context, markup))

	staysText := func(selector, text string) {
		t.Helper()
		b.see(selector, text)
		for _, found := range eval[[]string](b, script(`[
			...$$('#planted, main :is(img, script, iframe, object, [onerror], [onload], [onmouseover])'),
			...$$('a').filter(link => link.protocol !== 'http:'),
			...(window.planted ? [document.body] : []),
		].map(e => e.outerHTML)`)) {
			t.Errorf("text became %.300s", found)
		}
	}
	b.open("/")
	staysText(".context-link", markup)
	b.click(".context-row .chip", "")
	b.seeCount(".context-link", 1)
	staysText(".context-tag", "<img id=planted")

	b.open("/c/%d", head.Context)
	b.click(".tool summary", "")
	staysText(".tool .code", markup)
	staysText(".details", markup)
	staysText(".markdown", "[run](javascript:planted=1)")
	staysText(".tree-row", markup+"drawn by the viewer")

	b.click(".tabs a", "Tree")
	staysText(".node", markup)
	b.click(".tabs a", "Files")
	b.click(".entry", fileName)
	staysText(".listing", markup)
	b.click(".entry", "drawing.svg")
	staysText(".listing", drawing)

	b.open("/c/%d/t/%d/files?path=%s", head.Context, head.Turn, "%3Cimg+id=planted%3E/x")
	staysText(".blank", "<img id=planted>")
	s.send(http.MethodGet, "/v1/%3Cimg%20id=planted%3E", nil, http.StatusNotFound)
	b.open("/status")
	staysText(".panel td", "<img id=planted>")
}

// The policy is the second line of defence, for a page that does put text where markup belongs.
func TestPolicyRefusesMarkupFromStrings(t *testing.T) {
	t.Parallel()
	b := modules(t)
	b.expectViolations.Store(true)
	for name, attempt := range map[string]string{
		"HTML":             `document.body.innerHTML = '<b>x</b>'`,
		"a trusted type":   `trustedTypes.createPolicy('default', {})`,
		"a request":        fmt.Sprintf(`await fetch(%q, {mode: 'no-cors'})`, canary(t)),
		"a foreign module": fmt.Sprintf(`await import(%q)`, canary(t)),
	} {
		if !eval[bool](b, `(async () => { `+attempt+` })().then(() => false, () => true)`) {
			t.Errorf("the policy allows %s", name)
		}
	}
}
