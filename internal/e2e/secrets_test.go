//go:build unix

package e2e

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/fstree"
	"github.com/cxstore/cxstore/internal/testenv"
)

// neverStored is the hiding place of what the bucket has only as a hash.
const neverStored = "-"

// A scene is a store with secrets in one context, and others that share its data.
type scene struct {
	store
	// hidden has the prefix under which each secret should be found.
	hidden                 map[string]string
	victim, fork, stranger client.ContextID
	opening                client.TurnID
	discarded, redacted    client.TurnID
}

var (
	openingPayload = small("the turn that a fork holds")
	sharedPayloads = []string{small("packed for two"), small("loose for two"), large("large for two")}
)

// These payloads compress, so that no object shows their text as it is.
func small(text string) string {
	return strings.Repeat("0123456789abcdef ", 20) + text + strings.Repeat(" fedcba", 50)
}
func large(text string) string { return text + hex.EncodeToString(buckettest.Noise(300<<10)) }

// secret returns the marker for a place, and notes where to look for it.
func (s *scene) secret(place, prefix string) string {
	marker := "secret-" + hex.EncodeToString([]byte(place))
	s.hidden[marker] = prefix
	return marker
}

func placeOf(marker string) []byte {
	place, _ := hex.DecodeString(strings.TrimPrefix(marker, "secret-"))
	return place
}

// setScene has writer's program write what it can, and upgrades the store if need be.
// It returns the server that wrote last, with those writes only in its log.
func setScene(t *testing.T, s, writer store, flags ...string) (*scene, *testenv.Server) {
	sc := &scene{store: s, hidden: map[string]string{}}
	sc.fillPacks(t, writer.serve(t, "--loose-limit", "0"))
	sc.fillLooseBlobs(t, writer.serve(t))
	s.run(t, "upgrade")

	server := s.serve(t)
	sc.describe(t, server, "earlier", "tables/")
	server.Stop()
	server = s.serve(t, flags...)
	sc.describe(t, server, "present", "log/")
	sc.fillLog(t, server)
	return sc, server
}

func (s *scene) fillPacks(t *testing.T, server *testenv.Server) {
	defer server.Stop()
	c := connect(t, server.Addr)
	s.victim, s.stranger = create(t, c), create(t, c)
	s.opening = say(t, c, s.victim, openingPayload)
	say(t, c, s.victim, small(s.secret("packed payload", "packs/")))
	say(t, c, s.victim, sharedPayloads[0])
	say(t, c, s.stranger, sharedPayloads[0])
}

func (s *scene) fillLooseBlobs(t *testing.T, server *testenv.Server) {
	defer server.Stop()
	c := connect(t, server.Addr)
	for _, payload := range sharedPayloads[1:] {
		say(t, c, s.victim, payload)
		say(t, c, s.stranger, payload)
	}
	keys := map[int]string{1: "tables/", 2: neverStored}[s.format(t)]
	say(t, c, s.victim, small(s.secret("small payload", "blobs/")), client.WithKey(s.secret("key of an append", keys)))
	say(t, c, s.victim, large(s.secret("large payload", "blobs/")))

	text := small(s.secret("file of a snapshot", "blobs/"))
	file := fstree.Entry{Name: s.secret("name of a file", "blobs/"), Size: uint64(len(text)), Hash: cas.Hash(must(c.PutBlob(t.Context(), []byte(text)))(t))}
	say(t, c, s.victim, "with a snapshot", client.WithSnapshot(must(c.PutBlob(t.Context(), fstree.Encode([]fstree.Entry{file})))(t)))
}

// describe gives the victim new fields, over any that it has.
func (s *scene) describe(t *testing.T, server *testenv.Server, when, prefix string) {
	request(t, http.MethodPost, server.URL+"/v1/commit", fmt.Appendf(nil,
		`{"idempotency_key":%q,"steps":[{"context":%d,"set":{"name":%q,"title":%q,"labels":[%q],"attributes":{"user":%q}}}]}`,
		s.secret(when+" key of a commit", neverStored), s.victim, s.secret(when+" name", prefix), s.secret(when+" title", prefix),
		s.secret(when+" label", prefix), s.secret(when+" attribute", prefix)))
}

