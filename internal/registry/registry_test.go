package registry

import (
	"bufio"
	"encoding/hex"
	"encoding/json"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/internal/msgpack"
)

const baseBundle = `{"registry_version":1,"bundle_id":"base","enums":{"Role":{"1":"user","2":"assistant"}},"types":{
	"Note":{"versions":{"1":{"fields":{
		"1":{"name":"role","type":"u8","enum":"Role"},
		"2":{"name":"text","type":"string","optional":true},
		"3":{"name":"at","type":"unix_ms","optional":true},
		"4":{"name":"image","type":"bytes","optional":true},
		"5":{"name":"count","type":"i64","optional":true},
		"6":{"name":"size","type":"u64","optional":true},
		"10":{"name":"replies","type":"array","items":{"ref":"Note"},"optional":true},
		"11":{"name":"quoted","type":"map","ref":"Note","optional":true}}}}}}}`

func with(r *Registry, body string) (*Registry, error) {
	bundle, err := ParseBundle([]byte(body))
	if err != nil {
		return nil, err
	}
	return r.With(bundle)
}

func base(t testing.TB) *Registry {
	t.Helper()
	r, err := with(new(Registry), baseBundle)
	if err != nil {
		t.Fatal(err)
	}
	return r
}

func noteBundle(versions string) string {
	return `{"registry_version":1,"bundle_id":"next","types":{"Extra":{"versions":{"1":{}}},"Note":{"versions":` + versions + `}}}`
}

func TestRefusedBundlesChangeNothing(t *testing.T) {
	r := base(t)
	for body, want := range map[string]string{
		noteBundle(`{"1":{"fields":{}}}`):                                           "already published with other fields",
		noteBundle(`{"2":{"fields":{"2":{"name":"text","type":"u64"}}}}`):           "tag 2 of Note is string and cannot become u64",
		noteBundle(`{"2":{"fields":{"1":{"name":"role","type":"u8"}}}}`):            "is u8 (enum Role)",
		noteBundle(`{"2":{"fields":{"9":{"name":"a","type":"u8","enum":"Gone"}}}}`): "no bundle defines",
		noteBundle(`{"2":{"fields":{"9":{"name":"a"}}}}`):                           "needs a name and a type",
		noteBundle(`{"v2":{}}`):                                                     "v2",

		`{"registry_version":1,"bundle_id":"next","enums":{"Role":{"1":"user"}}}`: "enum Role is already published",
		`{"registry_version":1,"bundle_id":"base"}`:                               "its own bundle_id",
		`{"bundle_id":"next"}`:   "registry_version",
		`{"registry_version":1}`: "bundle_id",
	} {
		if _, err := with(r, body); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want an error with %q", body, err, want)
		}
	}
	if r.Latest("Extra") != nil || r.Latest("Note").Number != 1 || r.Bundle("next") != nil {
		t.Error("a refused bundle left a trace")
	}
}

func TestEvolution(t *testing.T) {
	old := base(t)
	rendered := strings.NewReplacer(`"base"`, `"rendered"`, `{"fields"`, `{"renderer":{"esm_url":"builtin:X"},"fields"`).Replace(baseBundle)
	r, err := with(old, rendered)
	if err != nil {
		t.Fatal(err)
	}
	if r, err = with(r, noteBundle(`{"10":{"fields":{"2":{"name":"body","type":"string"}}},"9":{}}`)); err != nil {
		t.Fatal(err)
	}
	if first := r.Version("Note", 1); first.Renderer == nil || first.BundleID != "base" || r.Latest("Note").Number != 10 {
		t.Errorf("version 1 is %+v, and the latest is %d", first, r.Latest("Note").Number)
	}
	if old.Version("Note", 1).Renderer != nil || old.Latest("Note").Number != 1 {
		t.Error("the earlier registry changed")
	}
}

func encode(r *Registry, text string) ([]byte, error) {
	value, err := msgpack.ParseJSON([]byte(text))
	if err != nil {
		return nil, err
	}
	return r.Encode(r.Latest("Note"), value)
}

