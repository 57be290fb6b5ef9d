package frontend_test

import (
	"bufio"
	"encoding/base64"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/frontend"
	"github.com/cxstore/cxstore/frontend/internal/httpapi"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
)

type need int

const (
	needsNothing need = iota
	needsRead
	needsWrite
	needsDelete
)

// tokens has the token that meets each need.
var tokens = [...]string{"", "reader-secret", "writer-secret"}

// wantRefusal returns 401, 403, or 0 for a request that is to be let in.
func wantRefusal(has, needs need) int {
	switch {
	case has >= needs:
		return 0
	case has == needsNothing:
		return http.StatusUnauthorized
	default:
		return http.StatusForbidden
	}
}

func refusalIn(status int) int {
	if status == http.StatusUnauthorized || status == http.StatusForbidden {
		return status
	}
	return 0
}

var messageNeeds = map[wire.Type]need{
	wire.TypeHello: needsRead, wire.TypePing: needsRead, wire.TypeStatus: needsRead,
	wire.TypeGetHead: needsRead, wire.TypeGetLast: needsRead, wire.TypeGetBefore: needsRead,
	wire.TypeGetRange: needsRead, wire.TypeGetBlob: needsRead,
	wire.TypeGetAfter: needsRead, wire.TypeGetContext: needsRead, wire.TypeList: needsRead,
	wire.TypeSubscribe: needsRead, wire.TypeUnsubscribe: needsRead,

	wire.TypeCreate: needsWrite, wire.TypeFork: needsWrite, wire.TypeAppendTurn: needsWrite,
	wire.TypeAttachFS: needsWrite, wire.TypePutBlob: needsWrite, wire.TypeBatch: needsWrite, wire.TypeStream: needsWrite,
	wire.TypeCommit: needsWrite, wire.TypeRedact: needsWrite, // and more, once its body is understood
}

// serveWithTokens runs the real binary with a file of those tokens.
func serveWithTokens(t *testing.T, args ...string) *testenv.Server {
	file := filepath.Join(t.TempDir(), "tokens")
	save(t, file, "read "+tokens[needsRead]+"\nwrite "+tokens[needsWrite]+"\n")
	return testenv.Serve(t, append(args, "--tokens", file)...)
}

func TestEveryMessageNeedsItsToken(t *testing.T) {
	// The connection without a token must last, however slow the machine.
	s := serveWithTokens(t, "--frame-timeout", testenv.Patience.String())
	for has, token := range tokens {
		c := dial(t, s.Addr)
		if token != "" {
			c.signIn(token)
		}
		// Types far beyond the last are tried, so a message that the table lacks shows itself.
		const types, burst = 1 << 12, 512
		for first := 0; first < types; first += burst {
			var requests [][]byte
			for kind := first; kind < first+burst; kind++ {
				body := wire.Raw(nil)
				if wire.Type(kind) == wire.TypeHello {
					body = wire.Hello{Version: 1, Tag: "app;token=" + token}.Encode(nil)
				}
				requests = append(requests, wire.AppendFrame(nil, wire.Header{Type: wire.Type(kind), ID: uint64(kind)}, body))
			}
			c.write(requests...)
			for range requests {
				f := c.next()
				kind, got := wire.Type(f.ID), f.refusal()
				needs, listed := messageNeeds[kind]
				if want := wantRefusal(need(has), max(needs, needsRead)); refusalIn(int(got.Status)) != want {
					t.Fatalf("%v with the token %q: got %+v, want %d", kind, token, got, want)
				}
				if token != "" && listed == strings.HasSuffix(got.Message, "is unknown") {
					t.Fatalf("%v: listed is %v, and the server says %+v", kind, listed, got)
				}
			}
		}
	}
}

