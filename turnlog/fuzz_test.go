package turnlog

import (
	"bytes"
	"encoding/binary"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
)

var sampleWrites = []Write{
	CreateContext{Tag: "tag"},
	Append{Context: 1, Key: []byte("key"), Turns: []NewTurn{text("one"), text("two")}},
	Append{Context: 1, Parent: 1, Turns: []NewTurn{{Root: new(cas.Sum([]byte("one")))}}},
	AttachRoot{Turn: 9},
	PutBlob{Blob: cas.NewBlob([]byte("blob"))},
	PutBundle{ID: "bundle", Body: []byte("{}")},
	BeginImport{LastTurn: 1, LastContext: 1},
	ImportTurns{Turns: []Turn{{ID: 4, Context: 2, Payload: cas.Ref{Hash: cas.Sum([]byte("one"))}}}},
	ImportContexts{Contexts: []Context{{ID: 2, Head: 4, Metadata: []byte{0x80}}}},
	Append{Name: "name", Tag: "tag", Turns: []NewTurn{text("three")}},
	Commit{Key: []byte("key"), Steps: []Step{
		{Name: "name", Head: new(TurnID(1)), Turns: []NewTurn{{Time: time.Unix(1e9, 0)}}},
		{Set: Change{Name: new("other"), Title: new("title"), Labels: &[]string{"label"}, Attributes: []byte(`{"a":1}`), Unlisted: new(true)}},
	}},
	Commit{Steps: []Step{{Context: 1, IfVersion: new(uint64(0))}}},
}

// FuzzSegment also wraps its input as a body with a true checksum, since
// otherwise it would hardly get past that.
func FuzzSegment(f *testing.F) {
	const header, trailerLen = "CXSG\x01", 8
	b := new(bucket.Memory)
	s := open(f, b)
	for _, write := range sampleWrites {
		_, _ = s.Do(background, write) // refusals are in the log too
	}
	for _, key := range keysUnder(b, format.LogPrefix) {
		data, _, _ := b.Get(background, key)
		f.Add(data)
		bare := must(format.DecodeSegment(data))
		bare.Encode(nil)
		f.Add(bare.Data[len(header) : len(bare.Data)-trailerLen])
	}
	f.Add(format.EncodeSeal(format.Address{Epoch: 1, Slot: 2}))

	f.Fuzz(func(t *testing.T, input []byte) {
		wrapped := binary.LittleEndian.AppendUint32(append([]byte(header), input...), uint32(len(input)))
		for _, data := range [][]byte{input, codec.AppendChecksum(wrapped, len(header))} {
			_ = inspectSegment(data, func(Item) {})
			decoded, err := format.DecodeSegment(data)
			if err != nil || decoded.Seal {
				continue
			}
			decoded.Encode(nil)
			if again := must(format.DecodeSegment(decoded.Data)); !reflect.DeepEqual(again, decoded) {
				t.Fatalf("%+v came back as %+v", decoded, again)
			}
		}
	})
}

func FuzzRequest(f *testing.F) {
	s := open(f, new(bucket.Memory))
	must(s.Do(background, PutBlob{Blob: cas.NewBlob([]byte("one"))})) // an import's payloads must be stored
	for _, write := range sampleWrites {
		f.Add((&rules.Request{Seq: 1, Lane: 2, Operation: must(s.preparer.Prepare(background, write, 2, nil))}).Encode())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		first, err := rules.DecodeRequest(data)
		if err != nil {
			return
		}
		if refusal := decideAlone(s, first.Operation, nil).Refusal; refusal != nil && strings.Contains(refusal.Error(), "cannot read this write") {
			return
		}
		encoded := first.Encode()
		if second, err := rules.DecodeRequest(encoded); err != nil || !bytes.Equal(second.Encode(), encoded) {
			t.Fatalf("%+v came back as %+v, %v", first, second, err)
		}
	})
}
