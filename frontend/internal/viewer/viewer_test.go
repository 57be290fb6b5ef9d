package viewer_test

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/frontend/internal/viewer"
)

func TestHandler(t *testing.T) {
	for _, test := range []struct {
		method, path string
		status       int
		contentType  string
	}{
		{"GET", "/", 200, "text/html"},
		{"GET", "/c/1/t/2/files?path=a/b", 200, "text/html"},
		{"GET", "/static/app.js", 200, "text/javascript"},
		{"GET", "/static/css/base.css", 200, "text/css"},
		{"GET", "/static/logo.svg", 200, "image/svg+xml"},
		{"GET", "/static/lib/", 404, "text/plain"},
		{"GET", "/static/%2e%2e/viewer.go", 404, "text/plain"},
		{"GET", "/elsewhere", 404, "text/plain"},
		{"POST", "/", 405, "text/plain"},
	} {
		reply := httptest.NewRecorder()
		viewer.Handler().ServeHTTP(reply, httptest.NewRequest(test.method, test.path, nil))
		header := reply.Header()
		if reply.Code != test.status || !strings.HasPrefix(header.Get("Content-Type"), test.contentType) {
			t.Errorf("%s %s: got %d %s, want %d %s", test.method, test.path, reply.Code, header.Get("Content-Type"), test.status, test.contentType)
		}
		policy := header.Get("Content-Security-Policy")
		if !strings.HasPrefix(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") || header.Get("X-Content-Type-Options") != "nosniff" {
			t.Errorf("%s %s: the headers are not strict: %v", test.method, test.path, header)
		}
	}
}

func TestUnchangedFileIsNotSentAgain(t *testing.T) {
	fetch := func(path, etag string) *httptest.ResponseRecorder {
		request, reply := httptest.NewRequest(http.MethodGet, path, nil), httptest.NewRecorder()
		request.Header.Set("If-None-Match", etag)
		viewer.Handler().ServeHTTP(reply, request)
		return reply
	}
	etag := fetch("/static/app.js", "").Header().Get("ETag")
	if status := fetch("/static/app.js", etag).Code; status != http.StatusNotModified {
		t.Errorf("with its own ETag: got %d, want 304", status)
	}
	if status := fetch("/static/lib/api.js", etag).Code; status != http.StatusOK {
		t.Errorf("with another file's ETag: got %d, want 200", status)
	}
}
