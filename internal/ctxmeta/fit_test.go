package ctxmeta

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/internal/msgpack"
)

func TestMetadataIsCutAndWarnedOfOnlyOverTheLimit(t *testing.T) {
	const framing = 5 // a map's header, a key and a string's header
	for size, cut := range map[int]bool{MaxSize: false, MaxSize + 1: true} {
		payload := encode(t, `{"30":{"2":"`+strings.Repeat("x", size-framing)+`"}}`)
		if got, warning := Extract(payload), Warning(payload); (len(got) != size) != cut || (warning != "") != cut || cut && !strings.Contains(warning, fmt.Sprint(size)) {
			t.Errorf("of %d bytes %d are kept, with the warning %q", size, len(got), warning)
		}
	}
	if warning := Warning(encode(t, `{"1":"`+strings.Repeat("x", MaxSize)+`","30":{"2":"short"}}`)); warning != "" {
		t.Errorf("a large payload with small metadata gave %q", warning)
	}
}

func TestWhatFitsOfLargeMetadata(t *testing.T) {
	huge, long := strings.Repeat("x", MaxSize), strings.Repeat("y", 2000)
	got := msgpack.Record(Extract(encode(t, fmt.Sprintf(
		`{"30":{"client_tag":"tag","2":"a%s","3":["first",%q,7,"last"],"10":{"1":5,"20":"user","40":%q,"60":{"PATH":%[2]q}},"99":"unknown"}}`,
		strings.Repeat("é", MaxTitleLen), huge, long))))
	title, labels := titleAndLabels(got)
	if title != "a"+strings.Repeat("é", MaxTitleLen/2-1) || !slices.Equal(labels, []string{"first", "last"}) {
		t.Errorf("the title has %d bytes, and the labels are %.20q", len(title), labels)
	}
	provenance := got.Record(Provenance)
	user, _ := provenance.Text(OnBehalfOf)
	service, _ := provenance.Text(ServiceName)
	if string(Tag(got, "")) != "tag" || Parent(got) != 5 || string(user) != "user" || string(service) != long || provenance.Record(Environment) != nil {
		t.Errorf("the tag is %q, and the provenance %.60q", Tag(got, ""), provenance)
	}
}

// crowded has each entry of a provenance as long as a short one can be, and too many labels.
func crowded() []byte {
	short := msgpack.AppendString(nil, strings.Repeat("s", shortLen-3))
	var provenance []msgpack.Entry
	for _, key := range ProvenanceKeys {
		provenance = append(provenance, entry(key, short))
	}
	labels := encodeTexts(slices.Repeat([]string{strings.Repeat("l", 256)}, 1000))
	return msgpack.NewRecord([]msgpack.Entry{entry(ClientTag, short), entry(Labels, labels), entry(Provenance, msgpack.NewRecord(provenance))})
}

func TestLabelsGiveWayToTheProvenance(t *testing.T) {
	metadata := crowded()
	got := msgpack.Record(fit(metadata))
	if _, labels := titleAndLabels(got); len(got) > MaxSize || len(got) < MaxSize-1024 || len(labels) == 0 {
		t.Errorf("%d bytes are kept, with %d labels", len(got), len(labels))
	}
	if !bytes.Equal(got.Record(Provenance), msgpack.Record(metadata).Record(Provenance)) {
		t.Error("the provenance has changed")
	}
}

func TestATitleAndLabelsAtTheirLimitsAlwaysFit(t *testing.T) {
	title, labels := strings.Repeat("t", MaxTitleLen), slices.Repeat([]string{strings.Repeat("l", MaxLabelBytes/MaxLabels)}, MaxLabels)
	full, unlabelled := fit(crowded()), WithLabels(fit(crowded()), nil)
	bulky := with(unlabelled, msgpack.Key{Tag: 99}, msgpack.AppendString(nil, strings.Repeat("x", MaxSize-len(unlabelled)-4)))
	for name, got := range map[string][]byte{
		"title first":  WithLabels(WithTitle(full, title), labels),
		"labels first": WithTitle(WithLabels(bulky, labels), title),
		"set earlier":  Over(bulky, WithLabels(WithTitle(nil, title), labels)),
	} {
		if gotTitle, gotLabels := titleAndLabels(got); len(got) > MaxSize || gotTitle != title || !slices.Equal(gotLabels, labels) {
			t.Errorf("%s: %d bytes hold a title of %d, and %d labels", name, len(got), len(gotTitle), len(gotLabels))
		}
	}
}
