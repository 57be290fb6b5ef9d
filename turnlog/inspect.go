package turnlog

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// An Item is one part of a stored object, for people to read. Its fields follow
// the stored formats, and may change with them.
type Item struct {
	Kind   string `json:"kind"`
	Fields any    `json:"fields"`
}

type fields = map[string]any

// Inspect shows each item of the manifest, or of a segment, table or pack.
// If the object is damaged, it shows what comes before the damage.
func Inspect(ctx context.Context, b bucket.Bucket, key string, show func(Item)) error {
	var inspect func([]byte, func(Item)) error
	switch {
	case key == manifestKey:
		inspect = inspectManifest
	case strings.HasPrefix(key, logPrefix):
		inspect = inspectSegment
	case strings.HasPrefix(key, table.Prefix):
		inspect = inspectTable
	case strings.HasPrefix(key, "packs/"):
		inspect = inspectPack
	default:
		return fmt.Errorf("%q is not the manifest or a key under log/, tables/ or packs/; zstd -d opens those under blobs/", key)
	}
	data, _, err := newTimedBucket(b).Get(ctx, key)
	if errors.Is(err, bucket.ErrNotFound) && key == manifestKey {
		return ErrNoStore
	} else if err != nil {
		return err
	}
	if err := inspect(data, show); err != nil {
		return &bucket.Damage{Key: key, Cause: err}
	}
	return nil
}

func inspectManifest(data []byte, show func(Item)) error {
	m, err := decodeManifest(data)
	if err == nil {
		show(Item{"manifest", m})
	}
	return err
}

func inspectSegment(data []byte, show func(Item)) error {
	s, err := decodeSegment(data)
	if err != nil {
		return err
	}
	if s.Seal {
		show(Item{"seal", s.address})
		return nil
	}
	show(Item{"segment", fields{"epoch": s.Epoch, "slot": s.Slot, "committed": s.Committed, "fresh": s.Fresh, "time": timeOf(s.Time), "counts": s.Counts}})
	var recordErr error
	_ = s.eachRecord(func(record kv.Record) { // decodeSegment has been through them
		if recordErr == nil {
			recordErr = inspectRecord(record, show)
		}
	})
	for _, a := range s.Answers {
		described := fields{"frontend": a.Frontend, "seq": a.Seq}
		if a.Refusal != nil {
			described["refusal"] = a.Refusal.Error()
		} else {
			described["context"], described["turn"], described["repeated"] = a.Result.Head.Context, a.Result.Head.Turn, a.Result.Repeated
		}
		show(Item{"answer", described})
	}
	return recordErr
}

func inspectTable(data []byte, show func(Item)) error {
	for record, err := range table.Records(data) {
		if err == nil {
			err = inspectRecord(record, show)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func inspectPack(data []byte, show func(Item)) error {
	refs, err := cas.CheckPack(data)
	for _, ref := range refs {
		show(Item{"blob", fields{"hash": ref.Hash, "size": ref.Size, "offset": ref.At.Offset, "length": ref.At.Length}})
	}
	return err
}

func inspectRecord(record kv.Record, show func(Item)) error {
	if err := checkKey(record.Key); err != nil {
		return err
	}
	c := codec.Decoder(record.Value)
	item := describeRecord(record.Key, &c)
	if err := recordError(record.Key, c.Finish()); err != nil {
		return err
	}
	show(item)
	return nil
}

// describeRecord decodes a record whose key has been checked.
func describeRecord(key []byte, c *codec.Coder) Item {
	switch key[0] {
	case kindBundle:
		var b Bundle
		b.code(c)
		return Item{"bundle", fields{"index": bigEndian.Uint32(key[1:]), "id": b.ID, "size": len(b.Body)}}
	case kindImport:
		var r importRecord
		r.code(c)
		return Item{"import", fields{"source": cas.Hash(key[1:]), "ids": r}}
	case kindActivity:
		deleted := len(c.Data()) == 0
		c.Fixed(make([]byte, len(c.Data())))
		return Item{"activity", fields{"time": timeOf(int64(^keyNumber(key, 0))), "context": ^keyNumber(key, 1), "deleted": deleted}}
	case kindBlob:
		ref := cas.Ref{Hash: cas.Hash(key[1:])}
		(*blobRecord)(&ref).code(c)
		return Item{"blob", describeBlob(&ref)}
	case kindContext:
		return describeContext(key, c)
	case kindKey:
		var r keyRecord
		r.code(c)
		return Item{"key", fields{"context": keyNumber(key, 0), "key": fmt.Sprintf("%x", key[9:]), "time": timeOf(r.Time), "turns": r.Turns}}
	case kindRelation:
		c.Bool(new(bool))
		kind := map[byte]string{relationChild: "child", relationFork: "forked"}[key[9]]
		return Item{kind, fields{"of": keyNumber(key, 0), "context": bigEndian.Uint64(key[10:])}}
	case kindPlace:
		var at place
		at.code(c)
		return Item{"place", fields{"turn": keyNumber(key, 0), "at": at}}
	case kindRoot:
		var root AttachRoot
		root.code(c)
		return Item{"root", fields{"turn": root.Turn, "root": root.Root}}
	}
	return describeTurn(key, c)
}

func describeContext(key []byte, c *codec.Coder) Item {
	id, part := parseContextKey(key)
	if part == partHead {
		var h headRecord
		h.code(c)
		return Item{"head", fields{"context": id, "turn": h.Turn, "depth": h.At.Depth, "active": timeOf(h.Active), "hidden": h.Hidden}}
	}
	var x Context
	x.codeOrigin(c)
	return Item{"context", fields{
		"context": id, "base": x.Base, "tag": x.Tag, "created": x.Created.UTC(), "parent": x.Parent,
		"metadata": fmt.Sprintf("%x", x.Metadata), "inherited": x.Inherited,
	}}
}

func describeTurn(key []byte, c *codec.Coder) Item {
	if len(key) == forkKeyLen {
		var fork forkRecord
		fork.code(c)
		return Item{"branch", fields{"context": keyNumber(key, 0), "branch": keyNumber(key, 1), "after": fork.Parent, "jump": fork.Jump}}
	}
	var t Turn
	t.code(c)
	return Item{"turn", fields{
		"context": keyNumber(key, 0), "depth": turnKeyDepth(key), "turn": t.ID, "parent": t.Parent,
		"type": t.Type, "type_version": t.TypeVersion, "encoding": t.Encoding, "time": t.Time.UTC(), "payload": describeBlob(&t.Payload),
	}}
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
