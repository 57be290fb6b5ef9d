package httpapi

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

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

// expect checks the next event, passing over those whose names start with one of ignored.
func (s subscriber) expect(name, want string, ignored ...string) {
	s.t.Helper()
	got, data := s.next()
	for got != name && slices.ContainsFunc(ignored, func(prefix string) bool { return strings.HasPrefix(got, prefix) }) {
		got, data = s.next()
	}
	if got != name {
		s.t.Fatalf("got the event %q %s, want %s", got, data, name)
	}
	response{t: s.t, what: name, body: []byte(data)}.has(want)
}

// Only the log's events keep their order between frontends. When one stalls and
// they link up anew, clients seem to leave and come back, and chunks are lost.
func TestEventsCrossFrontends(t *testing.T) {
	t.Parallel()
	bucket := t.TempDir()
	writer, reader := newSite(t, "--bucket", bucket), newSite(t, "--bucket", bucket)
	events, plain, local := reader.subscribe("?chunks=1"), reader.subscribe(""), writer.subscribe("")
	const presence, chunk = "client_", "turn_chunk"
	logged := []string{"context_", "turn_appended"}
	await := func(path, text string) {
		t.Helper()
		testenv.Eventually(t, path+" to show "+text, func() bool { return bytes.Contains(reader.get(path).body, []byte(text)) })
	}

	writer.post("/v1/contexts", "")
	events.expect("context_created", `{"context_id":"1","session_id":"http","client_tag":"http","created_at":"…"}`)
	c := writer.dial("agent")
	events.expect("client_connected", `{"client_tag":"agent","session_id":"…"}`)
	id := must(c.Create(t.Context())).Context
	events.expect("context_created", `{"context_id":"2","client_tag":"agent"}`, presence)
	must(c.Append(t.Context(), id, content(`{"30":{"2":"a\n\nevent: forged","3":["x"],"10":{"1":1,"2":"sub_agent","3":1}}}`)))
	events.expect("turn_appended", `{"context_id":"2","turn_id":"1","parent_turn_id":"0","depth":0,"declared_type_id":"t","declared_type_version":1}`, presence)
	events.expect("context_metadata_updated", `{"context_id":"2","has_provenance":true,"title":"a\n\nevent: forged","labels":["x"]}`)
	events.expect("context_linked", `{"child_context_id":"2","parent_context_id":"1","root_context_id":"1","spawn_reason":"sub_agent"}`)
	await("/v1/contexts/2", `"is_live":true`)
	await("/v1/contexts?limit=1", `"active_tags":["agent"]`)
	await("/v1/contexts/search?q=is_live=true", `"context_id":2`)

	ctx, hush := context.WithCancel(t.Context())
	stream := must(c.OpenStream(ctx, id, "t"))
	var talking sync.WaitGroup
	t.Cleanup(talking.Wait)
	talking.Go(func() {
		for err := error(nil); err == nil; time.Sleep(10 * time.Millisecond) {
			_, err = stream.Write([]byte("hi"))
		}
	})
	events.expect(chunk, `{"context_id":"2","data_base64":"aGk=","state":"more"}`, presence)
	hush()
	talking.Wait()

	c.Close()
	local.expect("client_disconnected", `{"client_tag":"agent","contexts":["2"]}`, append(logged, presence)...)
	events.expect("client_disconnected", `{"client_tag":"agent"}`, presence, chunk)
	await("/v1/contexts/2", `"is_live":false`)
	reader.get("/v1/contexts/99")
	plain.expect("error_occurred", `{"kind":"http","status_code":404,"path":"/v1/contexts/99"}`, append(logged, presence)...)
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

func TestEventsTellOfEachChangeInACommit(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	events := s.subscribe("")
	s.commit(say("a\n\nevent: forged", "1"), `{"context":1,"head":0,"turns":[{"type_id":"t","json":2}],"set":{"title":"T","attributes":{"k":"\n"}}}`).is(http.StatusOK)
	events.expect("context_created", `{"context_id":"1","name":"a\n\nevent: forged"}`)
	events.expect("turn_appended", `{"turn_id":"1"}`)
	events.expect("head_moved", `{"context_id":"1","head_turn_id":"0","head_depth":0}`)
	events.expect("turn_appended", `{"turn_id":"2","parent_turn_id":"0","depth":0}`)
	events.expect("context_updated", `{"context_id":"1","version":2,"title":"T","attributes":{"k":"\n"}}`)
	events.expect("context_metadata_updated", `{"context_id":"1","title":"T"}`)
}
