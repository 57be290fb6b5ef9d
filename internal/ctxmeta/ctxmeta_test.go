package ctxmeta

import (
	"strings"
	"testing"

	"github.com/cxstore/cxstore/internal/msgpack"
)

func encode(t *testing.T, text string) []byte {
	t.Helper()
	data, err := msgpack.FromJSON([]byte(text))
	if err != nil {
		t.Fatal(err)
	}
	return data
}

func TestEveryKindOfKey(t *testing.T) {
	for name, payload := range map[string][]byte{
		"tags":   encode(t, `{"1":[{"30":{}}],"30":{"10":{"1":7}}}`),
		"names":  encode(t, `{"context_metadata":{"provenance":{"parent_context_id":"7"}}}`),
		"digits": []byte("\x81\xa230\x81\xa210\x81\xa11\xcf\x00\x00\x00\x00\x00\x00\x00\x07"),
	} {
		var parent uint64
		allocations := testing.AllocsPerRun(1, func() { parent = Parent(Extract(payload)) })
		if parent != 7 || allocations != 0 {
			t.Errorf("%s: parent %d with %v allocations, want 7 with none", name, parent, allocations)
		}
	}
}

func TestPayloadsWithoutMetadata(t *testing.T) {
	for name, payload := range map[string][]byte{
		"empty":     nil,
		"text":      []byte("plain text"),
		"null":      encode(t, `{"30":null}`),
		"not a map": encode(t, `{"30":"title"}`),
		"nested":    encode(t, `{"1":{"30":{"2":"title"}}}`),
		"cut short": []byte("\x81\x1e\x81\x02\xa5ti"),
	} {
		if got := Extract(payload); got != nil {
			t.Errorf("%s: got %.20x, want nil", name, got)
		}
	}
}

func TestATitleOverTheLimitKeepsItsStart(t *testing.T) {
	got := Extract(encode(t, `{"30":{"2":"`+strings.Repeat("x", MaxSize)+`"}}`))
	if want := encode(t, `{"2":"`+strings.Repeat("x", MaxTitleLen)+`"}`); string(got) != string(want) {
		t.Errorf("got %d bytes, %.20x, want %d", len(got), got, len(want))
	}
}

func TestRootMovesWithARenumberedParent(t *testing.T) {
	metadata := encode(t, `{"10":{"1":5,"3":2}}`)
	for parent, want := range map[uint64]uint64{0: 2, 5: 2, 105: 102} {
		if got := Root(metadata, parent); got != want {
			t.Errorf("with parent %d the root is %d, want %d", parent, got, want)
		}
	}
}
