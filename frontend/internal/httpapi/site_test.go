package httpapi

import (
	"bytes"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/internal/testenv"
)

// A site is a real server process. Every exchange with it is also checked
// against the OpenAPI document.
type site struct {
	*testenv.Server
	t *testing.T
}

func newSite(t *testing.T, args ...string) site {
	t.Helper()
	return site{testenv.Serve(t, args...), t}
}

type response struct {
	t      *testing.T
	what   string
	status int
	header http.Header
	body   []byte
}

// do sends a request. headers alternates names and values.
func (s site) do(method, path, body string, headers ...string) response {
	s.t.Helper()
	request, err := http.NewRequestWithContext(s.t.Context(), method, s.URL+path, strings.NewReader(body))
	if err != nil {
		s.t.Fatal(err)
	}
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	reply, err := http.DefaultClient.Do(request)
	if err != nil {
		s.t.Fatal(err)
	}
	defer reply.Body.Close()
	r := response{t: s.t, what: fmt.Sprintf("%s %.100s %.100q", method, path, body), status: reply.StatusCode, header: reply.Header}
	if r.body, err = io.ReadAll(reply.Body); err != nil {
		s.t.Fatalf("%s: %v", r.what, err)
	}
	checkDocumented(request, r)
	return r
}

func (s site) get(path string) response {
	s.t.Helper()
	return s.do(http.MethodGet, path, "")
}

// post sends a write that must succeed.
func (s site) post(path, body string) response {
	s.t.Helper()
	return s.do(http.MethodPost, path, body).is(http.StatusCreated)
}

// add appends a turn of an unregistered type.
func (s site) add(context int, data string) response {
	s.t.Helper()
	return s.post(fmt.Sprintf("/v1/contexts/%d/append", context), turnBody(data))
}

func turnBody(data string) string { return `{"type_id":"t","type_version":1,"data":` + data + `}` }

func (s site) dial(tag string) *client.Client {
	s.t.Helper()
	c := must(client.Dial(s.t.Context(), s.Addr, client.Options{Tag: tag}))
	s.t.Cleanup(func() { c.Close() })
	return c
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func content(data string) client.Content {
	return client.Content{Type: "t", TypeVersion: 1, Payload: must(msgpack.FromJSON([]byte(data)))}
}

func (r response) is(status int) response {
	r.t.Helper()
	if r.status != status {
		r.t.Fatalf("%s: status %d, want %d: %.300s", r.what, r.status, status, r.body)
	}
	return r
}

// has checks that the body holds want. Its objects may have further keys.
func (r response) has(want string) response {
	r.t.Helper()
	if difference := lacks("", decode(r.t, r.body), decode(r.t, []byte(want))); difference != "" {
		r.t.Errorf("%s: %s in %.600s", r.what, difference, r.body)
	}
	return r
}

// refused checks an error's status, and that its message names the cause.
func (r response) refused(status int, cause string) {
	r.t.Helper()
	var reply struct {
		Error struct {
			Code    int
			Message string
		}
	}
	if json.Unmarshal(r.body, &reply) != nil || r.status != status || reply.Error.Code != status || !strings.Contains(reply.Error.Message, cause) {
		r.t.Errorf("%s: got %d %.300s, want %d with %q", r.what, r.status, r.body, status, cause)
	}
}

func decode(t *testing.T, text []byte) (value any) {
	t.Helper()
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if err := decoder.Decode(&value); err != nil || decoder.More() {
		t.Fatalf("not one JSON value (%v): %.300s", err, text)
	}
	return value
}

// anything, in an expected value, matches every value that is present.
const anything = "…"

// lacks describes the first part of want that got does not have.
func lacks(path string, got, want any) string {
	switch want := want.(type) {
	case map[string]any:
		object, ok := got.(map[string]any)
		if !ok {
			return fmt.Sprintf("%s is %v, want an object", path, got)
		}
		for key := range want {
			if _, ok := object[key]; !ok {
				return path + "." + key + " is missing"
			}
			if difference := lacks(path+"."+key, object[key], want[key]); difference != "" {
				return difference
			}
		}
	case []any:
		array, ok := got.([]any)
		if !ok || len(array) != len(want) {
			return fmt.Sprintf("%s does not have %d elements", path, len(want))
		}
		for i := range want {
			if difference := lacks(fmt.Sprintf("%s[%d]", path, i), array[i], want[i]); difference != "" {
				return difference
			}
		}
	default:
		if got != want && want != anything {
			return fmt.Sprintf("%s is %#v, want %#v", path, got, want)
		}
	}
	return ""
}
