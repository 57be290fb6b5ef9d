package archivetest

import (
	"fmt"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/internal/fstree"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/turnlog"
)

// The places of some blobs in Sample. Turn n's payload is at n-1.
const (
	SampleFile   = 7 // src/main.go of the snapshot
	SampleFolder = 8 // src
	SampleRoot   = 9
	SampleStray  = 10 // which nothing names
)

// Sample returns a little of everything. The fixtures of format version 1 hold it.
//
//	context 1   1 ─ 2 ─ 3 ─ 5     turn 2 has a snapshot
//	            │       └─ 4      on no chain
//	context 2   └─ 6              a fork, with context 1's metadata
//	context 3   7                 a child of context 1
//	context 4                     empty, with a tag that is not UTF-8
func Sample() *Content {
	at := func(second int) time.Time { return time.Date(2026, 3, 1, 12, 0, second, 250e6, time.UTC) }
	c := &Content{Bundles: [][]byte{Bundle("sample.v1", "string")}}
	payloads := [][]byte{
		Payload("Why does the build fail?", "Fix the build", 0), Payload("I will look.", "", 0), {},
		Payload("A dead end.", "", 0), []byte("not msgpack"), Payload("Another way.", "", 0), Payload("Review it.", "Review", 1),
	}
	for i, place := range []struct{ parent, context, depth int }{{0, 1, 0}, {1, 1, 1}, {2, 1, 2}, {3, 1, 3}, {3, 1, 3}, {1, 2, 1}, {0, 3, 0}} {
		blob := cas.NewBlob(payloads[i])
		c.Blobs = append(c.Blobs, blob)
		c.Turns = append(c.Turns, archive.Turn{
			ID: turnlog.TurnID(i + 1), Parent: turnlog.TurnID(place.parent), Context: turnlog.ContextID(place.context),
			Depth: uint32(place.depth), Type: "sample.Note", TypeVersion: 1, Encoding: 1,
			Payload: blob.Hash(), Size: uint32(blob.Size()), Time: at(10 * (i + 1)),
		})
	}

	file := cas.NewBlob([]byte("package main\n"))
	folder := cas.NewBlob(fstree.Encode([]fstree.Entry{{Name: "main.go", Mode: 0o644, Size: 13, Hash: file.Hash()}}))
	root := cas.NewBlob(fstree.Encode([]fstree.Entry{{Name: "src", Kind: fstree.Directory, Mode: 0o755, Hash: folder.Hash()}}))
	c.Blobs = append(c.Blobs, file, folder, root, cas.NewBlob([]byte("stray")))
	c.Turns[1].Root = new(root.Hash())

	first, review := ctxmeta.Extract(payloads[0]), ctxmeta.Extract(payloads[6])
	c.Contexts = []archive.Context{
		{ID: 1, Head: 5, Depth: 3, Tag: "builder", Session: 11, Created: at(5), Active: at(50), Appended: true, Metadata: first},
		{
			ID: 2, Head: 6, Depth: 1, Base: 1, BaseContext: 1, Created: at(55), Active: at(60),
			Appended: true, Metadata: first, Inherited: true,
		},
		{ID: 3, Head: 7, Tag: "reviewer", Created: at(65), Active: at(70), Appended: true, Metadata: review, Parent: 1},
		{ID: 4, Tag: "caf\xe9", Created: at(75), Active: at(75)},
	}
	return c
}

// NamedSample returns the sample with all that format 2 adds to contexts.
func NamedSample() *Content {
	c := Sample()
	c.Contexts[0].Version, c.Contexts[0].Extras = 21, archive.Extras{Name: "team/42 ☃", Attributes: `{"html":"<a&b>","n":[1.0,null],"user":"u7"}`}
	c.Contexts[1].Version, c.Contexts[1].Attributes = 22, `{"user":"u7"}`
	c.Contexts[3].Version, c.Contexts[3].Extras = 23, archive.Extras{Name: "state", Unlisted: true}
	return c
}

// Payload returns a sample.Note. With a title it carries a context's metadata.
func Payload(text, title string, parent turnlog.ContextID) []byte {
	field := func(b []byte, tag uint64, text string) []byte {
		return msgpack.AppendString(msgpack.AppendUint(b, tag), text)
	}
	if title == "" {
		return field(msgpack.AppendMap(nil, 1), 1, text)
	}
	b := msgpack.AppendUint(field(msgpack.AppendMap(nil, 2), 1, text), 30)
	b = field(msgpack.AppendMap(b, 2), ctxmeta.Title.Tag, title)
	b = msgpack.AppendMap(msgpack.AppendUint(b, ctxmeta.Provenance.Tag), 1)
	return msgpack.AppendUint(msgpack.AppendUint(b, ctxmeta.ParentContext.Tag), uint64(parent))
}

// Bundle returns a bundle that declares sample.Note, with one field of that type.
func Bundle(id, fieldType string) []byte {
	return fmt.Appendf(nil, `{"registry_version":1,"bundle_id":%q,"types":{"sample.Note":{"versions":`+
		`{"1":{"fields":{"1":{"name":"text","type":%q}}}}}}}`, id, fieldType)
}
