package index

import (
	"bytes"
	"cmp"
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// An Update gathers changes of contexts, and gives the records that follow from them.
type Update struct {
	index    format.Index
	edits    map[string][]edit // by the key of the postings
	timeline []kv.Record
}

type edit struct {
	id     model.ContextID
	listed bool
}

// NewUpdate starts an update of an index.
func NewUpdate(index format.Index) *Update {
	return &Update{index: index, edits: make(map[string][]edit)}
}

// Move takes in a change to a context, once. before is nil if the index does not
// have it yet, and after if it is deleted.
func (u *Update) Move(before, after *model.Context) {
	if was, is := u.timelineKey(before), u.timelineKey(after); !bytes.Equal(was, is) {
		if was != nil {
			u.timeline = append(u.timeline, kv.Record{Key: was})
		}
		if is != nil {
			u.timeline = append(u.timeline, kv.Record{Key: is, Value: format.Present})
		}
	}
	if before != nil && after != nil && before.Unlisted == after.Unlisted && before.Tag == after.Tag &&
		bytes.Equal(before.Metadata, after.Metadata) && bytes.Equal(before.Attributes, after.Attributes) {
		return
	}
	id, had, has := cmp.Or(before, after).ID, termsOf(before), termsOf(after)
	u.editEach(had, has, edit{id, false})
	u.editEach(has, had, edit{id, true})
}

func (u *Update) timelineKey(x *model.Context) []byte {
	if x == nil {
		return nil
	}
	tag := ctxmeta.Tag(x.Metadata, x.Tag)
	if len(tag) == 0 {
		return nil
	}
	return u.index.TimelineKey(string(tag), format.Activity{Time: x.Active.UnixMicro(), Context: x.ID})
}

func (u *Update) editEach(terms, except []string, e edit) {
	for _, term := range terms {
		if _, excepted := slices.BinarySearch(except, term); !excepted {
			key := string(u.index.PostingsKey(term, e.id))
			u.edits[key] = append(u.edits[key], e)
		}
	}
}

// Records returns what to write over the tables, sorted. find looks keys up in those.
func (u *Update) Records(ctx context.Context, find func(context.Context, [][]byte) ([]table.Found, error)) ([]kv.Record, error) {
	keys := make([][]byte, 0, len(u.edits))
	for key := range u.edits {
		keys = append(keys, []byte(key))
	}
	stored, err := find(ctx, keys)
	if err != nil {
		return nil, err
	}
	records := slices.Grow(u.timeline, len(keys))
	for i, key := range keys {
		ids, err := roaring64.New(), stored[i].Err
		if stored[i].Value != nil {
			err = format.DecodePostings(kv.Record{Key: key, Value: stored[i].Value}, ids)
		}
		if err != nil {
			return nil, err
		}
		for _, e := range u.edits[string(key)] {
			if e.listed {
				ids.Add(uint64(e.id))
			} else {
				ids.Remove(uint64(e.id))
			}
		}
		records = append(records, kv.Record{Key: key, Value: format.EncodePostings(ids)})
	}
	kv.Sort(records)
	return records, nil
}