func TestEncode(t *testing.T) {
	r := base(t)
	for text, want := range map[string]string{
		`{"z":1,"99":2,"text":"a","role":"assistant"}`:   "84 0102 02a161 6302 a17a01",
		`{"1":"1","at":"1970-01-01T00:00:00.005Z"}`:      "82 0101 0305",
		`{"role":1,"size":"18446744073709551615"}`:       "82 0101 06cfffffffffffffffff",
		`{"role":1,"image":{"hex":"abcd"},"count":-1}`:   "83 0101 04c402abcd 05ff",
		`{"role":1,"image":[1,2],"text":null}`:           "83 0101 02c0 04c4020102",
		`{"role":1,"replies":[{"role":2}],"11":{"1":1}}`: "83 0101 0a91810102 0b810101",
	} {
		if got, err := encode(r, text); err != nil || hex.EncodeToString(got) != strings.ReplaceAll(want, " ", "") {
			t.Errorf("%s became %x, %v; want %s", text, got, err, want)
		}
	}
	for text, want := range map[string]string{
		`[]`:                        "expected an object of type Note",
		`{"role":1,"1":2}`:          "role is also given under its tag, 1",
		`{"role":"robot"}`:          `role: "robot" is neither`,
		`{"role":1,"text":5}`:       "text: expected a string",
		`{"role":1,"size":1.5}`:     "size: expected an integer",
		`{"role":1,"image":[256]}`:  "from 0 to 255",
		`{"role":1,"replies":[{}]}`: "replies: element 0: missing required field: role",
	} {
		if _, err := encode(r, text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want an error with %q", text, err, want)
		}
	}
}

// project returns the data and the unknown entries as a JSON array.
func project(t *testing.T, p Projector, style msgpack.Style, payload []byte) string {
	var text strings.Builder
	p.JSONWriter = &msgpack.JSONWriter{Out: bufio.NewWriter(&text), Style: style}
	p.Literal("[")
	p.Data(payload, p.Registry.Latest("Note"))
	p.Literal(",")
	p.Unknown(payload, p.Registry.Latest("Note"))
	p.Literal("]")
	if err := p.Out.Flush(); err != nil {
		t.Fatal(err)
	}
	return text.String()
}

func TestProject(t *testing.T) {
	for _, c := range []struct {
		projector     Projector
		style         msgpack.Style
		payload, want string
	}{
		{payload: `{"1":1,"3":1500,"9":true,"text":"by name"}`, want: `[{"role":"user","at":"1970-01-01T00:00:01.500+00:00","text":"by name"},{"9":true}]`},
		{payload: `{"1":7,"2":5,"3":18446744073709551615,"6":-1}`, want: `[{"role":7,"text":5,"at":18446744073709551615,"size":-1},{}]`},
		{payload: `{"10":[{"1":2,"9":0},null],"11":3}`, want: `[{"replies":[{"role":"assistant"},null],"quoted":3},{}]`},
		{
			Projector{Enums: EnumBoth, UnixTimes: true, NestedUnknown: true}, msgpack.Style{QuoteIntegers: true},
			`{"11":{"1":2,"3":5,"5":-3,"9":0}}`,
			`[{"quoted":{"role":{"label":"assistant","value":2},"at":5,"count":"-3","_unknown":{"9":"0"}}},{}]`,
		},
	} {
		payload, err := msgpack.FromJSON([]byte(c.payload))
		if err != nil {
			t.Fatal(err)
		}
		c.projector.Registry = base(t)
		if got := project(t, c.projector, c.style, payload); got != c.want {
			t.Errorf("%s became %s, want %s", c.payload, got, c.want)
		}
	}
}

func FuzzProject(f *testing.F) {
	r := base(f)
	f.Add([]byte("\x84\x01\x01\x03\xd3\x7f\x00\x00\x00\x00\x00\x00\x00\x0a\x91\x82\xa11\x02\x90\x01\x0b\x80"))
	f.Fuzz(func(t *testing.T, payload []byte) {
		if Projectable(payload, r.Latest("Note")) != nil {
			return
		}
		if text := project(t, Projector{Registry: r, NestedUnknown: true}, msgpack.Style{}, payload); !json.Valid([]byte(text)) {
			t.Fatalf("invalid JSON: %s", text)
		}
	})
}
