package viewer_test

import (
	"bytes"
	"encoding/json"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/fstree"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/internal/testenv"
)

const itemType = "cxdb.ConversationItem"

// A store is a real server, and a client that writes to it.
type store struct {
	*testenv.Server
	t      *testing.T
	client *client.Client
}

// start returns an empty store, and a browser for it.
func start(t *testing.T, args ...string) (*store, *tab) {
	t.Helper()
	testenv.Need(t, "chromium")
	s := &store{Server: testenv.Serve(t, args...), t: t}
	s.connect("")
	return s, newTab(t, s.URL)
}

// connect replaces the client, so the contexts of the one before are no longer live.
func (s *store) connect(token string) {
	s.t.Helper()
	if s.client != nil {
		check(s.t, s.client.Close())
	}
	c, err := client.Dial(s.t.Context(), s.Addr, client.Options{Tag: "test-agent", Token: token})
	check(s.t, err)
	s.t.Cleanup(func() { c.Close() })
	s.client = c
}

// create returns the head of a new context with these turns.
func (s *store) create(turns ...client.Content) client.Head {
	s.t.Helper()
	return s.fork(0, turns...)
}

func (s *store) fork(base client.TurnID, turns ...client.Content) client.Head {
	s.t.Helper()
	head, err := s.client.Fork(s.t.Context(), base)
	check(s.t, err)
	return s.append(head, turns...)
}

// append adds turns after a head, and returns the new one.
func (s *store) append(head client.Head, turns ...client.Content) client.Head {
	s.t.Helper()
	for batch := range slices.Chunk(turns, 256) {
		heads, err := s.client.AppendBatch(s.t.Context(), head.Context, batch, client.WithParent(head.Turn))
		check(s.t, err)
		head = heads[len(heads)-1]
	}
	return head
}

// A folder's values are folders, or the contents of files.
type folder map[string]any

func (s *store) attach(turn client.TurnID, root folder) {
	s.t.Helper()
	check(s.t, s.client.AttachSnapshot(s.t.Context(), turn, client.Hash(s.upload("", root).Hash)))
}

func (s *store) upload(name string, content any) fstree.Entry {
	s.t.Helper()
	entry := fstree.Entry{Name: name, Mode: 0o644}
	var blob []byte
	switch content := content.(type) {
	case string:
		blob, entry.Size = []byte(content), uint64(len(content))
	case folder:
		var entries []fstree.Entry
		for _, child := range slices.Sorted(maps.Keys(content)) {
			entries = append(entries, s.upload(child, content[child]))
		}
		blob, entry.Kind, entry.Mode = fstree.Encode(entries), fstree.Directory, 0o755
	}
	hash, err := s.client.PutBlob(s.t.Context(), blob)
	check(s.t, err)
	entry.Hash = cas.Hash(hash)
	return entry
}

// publish stores a registry bundle.
func (s *store) publish(id string, bundle []byte) {
	s.t.Helper()
	s.send(http.MethodPut, "/v1/registry/bundles/"+id, bundle, http.StatusCreated)
}

// commit returns the heads that its steps leave. A step is an object, or JSON text that is sent as it is.
func (s *store) commit(steps ...any) []client.Head {
	s.t.Helper()
	texts := make([]string, len(steps))
	for i, step := range steps {
		text, isText := step.(string)
		if !isText {
			text = string(mustJSON(step))
		}
		texts[i] = text
	}
	var reply struct {
		Results []struct {
			Context client.ContextID `json:"context_id"`
			Turn    client.TurnID    `json:"head_turn_id"`
		}
	}
	check(s.t, json.Unmarshal(s.send(http.MethodPost, "/v1/commit", []byte(`{"steps": [`+strings.Join(texts, ",")+`]}`), http.StatusOK), &reply))
	heads := make([]client.Head, len(steps))
	for i, result := range reply.Results {
		heads[i] = client.Head{Context: result.Context, Turn: result.Turn}
	}
	return heads
}

// jsonTurns is a step that appends values to the context with this name.
func jsonTurns(name string, values ...string) string {
	const start = `{"type_id": "demo.JSON", "json": `
	return `{"context": ` + string(mustJSON("@"+name)) + `, "turns": [` + start + strings.Join(values, "}, "+start) + `}]}`
}

// set is a step that changes the fields of the context with this name.
func set(name string, fields object) object { return object{"context": "@" + name, "set": fields} }

func (s *store) send(method, path string, body []byte, wantStatus int) []byte {
	s.t.Helper()
	request, err := http.NewRequestWithContext(s.t.Context(), method, s.URL+path, bytes.NewReader(body))
	check(s.t, err)
	response, err := http.DefaultClient.Do(request)
	check(s.t, err)
	defer response.Body.Close()
	reply, err := io.ReadAll(response.Body)
	check(s.t, err)
	if response.StatusCode != wantStatus {
		s.t.Fatalf("%s %s: %s: %s", method, path, response.Status, reply)
	}
	return reply
}

// tags is a record of a payload: values by their field tags.
type tags map[int]any

type object = map[string]any

func content(typeID string, value any) client.Content {
	payload, err := msgpack.FromJSON(mustJSON(value))
	if err != nil {
		panic(err)
	}
	return client.Content{Type: typeID, TypeVersion: 1, Payload: payload}
}

func item(fields tags) client.Content {
	turn := content(itemType, fields)
	turn.TypeVersion = 3
	return turn
}

func user(text string) client.Content { return item(tags{1: "user_input", 10: tags{1: text}}) }

func assistant(turn tags) client.Content { return item(tags{1: "assistant_turn", 11: turn}) }

// opening is a user's turn that carries its context's metadata.
func opening(metadata tags, text string) client.Content {
	return item(tags{1: "user_input", 10: tags{1: text}, 30: metadata})
}

func titled(title string) client.Content { return opening(tags{2: title}, "Hello") }

func subAgent(parent client.ContextID, title string) client.Content {
	return opening(tags{2: title, 10: tags{1: parent, 2: "sub_agent"}}, "Hello")
}

// barChart is a PNG of 360 by 120 pixels.
func barChart() []byte {
	chart := image.NewRGBA(image.Rect(0, 0, 360, 120))
	draw.Draw(chart, chart.Bounds(), image.White, image.Point{}, draw.Src)
	ink := image.NewUniform(color.RGBA{R: 79, G: 86, B: 211, A: 255})
	for i, height := range []int{88, 96, 81, 92, 99, 34, 22, 19, 21, 18, 20} {
		draw.Draw(chart, image.Rect(18+30*i, 110-height, 40+30*i, 110), ink, image.Point{}, draw.Src)
	}
	var file bytes.Buffer
	if err := png.Encode(&file, chart); err != nil {
		panic(err)
	}
	return file.Bytes()
}

// ticks lets Go's raw strings hold Markdown: they write ´ for a backtick.
func ticks(text string) string { return strings.ReplaceAll(text, "´", "`") }