var routeNeeds = map[string]need{
	"GET /healthz": needsNothing, "GET /health": needsNothing, "GET /readyz": needsNothing,

	"GET /": needsRead, "GET /c/1": needsRead, "GET /static/index.html": needsRead, "GET /metrics": needsRead,
	"GET /no/such/route": needsRead, "GET /healthz/../v1/stats": needsRead, "HEAD /v1/stats": needsRead,
	"GET /debug/pprof/": needsWrite, "POST /healthz": needsWrite,

	"DELETE /v1/contexts/{id}": needsDelete, "POST /v1/turns/{id}/redact": needsDelete, "GET /v1/deletions": needsDelete,

	"GET /v1/access":                                 needsRead,
	"GET /v1/contexts":                               needsRead,
	"GET /v1/contexts/search":                        needsRead,
	"GET /v1/contexts/{id}":                          needsRead,
	"GET /v1/contexts/{id}/provenance":               needsRead,
	"GET /v1/contexts/{id}/children":                 needsRead,
	"GET /v1/contexts/{id}/forks":                    needsRead,
	"GET /v1/contexts/{id}/turns":                    needsRead,
	"GET /v1/turns/{id}":                             needsRead,
	"GET /v1/turns/{id}/fs":                          needsRead,
	"GET /v1/turns/{id}/fs/{path...}":                needsRead,
	"GET /v1/blobs/{hash}":                           needsRead,
	"GET /v1/registry/bundles/{id...}":               needsRead,
	"GET /v1/registry/types":                         needsRead,
	"GET /v1/registry/types/{id}/versions/{version}": needsRead,
	"GET /v1/registry/renderers":                     needsRead,
	"GET /v1/events":                                 needsRead,
	"GET /v1/stats":                                  needsRead,
	"GET /v1/status":                                 needsRead,
	"GET /v1/metrics":                                needsRead,
	"GET /v1/errors":                                 needsRead,
	"GET /v1/openapi.json":                           needsRead,
	"POST /v1/contexts":                              needsWrite,
	"POST /v1/contexts/create":                       needsWrite,
	"POST /v1/contexts/fork":                         needsWrite,
	"POST /v1/contexts/{id}/turns":                   needsWrite,
	"POST /v1/contexts/{id}/append":                  needsWrite,
	"POST /v1/contexts/{id}/append-batch":            needsWrite,
	"POST /v1/commit":                                needsWrite,
	"PATCH /v1/contexts/{id}":                        needsWrite,
	"PUT /v1/registry/bundles/{id...}":               needsWrite,
}

func basic(token string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte("anyone:"+token))
}

func TestEveryRouteNeedsItsToken(t *testing.T) {
	for _, route := range httpapi.Routes() {
		if needs := routeNeeds[route.Method+" "+route.Pattern]; needs == needsNothing || needs != needsDelete && route.Writes != (needs == needsWrite) {
			t.Errorf("%+v is not in the table, or is there with another need", route)
		}
	}
	s, transport := serveWithTokens(t, "--pprof"), &http.Transport{DisableKeepAlives: true}
	wildcard := regexp.MustCompile(`\{.*?\}`)
	for route, needs := range routeNeeds {
		for header, has := range map[string]need{
			"Accept: */*": needsNothing, "Authorization: Bearer wrong": needsNothing, basic(""): needsNothing,
			"Authorization: Bearer reader-secret": needsRead, basic("reader-secret"): needsRead,
			"Authorization: bearer writer-secret": needsWrite, basic("writer-secret"): needsWrite,
		} {
			if got, _ := fetch(t, transport, s.URL, wildcard.ReplaceAllString(route, "1"), header); refusalIn(got.status) != wantRefusal(has, needs) {
				t.Errorf("%s with %q: got %d", route, header, got.status)
			}
		}
	}
	if got, _ := fetch(t, transport, s.URL, "GET /"); !strings.HasPrefix(got.Get("WWW-Authenticate"), "Basic ") {
		t.Errorf("a page load is challenged with %q", got.Values("WWW-Authenticate"))
	}
}

func TestWithdrawnTokenEndsWhatItBegan(t *testing.T) {
	file := filepath.Join(t.TempDir(), "tokens")
	save(t, file, "write old-secret\n")
	s := start(t, func(c *frontend.Config) { c.TokenFile = file })
	c, subscriber := s.dial().signIn("old-secret"), s.dial().signIn("old-secret")
	id := c.create()
	subscriber.send(wire.TypeSubscribe, 0, wire.Subscribe{})
	subscriber.wantEvents("from 0, live 0")
	browser := dial(t, strings.TrimPrefix(s.URL(), "http://"))
	browser.write([]byte("GET /v1/events HTTP/1.1\r\nHost: any\r\nAuthorization: Bearer old-secret\r\n\r\n"))
	events, err := http.ReadResponse(bufio.NewReader(browser), nil)
	if err != nil || events.StatusCode != http.StatusOK {
		t.Fatal(events, err)
	}
	defer events.Body.Close()

	save(t, file, "write new-secret\n")
	subscriber.wantEvents("error 401")
	if _, err := io.Copy(io.Discard, events.Body); os.IsTimeout(err) {
		t.Error("the event stream went on")
	}
	c.wantStatus(c.call(wire.TypeGetHead, 0, wire.ID(id)), 401)
	c.wantStatus(c.call(wire.TypeHello, 0, wire.Hello{Version: 1, Metadata: []byte(`{"token":"new-secret"}`)}), 0)
	c.head(id)
}

