package httpapi

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/internal/testenv"
)

type subscriber struct {
	t     *testing.T
	lines *bufio.Scanner
}

func (s site) subscribe(query string) subscriber {
	s.t.Helper()
	ctx, cancel := context.WithTimeout(s.t.Context(), testenv.Patience)
	s.t.Cleanup(cancel)
	reply, err := http.DefaultClient.Do(must(http.NewRequestWithContext(ctx, http.MethodGet, s.URL+"/v1/events"+query, nil))) //nolint:bodyclose // cancel closes it
	if err != nil {
		s.t.Fatal(err)
	}
	events := subscriber{s.t, bufio.NewScanner(reply.Body)}
	events.lines.Buffer(nil, 1<<20)
	events.expect("connected", "{}")
	return events
}

// next returns an empty name at the end of the stream.
func (s subscriber) next() (name, data string) {
	for s.lines.Scan() {
		switch field, value, _ := strings.Cut(s.lines.Text(), ": "); {
		case field == "event":
			name = value
		case field == "data":
			data = value
		case field == "" && name != "" && s.lines.Err() == nil:
			return name, data
		}
	}
	if errors.Is(s.lines.Err(), context.DeadlineExceeded) {
		s.t.Fatal("the stream neither went on nor ended")
	}
	return "", ""
}

func (s subscriber) expect(name, want string) {
	s.t.Helper()
	got, data := s.next()
	if got != name {
		s.t.Fatalf("got the event %q %s, want %s", got, data, name)
	}
	response{t: s.t, what: name, body: []byte(data)}.has(want)
}

func TestEventsCrossFrontends(t *testing.T) {
	t.Parallel()
	bucket := t.TempDir()
	writer, reader := newSite(t, "--bucket", bucket), newSite(t, "--bucket", bucket)
	events := reader.subscribe("?chunks=1")
	plain := reader.subscribe("")

	writer.post("/v1/contexts", "")
	events.expect("context_created", `{"context_id":"1","session_id":"http","client_tag":"http","created_at":"…"}`)
	c := writer.dial("agent")
	events.expect("client_connected", `{"client_tag":"agent","session_id":"…"}`)
	id := must(c.Create(t.Context())).Context
	events.expect("context_created", `{"context_id":"2","client_tag":"agent"}`)
	must(c.Append(t.Context(), id, content(`{"30":{"2":"a\n\nevent: forged","3":["x"],"10":{"1":1,"2":"sub_agent","3":1}}}`)))
	events.expect("turn_appended", `{"context_id":"2","turn_id":"1","parent_turn_id":"0","depth":0,"declared_type_id":"t","declared_type_version":1}`)
	events.expect("context_metadata_updated", `{"context_id":"2","has_provenance":true,"title":"a\n\nevent: forged","labels":["x"]}`)
	events.expect("context_linked", `{"child_context_id":"2","parent_context_id":"1","root_context_id":"1","spawn_reason":"sub_agent"}`)
	reader.get("/v1/contexts?limit=1").has(`{"contexts":[{"is_live":true,"client_tag":"agent"}],"active_tags":["agent"]}`)
	reader.get("/v1/contexts/search?q=is_live=true").has(`{"contexts":[{"context_id":2}]}`)

	stream := must(c.OpenStream(t.Context(), id, "t"))
	must(stream.Write([]byte("hi")))
	for name, data := events.next(); !strings.Contains(data, `"data_base64":"aGk=","state":"more"`); name, data = events.next() {
		if name != "turn_chunk" {
			t.Fatalf("got the event %q %s, want a chunk", name, data)
		}
	}
	c.Close()
	for name, data := plain.next(); name != "client_disconnected" || !strings.Contains(data, `"contexts":["2"]`); name, data = plain.next() {
		if name == "" || name == "turn_chunk" {
			t.Fatalf("got the event %q %s before the client's departure", name, data)
		}
	}
	reader.get("/v1/contexts/2").has(`{"is_live":false}`)
	reader.get("/v1/contexts/99")
	plain.expect("error_occurred", `{"kind":"http","status_code":404,"path":"/v1/contexts/99"}`)
}

func TestEventsGoOnAcrossATakeover(t *testing.T) {
	t.Parallel()
	bucket := t.TempDir()
	sequencer := newSite(t, "--bucket", bucket)
	sequencer.post("/v1/contexts", "")
	writer, reader := newSite(t, "--bucket", bucket), newSite(t, "--bucket", bucket)
	events := reader.subscribe("")
	for turn := 1; turn <= 6; turn++ {
		if turn == 3 {
			sequencer.Kill()
		}
		testenv.Eventually(t, "an append", func() bool {
			body := turnBody(fmt.Sprintf(`1,"idempotency_key":"%d"`, turn))
			return writer.do(http.MethodPost, "/v1/contexts/1/append", body).status != http.StatusServiceUnavailable
		})
		events.expect("turn_appended", fmt.Sprintf(`{"turn_id":"%d"}`, turn))
		reader.get(fmt.Sprint("/v1/turns/", turn)).is(http.StatusOK)
	}
}

func TestASlowSubscriberIsCutOffAndNeverSkipped(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	c := s.dial("")
	id := must(c.Create(t.Context())).Context
	events := s.subscribe("?chunks=1")

	// Chunks are the quickest way to fill the sockets' buffers and then the queue.
	const written = 80
	for range written {
		stream := must(c.OpenStream(t.Context(), id, "t"))
		must(stream.Write(make([]byte, 1<<20)))
		must(stream.Commit(content("1")))
	}

	received := 0
	for name, data := events.next(); name != "" && name != "dropped"; name, data = events.next() {
		if name != "turn_appended" {
			continue
		}
		if received++; !strings.Contains(data, fmt.Sprintf(`"turn_id":"%d"`, received)) || received == written {
			t.Fatalf("the event of turn %d of %d is %s", received, written, data)
		}
	}
	if name, _ := events.next(); name != "" {
		t.Errorf("the stream went on with %s", name)
	}
}
