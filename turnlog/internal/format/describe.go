package format

import (
	"fmt"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
)

type fields = map[string]any

// Describe names a record and decodes its fields, for people to read.
func Describe(record kv.Record) (name string, _ map[string]any, err error) {
	if err := checkKey(record.Key); err != nil {
		return "", nil, err
	}
	if record.Key[0] == KindIndex {
		return describeIndex(record)
	}
	c := codec.Decoder(record.Value)
	name, described := describeRecord(record.Key, &c)
	return name, described, RecordError(record.Key, c.Finish())
}

// describeRecord decodes a record whose key has been checked.
func describeRecord(key []byte, c *codec.Coder) (name string, _ fields) {
	switch key[0] {
	case KindBundle:
		var b BundleRecord
		b.Code(c)
		return "bundle", fields{"index": bigEndian.Uint32(key[1:]), "id": b.ID, "size": len(b.Body)}
	case KindImport:
		var r ImportRecord
		r.Code(c)
		return "import", fields{"source": cas.Hash(key[1:]), "ids": r}
	case KindActivity:
		active := ParseActivityKey(key)
		return "activity", fields{"time": timeOf(active.Time), "context": active.Context, "deleted": skipPresent(c)}
	case KindBlob:
		ref := cas.Ref{Hash: ParseBlobKey(key)}
		(*BlobRecord)(&ref).Code(c)
		return "blob", describeBlob(&ref)
	case KindContext:
		return describeContext(key, c)
	case KindDeletion, KindDeadline, KindHold, KindRootUse, KindPin, KindRecall, KindReplaced:
		return describeDeleting(key, c)
	case KindKey, KindKeyHash:
		var r KeyRecord
		r.Code(c)
		return "key", fields{"context": keyNumber(key, 0), "key": fmt.Sprintf("%x", key[9:]), "time": timeOf(r.Time), "turns": r.Turns}
	case KindCommit:
		var r CommitRecord
		r.Code(c)
		return "commit", fields{"key": fmt.Sprintf("%x", key[1:]), "time": timeOf(r.Time), "digest": r.Digest, "steps": r.Steps}
	case KindName:
		var r NameRecord
		r.Code(c)
		return "name", fields{"name": ParseNameKey(key), "context": r.Context}
	case KindRelation:
		c.Bool(new(bool))
		relation, other := ParseRelationKey(key)
		name := map[byte]string{RelationChild: "child", RelationFork: "forked"}[relation]
		return name, fields{"of": keyNumber(key, 0), "context": other}
	case KindPlace:
		var at Place
		at.Code(c)
		return "place", fields{"turn": keyNumber(key, 0), "at": at}
	case KindRoot:
		var root RootRecord
		root.Code(c)
		return "root", fields{"turn": root.Turn, "root": root.Root}
	}
	return describeTurn(key, c)
}

func describeContext(key []byte, c *codec.Coder) (name string, _ fields) {
	id, part := ParseContextKey(key)
	if part == PartHead {
		var h HeadRecord
		h.Code(c)
		return "head", fields{
			"context": id, "turn": h.Turn, "depth": h.At.Depth, "active": timeOf(h.Active), "hidden": h.Hidden, "version": h.Version(),
			"ttl": h.TTL.String(), "deleted": h.Deleted,
		}
	}
	var x OriginRecord
	x.Code(c)
	return "context", fields{
		"context": id, "base": x.Base, "tag": x.Tag, "created": x.Created.UTC(), "parent": x.Parent,
		"metadata": fmt.Sprintf("%x", x.Metadata), "inherited": x.Inherited,
		"name": x.Name, "attributes": string(x.Attributes), "unlisted": x.Unlisted, "has_copies": x.HasCopies(),
	}
}

func describeTurn(key []byte, c *codec.Coder) (name string, _ fields) {
	if len(key) == forkKeyLen {
		var fork ForkRecord
		fork.Code(c)
		return "branch", fields{"context": keyNumber(key, 0), "branch": keyNumber(key, 1), "after": fork.Parent, "jump": fork.Jump}
	}
	var t TurnRecord
	t.Code(c)
	return "turn", fields{
		"context": keyNumber(key, 0), "depth": TurnKeyDepth(key), "turn": t.ID, "parent": t.Parent,
		"type": t.Type, "type_version": t.TypeVersion, "encoding": t.Encoding, "time": t.Time.UTC(), "payload": describeBlob(&t.Payload),
		"redacted": t.Redacted, "redaction": t.Redaction,
	}
}

func describeDeleting(key []byte, c *codec.Coder) (name string, _ fields) {
	switch key[0] {
	case KindDeletion:
		var d DeletionRecord
		d.Code(c)
		return "deletion", fields{
			"id": keyNumber(key, 0), "kind": d.Kind.String(), "time": d.Time.UTC(), "by": d.By,
			"contexts": d.Contexts, "turn": d.Turn, "head": d.Head, "everywhere": d.Everywhere,
		}
	case KindDeadline:
		due, id := ParseDeadlineKey(key)
		return "deadline", fields{"time": due, "context": id, "deleted": skipPresent(c)}
	case KindHold:
		var h Hold
		h.Code(c)
		return "hold", fields{"context": keyNumber(key, 0), "branch": keyNumber(key, 1), "by_context": keyNumber(key, 2), "by_branch": keyNumber(key, 3), "end": h.End, "discard": h.Discard}
	case KindRecall:
		var recalls Recalls
		recalls.Code(c)
		return "recall", fields{"hash": ParseBlobKey(key), "recalls": recalls}
	}
	var era Era
	era.Code(c)
	name = map[byte]string{KindRootUse: "root use", KindPin: "pin", KindReplaced: "replaced"}[key[0]]
	return name, fields{"hash": ParseBlobKey(key), "era": era}
}

// skipPresent reads a value that is Present, or a tombstone.
func skipPresent(c *codec.Coder) (deleted bool) {
	deleted = len(c.Data()) == 0
	c.Fixed(make([]byte, len(c.Data())))
	return deleted
}

func describeBlob(ref *cas.Ref) fields {
	described := fields{"hash": ref.Hash, "size": ref.Size}
	switch ref.At.Home {
	case cas.Unknown:
	case cas.Loose:
		described["object"] = ref.Key()
	case cas.Packed:
		described["object"] = ref.Key()
		fallthrough
	case cas.Inline:
		described["offset"], described["length"] = ref.At.Offset, ref.At.Length
	}
	return described
}

func timeOf(micros int64) time.Time { return time.UnixMicro(micros).UTC() }
