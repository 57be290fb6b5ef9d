package httpapi

import (
	"bytes"
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"testing"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/testenv"
)

var shortGrace = []string{"CXSTORE_TEST_TUNING=grace=50ms"}

// newErasingSite also returns a function that runs cxstore purge on its bucket.
func newErasingSite(t *testing.T, args ...string) (_ site, purge func()) {
	t.Helper()
	bucket := t.TempDir()
	return site{testenv.Launch(t, shortGrace, append(args, "--bucket", bucket)...).Ready(), t}, func() {
		t.Helper()
		if err := testenv.Start(t, shortGrace, testenv.Binary(t), "purge", "--bucket", bucket).Wait(); err != nil {
			t.Fatal(err)
		}
	}
}

func TestRelativesOfAnErasedContext(t *testing.T) {
	t.Parallel()
	s, purge := newErasingSite(t)
	family(s)
	blob := fmt.Sprint("/v1/blobs/", lookUp(decode(t, s.get("/v1/turns/3").body))["content_hash_b3"])
	tag := s.get(blob).is(http.StatusOK).header.Get("ETag")
	s.delete("/v1/contexts/2").is(http.StatusNoContent)
	s.get("/v1/status").has(`{"erasure":{"deletions":1,"since":"…","due":"…"}}`)

	purge()
	checkFamilyWithoutParent(s)
	s.do(http.MethodGet, blob, "", "If-None-Match", tag).refused(http.StatusNotFound, "no such blob")
	s.get("/v1/status").has(`{"erasure":{"deletions":0}}`)
	s.get("/v1/stats").has(`{"turns":3}`)
	s.get("/v1/deletions").has(`{"deletions":[{"context_ids":[2]}]}`)
	if list := s.get("/v1/contexts?include_provenance=1").body; bytes.Contains(list, []byte("SECRET")) {
		t.Errorf("the fork still has its base's title: %s", list)
	}
}

func TestAPageOutlastsTheErasureOfItsPayloads(t *testing.T) {
	t.Parallel()
	s, purge := newErasingSite(t, "--cache-size", "0", "--reply-timeout", "10m")
	c := s.dial("")
	id := must(c.Create(t.Context())).Context
	// The first fills the window of reading ahead, and then the sockets' buffers.
	must(c.Append(t.Context(), id, client.Content{Type: "t", TypeVersion: 1, Payload: make([]byte, 17<<20)}))
	must(c.Append(t.Context(), id, client.Content{Type: "t", TypeVersion: 1, Payload: noise(300 << 10)}))
	reply, err := http.DefaultClient.Do(must(http.NewRequestWithContext(t.Context(), http.MethodGet, s.URL+"/v1/contexts/1/turns?view=raw&bytes_render=hex", nil)))
	if err != nil {
		t.Fatal(err)
	}
	defer reply.Body.Close()

	s.redact(2, "").is(http.StatusOK)
	purge()
	response{t: t, body: must(io.ReadAll(reply.Body))}.has(`{"turns":[{"bytes_hex":"…"},{"projection_error":{"message":` + quoted(errErased.Error()) + `}}]}`)
}

// noise does not compress, so it goes straight to an object of its own.
func noise(size int) []byte {
	data := make([]byte, size)
	rand.Read(data)
	return data
}

func TestExpiryIsToldAndRecorded(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	events := s.subscribe("")
	s.commit(`{"context":"@a","set":{"ttl_seconds":1}}`, `{"context":"@b","set":{"ttl_seconds":1}}`).is(http.StatusOK)
	for range 2 {
		events.expect("context_deleted", `{"context_id":"…","kind":"expire"}`, "context_created", "context_updated")
	}
	s.get("/v1/contexts").has(`{"contexts":[]}`)
	s.get("/v1/deletions?limit=1").has(`{"deletions":[{"kind":"expire","by":null}]}`)
}
