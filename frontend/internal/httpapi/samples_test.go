package httpapi

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/testenv"
)

// TestCXDBSamples replays exchanges recorded from CXDB.
func TestCXDBSamples(t *testing.T) {
	t.Parallel()
	samples := testenv.Shared(t, "cxdb-samples")
	read := func(name string) []byte { return must(os.ReadFile(filepath.Join(samples, name))) }
	args := []string{"--bucket", t.TempDir()}
	s := newSite(t, args...)
	s.do(http.MethodPut, "/v1/registry/bundles/x", string(read("data/registry/bundle_cxdb.conversation-item.v3.json"))).is(http.StatusCreated)
	writeSampleContent(s, read)

	replay(s, read("reads.jsonl"))
	s.Stop()
	s = newSite(t, args...) // now all comes from the bucket
	replay(s, read("reads.jsonl"))
	replay(s, read("writes.jsonl"))
}

// writeSampleContent repeats, as a client, the writes that CXDB's data folder records.
func writeSampleContent(s site, read func(name string) []byte) {
	ctx, c, le := s.t.Context(), s.dial(""), binary.LittleEndian
	blobs := map[cas.Hash][]byte{}
	for pack := read("data/blobs/blobs.pack"); len(pack) > 0; {
		end := 48 + le.Uint32(pack[12:])
		data := pack[48:end]
		if le.Uint16(pack[6:]) == 1 {
			data = must(cas.Inflate(data, int(le.Uint32(pack[8:])))).Bytes()
		}
		blobs[cas.Hash(must(c.PutBlob(ctx, data)))] = data
		pack = pack[end+4:]
	}
	turns := slices.Collect(slices.Chunk(read("data/turns/turns.log"), 80))
	var lastContext client.ContextID
	for record := range slices.Chunk(read("data/turns/heads.tbl"), 36) {
		id, head := client.ContextID(le.Uint64(record)), client.TurnID(le.Uint64(record[8:]))
		if id > lastContext {
			lastContext = must(c.Fork(ctx, head)).Context
		} else {
			turn := turns[head-1]
			item := client.Content{Type: "cxdb.ConversationItem", TypeVersion: 3, Payload: blobs[cas.Hash(turn[32:64])]}
			must(c.Append(ctx, id, item, client.WithParent(client.TurnID(le.Uint64(turn[8:])))))
		}
		time.Sleep(2 * time.Millisecond) // activity is timed to the millisecond
	}
	root := read("data/fs/roots.idx")
	if err := c.AttachSnapshot(ctx, client.TurnID(le.Uint64(root)), client.Hash(root[8:40])); err != nil {
		s.t.Fatal(err)
	}
	c.Close()
	testenv.Eventually(s.t, "the client to be gone", func() bool {
		return bytes.Contains(s.get("/v1/contexts").body, []byte(`"active_sessions":[]`))
	})
}

func replay(s site, recording []byte) {
	for line := range bytes.Lines(recording) {
		var sample struct {
			Method, Path      string
			Status            int
			Request, Response json.RawMessage
			RequestText       string `json:"request_text"`
			ResponseText      string `json:"response_text"`
		}
		if err := json.Unmarshal(line, &sample); err != nil {
			s.t.Fatal(err)
		}
		r := s.do(sample.Method, sample.Path, string(sample.Request)+sample.RequestText).is(sample.Status)
		if sample.Response != nil {
			want := loosen(decode(s.t, sample.Response), sample.Path == "/v1/metrics")
			r.has(string(must(json.Marshal(want))))
		} else if got := strings.TrimSpace(string(r.body)); got != strings.TrimSpace(sample.ResponseText) {
			s.t.Errorf("%s: got %q, want %q", r.what, got, sample.ResponseText)
		}
	}
}

// loosen leaves times and the wording of errors free, or else every figure. It
// also adds our own fields to CQL's.
func loosen(value any, figures bool) any {
	switch value := value.(type) {
	case members:
		for key := range value {
			value[key] = loosen(value[key], figures)
			if slices.Contains([]string{"created_at_unix_ms", "timestamp_ms", "elapsed_ms", "message"}, key) {
				value[key] = anything
			}
			if message, _ := value[key].(string); strings.Contains(message, "Valid fields: ") {
				value[key] = message + ", name, updated, attributes.KEY"
			}
		}
		return value
	case []any:
		for i := range value {
			value[i] = loosen(value[i], figures)
		}
	}
	if figures {
		return anything
	}
	return value
}
