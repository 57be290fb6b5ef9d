package httpapi

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/frontend/internal/activity"
	"github.com/cxstore/cxstore/frontend/internal/auth"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog"
)

// A localSite is the API over a store in this process.
type localSite struct {
	t       *testing.T
	store   *turnlog.Store
	handler http.Handler
}

func inFakeTime(t *testing.T, test func(*testing.T)) {
	t.Helper()
	// zstd makes channels on first use, and they must not belong to a bubble.
	blob := cas.NewBlob(make([]byte, 4096))
	if err := (&cas.Ref{Hash: blob.Hash(), Size: 4096}).Check(blob.Frame()); err != nil {
		t.Fatal(err)
	}
	synctest.Test(t, test)
}

func newLocalSite(t *testing.T, b bucket.Bucket) localSite {
	store := must(turnlog.Open(t.Context(), turnlog.DefaultConfig(b)))
	return localSite{t, store, New(Config{Store: store, Activity: activity.New()})}
}

func (s localSite) close() {
	if err := s.store.Close(s.t.Context()); err != nil {
		s.t.Error(err)
	}
}

func (s localSite) do(method, path, body string) response {
	recorder := httptest.NewRecorder()
	var noTokens *auth.Tokens
	ctx := auth.WithGrant(s.t.Context(), new(noTokens.Grant("")))
	s.handler.ServeHTTP(recorder, httptest.NewRequestWithContext(ctx, method, path, strings.NewReader(body)))
	return response{t: s.t, what: fmt.Sprintf("%s %.100s", method, path), status: recorder.Code, body: recorder.Body.Bytes()}
}

func (s localSite) commit(steps ...string) {
	s.t.Helper()
	s.do(http.MethodPost, "/v1/commit", `{"steps":[`+strings.Join(steps, ",")+`]}`).is(http.StatusOK)
}
