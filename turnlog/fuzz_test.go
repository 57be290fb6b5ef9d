package turnlog

import (
	"bytes"
	"encoding/binary"
	"reflect"
	"testing"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/codec"
)

var sampleWrites = []Write{
	CreateContext{Tag: "tag"},
	Append{Context: 1, Key: []byte("key"), Turns: []NewTurn{text("one"), text("two")}},
	Append{Context: 1, Parent: 1, Turns: []NewTurn{{Root: new(cas.Sum([]byte("one")))}}},
	AttachRoot{Turn: 9},
	PutBlob{cas.NewBlob([]byte("blob"))},
	PutBundle{ID: "bundle", Body: []byte("{}")},
	BeginImport{LastTurn: 1, LastContext: 1},
	ImportTurns{Turns: []Turn{{ID: 4, Context: 2, Payload: cas.Ref{Hash: cas.Sum([]byte("one"))}}}},
	ImportContexts{Contexts: []Context{{ID: 2, Head: 4, Metadata: []byte{0x80}}}},
}

// FuzzSegment also wraps its input as a body with a true checksum, since
// otherwise it would hardly get past that.
func FuzzSegment(f *testing.F) {
	b := new(bucket.Memory)
	s := open(f, b)
	for _, write := range sampleWrites {
		_, _ = s.Do(background, write) // refusals are in the log too
	}
	for _, key := range keysUnder(b, logPrefix) {
		data, _, _ := b.Get(background, key)
		f.Add(data)
		f.Add(codec.Encode(must(decodeSegment(data)).code))
	}
	f.Add(encodeSeal(address{1, 2}))

	f.Fuzz(func(t *testing.T, input []byte) {
		wrapped := binary.LittleEndian.AppendUint32(append(segmentFormat.AppendHeader(nil), input...), uint32(len(input)))
		for _, data := range [][]byte{input, codec.AppendChecksum(wrapped, segmentFormat.HeaderLen())} {
			_ = inspectSegment(data, func(Item) {})
			decoded, err := decodeSegment(data)
			if err != nil || decoded.Seal {
				continue
			}
			decoded.encode(nil)
			if again := must(decodeSegment(decoded.data)); !reflect.DeepEqual(again, decoded) {
				t.Fatalf("%+v came back as %+v", decoded, again)
			}
		}
	})
}

func FuzzRequest(f *testing.F) {
	s := open(f, new(bucket.Memory))
	must(s.Do(background, PutBlob{cas.NewBlob([]byte("one"))})) // an import's payloads must be stored
	session := s.NewSession()
	for _, write := range sampleWrites {
		f.Add(codec.Encode((&request{Seq: 1, Lane: 2, Operation: must(write.prepare(background, session))}).code))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second request
		if codec.Decode(data, first.code) != nil {
			return
		}
		encoded := codec.Encode(first.code)
		if err := codec.Decode(encoded, second.code); err != nil || !bytes.Equal(codec.Encode(second.code), encoded) {
			t.Fatalf("%+v came back as %+v, %v", first, second, err)
		}
	})
}
