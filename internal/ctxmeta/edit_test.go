package ctxmeta

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/internal/msgpack"
)

func titleAndLabels(metadata msgpack.Record) (title string, labels []string) {
	text, _ := metadata.Text(Title)
	texts, _ := metadata.Texts(Labels)
	for label := range texts.All {
		labels = append(labels, string(label))
	}
	return string(text), labels
}

func TestAnEditReplacesOneEntryUnderAnyKey(t *testing.T) {
	rest := encode(t, `{"1":"tag","10":{"1":7},"99":[1]}`)
	for name, entries := range map[string][]byte{
		"tags":   encode(t, `{"2":"old","3":["old"]}`),
		"names":  encode(t, `{"title":"old","labels":["old"]}`),
		"digits": []byte("\x82\xa12\xa3old\xa13\x91\xa3old"),
		"twice":  encode(t, `{"2":"old","title":"older","3":["old"],"labels":["older"]}`),
	} {
		metadata := msgpack.NewRecord(slices.Concat(msgpack.Record(entries).Entries(), msgpack.Record(rest).Entries()))
		original := bytes.Clone(metadata)
		if title, labels := titleAndLabels(WithTitle(metadata, "new")); title != "new" || !slices.Equal(labels, []string{"old"}) {
			t.Errorf("%s: a new title gave %q and %q", name, title, labels)
		}
		if title, labels := titleAndLabels(WithLabels(metadata, []string{"a", ""})); title != "old" || !slices.Equal(labels, []string{"a", ""}) {
			t.Errorf("%s: new labels gave %q and %q", name, title, labels)
		}
		if got := WithLabels(WithTitle(metadata, ""), nil); !bytes.Equal(got, rest) || !bytes.Equal(metadata, original) {
			t.Errorf("%s: removing both left %x, and made %x of the original", name, got, metadata)
		}
	}
	if got := WithTitle(WithTitle(nil, "only"), ""); got != nil {
		t.Errorf("without its only entry, metadata is %x", got)
	}
}

func TestOverKeepsWhatTheLaterMetadataLacks(t *testing.T) {
	earlier := encode(t, `{"1":"tag","2":"earlier","3":["earlier"]}`)
	for later, want := range map[string]string{
		`{}`:                   "earlier earlier",
		`{"2":null}`:           "earlier earlier",
		`{"title":"later"}`:    "later earlier",
		`{"3":["later"]}`:      "earlier later",
		`{"2":"later","3":[]}`: "later ",
	} {
		got := Over(encode(t, later), earlier)
		if title, labels := titleAndLabels(got); title+" "+strings.Join(labels, ",") != want || len(Tag(got, "")) > 0 {
			t.Errorf("%s gave %q, %q and the tag %q, want %q", later, title, labels, Tag(got, ""), want)
		}
		if alone := Over(encode(t, later), nil); !bytes.Equal(alone, encode(t, later)) {
			t.Errorf("over nothing, %s became %x", later, alone)
		}
	}
}