func (s *scene) fillLog(t *testing.T, server *testenv.Server) {
	c := connect(t, server.Addr)
	s.fork = must(c.Fork(t.Context(), s.opening))(t).Context // which copies the title, label and attribute
	say(t, c, s.fork, "the fork's own")
	say(t, c, s.victim, small(s.secret("payload in the log", "log/")))
	s.redacted = say(t, c, s.stranger, small(s.secret("redacted payload", "log/")))
	s.discarded = say(t, c, s.stranger, small(s.secret("discarded payload", "log/")))

	// A key that was used for other steps is noticed only after the upload.
	refused := fmt.Appendf(nil, `{"idempotency_key":%q,"steps":[{"turns":[{"type_id":"t","json":%q}]}]}`,
		s.secret("present key of a commit", neverStored), large(s.secret("refused write", "blobs/")))
	wantStatus(t, http.MethodPost, server.URL+"/v1/commit", refused, http.StatusConflict)

	if !driver.IsURL(s.url) {
		if err := os.WriteFile(filepath.Join(s.url, ".tmp", "crashed"), []byte(s.secret("crashed write", ".tmp/")), 0o600); err != nil {
			t.Fatal(err)
		}
	}
}

// deleteSecrets makes three deletions.
func (s *scene) deleteSecrets(t *testing.T, server *testenv.Server) {
	request(t, http.MethodDelete, fmt.Sprintf("%s/v1/contexts/%d", server.URL, s.victim), nil)
	request(t, http.MethodPost, server.URL+"/v1/commit", fmt.Appendf(nil, `{"steps":[{"context":%d,"head":%d,"discard":true}]}`, s.stranger, s.redacted))
	request(t, http.MethodPost, fmt.Sprintf("%s/v1/turns/%d/redact", server.URL, s.redacted),
		fmt.Appendf(nil, `{"replacement":{"type_id":%q,"json":"withheld"}}`, turnType))
}

// wantSecretsFound shows that a search that finds none means something.
func (s *scene) wantSecretsFound(t *testing.T) {
	t.Helper()
	d := s.dump(t)
	for marker, prefix := range s.hidden {
		if prefix != neverStored && len(d.holders(prefix, marker)) == 0 {
			t.Errorf("the search misses the %s under %s; it finds it in %q", placeOf(marker), prefix, d.holders("", marker))
		}
	}
}

func (s *scene) wantSecretsGone(t *testing.T) {
	t.Helper()
	d := s.dump(t)
	for marker := range s.hidden {
		if keys := d.holders("", marker); len(keys) > 0 {
			t.Errorf("the %s is still in %q", placeOf(marker), keys)
		}
	}
}

// wantOthersWhole checks a store whose secrets have been deleted.
func (s *scene) wantOthersWhole(t *testing.T, server *testenv.Server) {
	t.Helper()
	c := connect(t, server.Addr)
	wantPayloads(t, c, s.fork, openingPayload, "the fork's own")
	wantPayloads(t, c, s.stranger, append(slices.Clone(sharedPayloads), `"withheld"`)...)
	wantStatus(t, http.MethodGet, fmt.Sprintf("%s/v1/contexts/%d", server.URL, s.victim), nil, http.StatusNotFound)
	wantStatus(t, http.MethodGet, fmt.Sprintf("%s/v1/turns/%d", server.URL, s.discarded), nil, http.StatusNotFound)
	s.run(t, "verify")
}

func wantStatus(t *testing.T, method, url string, body []byte, want int) {
	t.Helper()
	response, err := http.DefaultClient.Do(must(http.NewRequestWithContext(t.Context(), method, url, bytes.NewReader(body)))(t))
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if response.StatusCode != want {
		t.Errorf("%s %s gives %s; want %d", method, url, response.Status, want)
	}
}