func save(t *testing.T, path, text string) {
	t.Helper()
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
}

func TestSecretsStayOutOfLogsAndPages(t *testing.T) {
	s := start(t, withTokens, func(c *frontend.Config) { c.TraceProtocol = true })
	c := s.dial()
	c.wantStatus(c.call(wire.TypeHello, 0, wire.Hello{Version: 1, Tag: "app;token=mistyped-secret"}), 401)
	m := turn(c.signIn("writer-secret").create(), []byte("payload-secret"))
	m.Key = []byte("key")
	c.append(m)
	m.NewTurn = content([]byte("other-secret"))
	c.append(m)
	m.Hash[0]++
	c.wantStatus(c.call(wire.TypeAppendTurn, 0, m), 409)
	s.http("GET /v1/stats?token=query-secret", "Authorization: Bearer mistyped-secret")

	shown := s.log.String()
	if !strings.Contains(shown, "type=APPEND_TURN") {
		t.Errorf("nothing was traced: %s", shown)
	}
	for _, path := range []string{"/metrics", "/v1/errors", "/v1/contexts", "/v1/status"} {
		_, page := s.http("GET "+path, basic("reader-secret"))
		shown += page
	}
	if leak := regexp.MustCompile(`.*-secret.*`).FindString(shown); leak != "" {
		t.Errorf("a secret is shown: %s", leak)
	}
}

func TestForeignPagesAreRefused(t *testing.T) {
	allow := func(c *frontend.Config) {
		c.AllowHosts, c.AllowOrigins = []string{"Store.Example"}, []string{"https://ui.example/"}
	}
	open, guarded := start(t, allow), start(t, allow, withTokens)
	const read, write = "GET /v1/contexts", "POST /v1/contexts"
	for _, test := range []struct {
		what, line string
		headers    string
		open       bool // let in without tokens
		guarded    bool // let in with a password that the browser remembers
	}{
		{"a script", write, "Accept: */*", true, true},
		{"the viewer", write, "Host: localhost:9010|Origin: http://localhost:9010|Sec-Fetch-Site: same-origin", true, true},
		{"a link", "GET /", "Sec-Fetch-Site: cross-site|Sec-Fetch-Dest: document", true, true},
		{"a development proxy", write, "Origin: http://localhost:3000|Sec-Fetch-Site: same-origin", true, true},
		{"the same with an old browser", write, "Origin: http://localhost:3000", true, false},
		{"an allowed origin", write, "Origin: https://ui.example|Sec-Fetch-Site: cross-site", true, true},
		{"an allowed name", read, "Host: store.example.:80", true, true},
		{"IPv6", read, "Host: [::1]:9010", true, true},
		{"a form", write, "Origin: https://other.example|Sec-Fetch-Site: cross-site|Sec-Fetch-Dest: document", false, false},
		{"a form over plain HTTP", write, "Origin: http://other.example", false, false},
		{"a sandboxed frame", write, "Origin: null", false, false},
		{"another port's page", write, "Origin: http://localhost:8000|Sec-Fetch-Site: same-site", false, false},
		{"a fetch", read, "Origin: https://other.example|Sec-Fetch-Site: cross-site", false, false},
		{"an image", read, "Sec-Fetch-Site: cross-site|Sec-Fetch-Dest: image", false, false},
		{"a rebound name", read, "Host: other.example:9010|Sec-Fetch-Site: same-origin", false, true},
		{"a lookalike name", read, "Host: localhost.other.example", false, true},
	} {
		headers := append(strings.Split(test.headers, "|"), basic("writer-secret"))
		for s, letIn := range map[*server]bool{open: test.open, guarded: test.guarded} {
			got, body := s.http(test.line, headers...)
			shared := got.Get("Access-Control-Allow-Origin") != ""
			if letIn != (got.status < 300) || !letIn && got.status != http.StatusForbidden || shared != (test.what == "an allowed origin") {
				t.Errorf("%s, tokens %v: got %d, shared %v: %.100s", test.what, s == guarded, got.status, shared, body)
			}
		}
	}
	for origin, want := range map[string]int{"https://ui.example": http.StatusNoContent, "https://other.example": http.StatusForbidden} {
		if got, _ := guarded.http("OPTIONS /v1/contexts", "Origin: "+origin); got.status != want {
			t.Errorf("a preflight from %s got %d", origin, got.status)
		}
	}
}
