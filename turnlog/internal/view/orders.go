package view

import (
	"bytes"
	"context"
	"iter"
	"maps"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/index"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"golang.org/x/sync/errgroup"
)

// Each order goes through an index, and reads the contexts that it names a page
// at a time. The first page is about as long as the caller's, and later ones grow.
const smallestPage, largestPage = 32, 2048

type contextSeq = iter.Seq2[model.Context, error]

// lookUp yields the context of each entry of an index, if the entry is still true of it.
func lookUp[E any](ctx context.Context, v *View, entries iter.Seq2[E, error], wanted int, id func(E) model.ContextID, holds func(E, *model.Context) bool) contextSeq {
	return expand(inPages(entries, min(max(wanted, smallestPage), largestPage), largestPage), func(page []E) ([]model.Context, error) {
		ids := make([]model.ContextID, len(page))
		for i, entry := range page {
			ids[i] = id(entry)
		}
		contexts, err := read(ctx, v, func(s state) ([]model.Context, error) { return s.contexts(ctx, ids) })
		kept := contexts[:0]
		for i := range contexts {
			if contexts[i].ID != 0 && holds(page[i], &contexts[i]) {
				kept = append(kept, contexts[i])
			}
		}
		return kept, err
	})
}

// byID yields a set's contexts, highest first.
func (v *View) byID(ctx context.Context, set *roaring64.Bitmap, wanted int) contextSeq {
	ids := func(yield func(uint64, error) bool) {
		for id := range roaring64.Backward(set) {
			if !yield(id, nil) {
				return
			}
		}
	}
	return lookUp(ctx, v, ids, wanted, func(id uint64) model.ContextID { return model.ContextID(id) }, func(uint64, *model.Context) bool { return true })
}

// downFrom yields every context from an id down.
func (v *View) downFrom(ctx context.Context, id model.ContextID) contextSeq {
	if id == 0 {
		return noContexts
	}
	return format.Contexts(v.scan(ctx, format.ContextsFrom(id)))
}

func noContexts(func(model.Context, error) bool) {}

// maxSorted is the most contexts that a listing reads in order to sort them.
const maxSorted = 1024

// sortKey is a context's key in the index that gives an order, by name or by activity.
func sortKey(x *model.Context, order model.Order) []byte {
	if order == model.ByName {
		return format.NameKey(x.Name)
	}
	return format.Activity{Time: x.Active.UnixMicro(), Context: x.ID}.Key()
}

// sorted yields some contexts in an order, from a key on.
func sorted(contexts contextSeq, order model.Order, from []byte) contextSeq {
	return func(yield func(model.Context, error) bool) {
		byKey := make(map[string]model.Context)
		for x, err := range contexts {
			if err != nil {
				yield(x, err)
				return
			}
			byKey[string(sortKey(&x, order))] = x
		}
		for _, key := range slices.Sorted(maps.Keys(byKey)) {
			if key >= string(from) && !yield(byKey[key], nil) {
				return
			}
		}
	}
}

// byName yields the contexts whose names start with prefix, from a key on.
func (v *View) byName(ctx context.Context, prefix string, from []byte, wanted int) contextSeq {
	keys := kv.Prefix(format.NameKey(prefix))
	if bytes.Compare(from, keys.From) > 0 {
		keys.From = from
	}
	if bytes.Compare(keys.From, keys.To) >= 0 {
		return noContexts
	}
	return lookUp(ctx, v, v.takenNames(ctx, keys), wanted, holder, func(record kv.Record, x *model.Context) bool { return x.Name == format.ParseNameKey(record.Key) })
}

// Recent yields every context, unlisted ones too, most recently active first.
func (v *View) Recent(ctx context.Context) iter.Seq2[model.Context, error] {
	return v.byActivity(ctx, "", format.AllOf(format.KindActivity).From, 0)
}

// byActivity starts from a key of the index by activity. Given a tag, it leaves
// out other contexts as far as an index can tell.
func (v *View) byActivity(ctx context.Context, tag string, from []byte, wanted int) contextSeq {
	entries := v.resumable(ctx, from, func(s state, from []byte) iter.Seq2[kv.Record, error] {
		cursors, err := s.activityFrom(ctx, tag, from)
		if err != nil {
			return kv.Failure(err)
		}
		return kv.Merge(cursors)
	})
	return lookUp(ctx, v, entries, wanted,
		func(entry kv.Record) model.ContextID { return format.ParseActivityKey(entry.Key).Context },
		func(entry kv.Record, x *model.Context) bool {
			return format.ParseActivityKey(entry.Key).Time == x.Active.UnixMicro()
		})
}

// activityFrom returns cursors over the index by activity. It may hold entries
// that a later write has outdated.
func (s state) activityFrom(ctx context.Context, tag string, from []byte) ([]kv.Cursor, error) {
	changes, err := s.RecentChanges()
	if err != nil {
		return nil, err
	}
	if tag == "" || s.Manifest.Index.Lacks() != 0 {
		stored := s.Tables.Scan(ctx, kv.Range{From: from, To: format.AllOf(format.KindActivity).To})
		return append(stored, recentActivity(changes, from)), nil
	}

	var narrowing errgroup.Group
	narrowing.Go(func() (err error) {
		changes, err = s.withTag(ctx, changes, tag)
		return err
	})
	keys := s.Manifest.Index.Timeline(tag)
	keys.From = append(keys.From, from[1:]...)
	stored := s.Tables.Scan(ctx, keys)
	for i := range stored {
		stored[i] = timelineCursor{stored[i]}
	}
	err = narrowing.Wait()
	return append(stored, recentActivity(changes, from)), err
}

// withTag drops the changes to contexts that cannot have a tag, without reading them.
func (s state) withTag(ctx context.Context, changes []replica.Change, tag string) ([]replica.Change, error) {
	if len(changes) == 0 {
		return nil, nil
	}
	f := filter{Listing: model.Listing{Tag: tag, Unlisted: true}}
	found, err := index.Find(ctx, s.State, f.search())
	if err != nil {
		return nil, err
	}
	tagged := found.All()
	return slices.DeleteFunc(changes, func(c replica.Change) bool { return !tagged.Contains(uint64(c.ID)) }), nil
}

func recentActivity(changes []replica.Change, from []byte) kv.Cursor {
	recent := make([]kv.Record, 0, len(changes))
	for i := range changes {
		if key := changes[i].Activity().Key(); !changes[i].Head.Hidden && bytes.Compare(key, from) >= 0 {
			recent = append(recent, kv.Record{Key: key, Value: format.Present})
		}
	}
	kv.Sort(recent)
	return kv.Slice(recent)
}

// A timelineCursor gives a tag's entries the keys of the index by activity.
type timelineCursor struct{ kv.Cursor }

func (c timelineCursor) Next() (kv.Record, error) {
	record, err := c.Cursor.Next()
	if record.Key != nil {
		record.Key = format.ParseTimelineKey(record.Key).Key()
	}
	return record, err
}
