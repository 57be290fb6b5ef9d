//go:build unix

package deploytest

import (
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cxstore/cxstore/internal/testenv"
)

// A gate stands before an S3 service as IAM would, and fails the test at any
// request that its role does not allow.
type gate struct {
	URL    string
	outage atomic.Bool
	// deniesErasure takes back for a while what allow_erasure gives.
	deniesErasure atomic.Bool

	mu      sync.Mutex
	deleted []string
}

// A role decides on one request. The key is empty in a listing.
type role func(r *http.Request, bucket, key string) bool

func newGate(t *testing.T, s3 testenv.S3, allows role) *gate {
	t.Helper()
	upstream, err := url.Parse(s3.Endpoint)
	check(t, err)
	proxy := httputil.NewSingleHostReverseProxy(upstream)
	proxy.ErrorHandler = func(w http.ResponseWriter, _ *http.Request, _ error) { w.WriteHeader(http.StatusBadGateway) }

	g := new(gate)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		bucket, key, _ := strings.Cut(r.URL.Path[1:], "/")
		switch {
		case g.outage.Load():
			w.WriteHeader(http.StatusServiceUnavailable)
		case g.deniesErasure.Load() && r.Method == http.MethodDelete && matchesAny(key, "blobs/*", "packs/*"):
			testenv.S3Error(http.StatusForbidden, "AccessDenied")(w)
		case !allows(r, bucket, key):
			t.Errorf("the role does not allow %s %s", r.Method, r.URL)
			w.WriteHeader(http.StatusForbidden)
		default:
			proxy.ServeHTTP(w, r)
			if r.Method == http.MethodDelete {
				g.mu.Lock()
				defer g.mu.Unlock()
				g.deleted = append(g.deleted, key)
			}
		}
	}))
	t.Cleanup(server.Close)
	g.URL = server.URL
	return g
}

func (g *gate) sawDelete(pattern string) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.ContainsFunc(g.deleted, func(key string) bool { return matchesAny(key, pattern) })
}

// matchesAny knows the patterns that the policies use: a key, or a prefix and "*".
func matchesAny(key string, patterns ...string) bool {
	return slices.ContainsFunc(patterns, func(pattern string) bool {
		prefix, wild := strings.CutSuffix(pattern, "*")
		return key == pattern || wild && strings.HasPrefix(key, prefix)
	})
}

// readsStore reports whether s3:GetObject or s3:ListBucket covers a request.
func readsStore(r *http.Request, key string) bool {
	return (r.Method == http.MethodGet || r.Method == http.MethodHead) && (key != "" || r.URL.Query().Has("list-type"))
}
