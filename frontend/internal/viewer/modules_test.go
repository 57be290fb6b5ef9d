package viewer_test

import (
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"github.com/cxstore/cxstore/frontend/internal/viewer"
)

// modules returns a tab that can import the viewer's modules, with no store behind it.
func modules(t *testing.T) *tab {
	t.Helper()
	server := httptest.NewServer(viewer.Handler())
	t.Cleanup(server.Close)
	b := newTab(t, server.URL)
	run(b, chromedp.Navigate(server.URL))
	return b
}

func TestMarkdown(t *testing.T) {
	t.Parallel()
	b := modules(t)
	for source, want := range map[string]string{
		"one\ntwo\r\n\r\nthree":          "<p>one\ntwo</p><p>three</p>",
		"# Plan\n#hashtag":               "<h3>Plan</h3><p>#hashtag</p>",
		"**a** *b* ***c*** ~~d~~ _e_":    "<p><strong>a</strong> <em>b</em> <strong><em>c</em></strong> <del>d</del> <em>e</em></p>",
		"**a *b* c**":                    "<p><strong>a <em>b</em> c</strong></p>",
		"*a **b** c*":                    "<p><em>a <strong>b</strong> c</em></p>",
		"snake_case_name, 2 * 3 * 4":     "<p>snake_case_name, 2 * 3 * 4</p>",
		`\*plain\* C:\dir`:               `<p>*plain* C:\dir</p>`,
		"´a *b*´ and ´´x´y´´":            "<p><code>a *b*</code> and <code>x`y</code></p>",
		"**´*p´ is nil**":                "<p><strong><code>*p</code> is nil</strong></p>",
		"> said\n> > twice\n\n---":       "<blockquote><p>said</p><blockquote><p>twice</p></blockquote></blockquote><hr>",
		"- a\n  - b\n- [x] c":            "<ul><li><p>a</p><ul><li><p>b</p></li></ul></li><li><p>☑ c</p></li></ul>",
		"Steps:\n3. a\n\n4. b\n\nDone":   `<p>Steps:</p><ol start="3"><li><p>a</p></li><li><p>b</p></li></ol><p>Done</p>`,
		"1. a\n   ´´´\n   x\n   ´´´":     `<ol start="1"><li><p>a</p><div><pre><code>x</code></pre></div></li></ol>`,
		"´´´go\nif x { // *y*\n´´´\nz":   "<div><pre><code><span>if</span> x { <span>// *y*</span></code></pre></div><p>z</p>",
		"´´´´\n´´´\nnever closed":        "<div><pre><code>```\nnever closed</code></pre></div>",
		"a | b\n--|--:\n1 \\| 2 | ´3´":   "<div><table><thead><tr><th>a</th><th>b</th></tr></thead><tbody><tr><td>1 | 2</td><td><code>3</code></td></tr></tbody></table></div>",
		"[a](https://h.test/x_(y)).":     `<p><a href="https://h.test/x_(y)">a</a>.</p>`,
		"(see https://h.test/a_b_c).":    `<p>(see <a href="https://h.test/a_b_c">https://h.test/a_b_c</a>).</p>`,
		"![logo](https://h.test/a.png)":  `<p><a href="https://h.test/a.png">Image: logo</a></p>`,
		"[a](JaVaScRiPt:alert(1))":       "<p>[a](JaVaScRiPt:alert(1))</p>",
		"[a](//h.test) [b](/v1/stats)":   "<p>[a](//h.test) [b](/v1/stats)</p>",
		"![a](data:image/svg+xml,x)":     "<p>![a](data:image/svg+xml,x)</p>",
		"<b onclick=x>bold</b> &amp; co": "<p>&lt;b onclick=x&gt;bold&lt;/b&gt; &amp;amp; co</p>",
	} {
		got := eval[string](b, script(`import('/static/content/markdown.js').then(({markdown}) => {
			const root = markdown(%s);
			root.querySelectorAll('.fence-bar').forEach(bar => bar.remove());
			for (const e of root.querySelectorAll('*')) ['class', 'title', 'target', 'rel'].forEach(name => e.removeAttribute(name));
			return root.innerHTML;
		})`, ticks(source)))
		if got != want {
			t.Errorf("%q:\n got %s\nwant %s", ticks(source), got, want)
		}
	}
}

// Such text overflows the stack of a careless parser, or keeps it busy for hours.
func TestMarkdownSurvivesRepetition(t *testing.T) {
	t.Parallel()
	b := modules(t)
	for _, unit := range []string{"> ", "- ", "[", "[a](", "[a](()", "![", "*a ", "**a *", "_a ", "´", "´´a ", "|", "a|b\n", "|-\n", " ", "~", "http://", "<http://", "\\"} {
		source := strings.Repeat(ticks(unit), 60_000/len(unit)) + " end"
		kept := eval[bool](b, script(`import('/static/content/markdown.js').then(({markdown}) => markdown(%s).textContent.includes('end'))`, source))
		if !kept {
			t.Errorf("the text after many %q is lost", unit)
		}
	}
}

func TestLongIntegersKeepTheirDigits(t *testing.T) {
	t.Parallel()
	const (
		text = `[18446744073709551615, -9007199254740993, 9007199254740991, 0.12345678901234566, 10000000000000000e1, "\",18446744073709551615"]`
		want = `["18446744073709551615","-9007199254740993",9007199254740991,0.12345678901234566,100000000000000000,"\",18446744073709551615"]`
	)
	if got := eval[string](modules(t), script(`import('/static/lib/json.js').then(json => JSON.stringify(json.parseJSON(%s)))`, text)); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestIndentingChangesOnlyWhiteSpace(t *testing.T) {
	t.Parallel()
	const (
		text = `{"b" : 1.0,"2":[ ],"1":[{ },"\\", "a\", [b]: "],"b":1e400}`
		want = `{
  "b": 1.0,
  "2": [],
  "1": [
    {},
    "\\",
    "a\", [b]: "
  ],
  "b": 1e400
}`
	)
	if got := eval[string](modules(t), script(`import('/static/lib/json.js').then(json => json.indentJSON(%s))`, text)); got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}
