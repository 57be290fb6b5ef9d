package turnlog

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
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
	case key == format.ManifestKey:
		inspect = inspectManifest
	case strings.HasPrefix(key, format.LogPrefix):
		inspect = inspectSegment
	case strings.HasPrefix(key, table.Prefix):
		inspect = inspectTable
	case strings.HasPrefix(key, "packs/"):
		inspect = inspectPack
	default:
		return fmt.Errorf("%q is not the manifest or a key under log/, tables/ or packs/; zstd -d opens those under blobs/", key)
	}
	data, _, err := storage.WithDeadlines(b).Get(ctx, key)
	if errors.Is(err, bucket.ErrNotFound) && key == format.ManifestKey {
		return ErrNoStore
	} else if err != nil {
		return err
	}
	if err := inspect(data, show); err != nil {
		return bucket.Unreadable(key, err)
	}
	return nil
}

func inspectManifest(data []byte, show func(Item)) error {
	m, err := format.DecodeManifest(data)
	if err == nil {
		show(Item{"manifest", struct {
			Format int `json:"format"`
			*format.Manifest
		}{m.Format, m}})
	}
	return err
}

func inspectSegment(data []byte, show func(Item)) error {
	s, err := format.DecodeSegment(data)
	if err != nil {
		return err
	}
	if s.Seal {
		show(Item{"seal", s.Address})
		return nil
	}
	show(Item{"segment", fields{"epoch": s.Epoch, "slot": s.Slot, "committed": s.Committed, "fresh": s.Fresh, "time": time.UnixMicro(s.Time).UTC(), "counts": s.Counts}})
	var recordErr error
	_ = s.EachRecord(func(record kv.Record) { // DecodeSegment has been through them
		if recordErr == nil {
			recordErr = inspectRecord(record, show)
		}
	})
	for _, a := range s.Answers {
		described := fields{"frontend": a.Frontend, "seq": a.Seq}
		if a.Refusal != nil {
			described["refusal"] = a.Refusal.Err().Error()
		} else if a.Result.Steps != nil {
			described["steps"], described["repeated"] = len(a.Result.Steps), a.Result.Repeated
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
	name, described, err := format.Describe(record)
	if err == nil {
		show(Item{name, described})
	}
	return err
}
