package view

import (
	"bytes"
	"context"
	"fmt"
	"iter"

	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// Head returns where a context points.
func (v *View) Head(ctx context.Context, id model.ContextID) (model.Head, error) {
	head, err := read(ctx, v, func(s state) (format.HeadRecord, error) { return s.head(ctx, id) })
	return head.Head(id), err
}

// Context describes a context.
func (v *View) Context(ctx context.Context, id model.ContextID) (model.Context, error) {
	return read(ctx, v, func(s state) (model.Context, error) { return s.context(ctx, id) })
}

func (s state) head(ctx context.Context, id model.ContextID) (format.HeadRecord, error) {
	value, err := s.Get(ctx, format.HeadKey(id))
	if err != nil {
		return format.HeadRecord{}, err
	}
	return visibleHead(id, value)
}

// visibleHead decodes a context's head record, which is nil if it has none.
func visibleHead(id model.ContextID, value []byte) (head format.HeadRecord, err error) {
	if value != nil {
		err = head.Decode(format.HeadKey(id), value)
	}
	if err == nil && (value == nil || head.Hidden) {
		err = fmt.Errorf("%w: %d", model.ErrNoContext, id)
	}
	return head, err
}

func (s state) context(ctx context.Context, id model.ContextID) (model.Context, error) {
	head, err := s.head(ctx, id)
	if err != nil {
		return model.Context{}, err
	}
	var origin format.OriginRecord
	err = s.Load(ctx, format.OriginKey(id), origin.Code)
	return origin.Context(id, &head), err
}

// Contexts yields every context, highest id first.
func (v *View) Contexts(ctx context.Context) iter.Seq2[model.Context, error] {
	return func(yield func(model.Context, error) bool) {
		var origin format.OriginRecord
		var head format.HeadRecord
		var headOf model.ContextID
		for record, err := range v.scan(ctx, format.AllOf(format.KindContext)) {
			if err == nil {
				// A hidden context has no origin, so it is never yielded.
				if id, part := format.ParseContextKey(record.Key); part == format.PartHead {
					headOf, err = id, head.Decode(record.Key, record.Value)
				} else if id == headOf && !head.Hidden {
					if err = origin.Decode(record.Key, record.Value); err == nil && !yield(origin.Context(id, &head), nil) {
						return
					}
				}
			}
			if err != nil {
				yield(model.Context{}, err)
				return
			}
		}
	}
}

// activityFrom yields the index by activity, from a key on. It may hold entries
// that a later write has outdated.
func (s state) activityFrom(ctx context.Context, from []byte) iter.Seq2[kv.Record, error] {
	active, err := s.RecentActivity()
	if err != nil {
		return func(yield func(kv.Record, error) bool) { yield(kv.Record{}, err) }
	}
	recent := make([]kv.Record, 0, len(active))
	for _, a := range active {
		if key := a.Key(); bytes.Compare(key, from) >= 0 {
			recent = append(recent, kv.Record{Key: key, Value: format.Present})
		}
	}
	kv.Sort(recent)
	return kv.Merge(append(s.Tables.Scan(ctx, kv.Range{From: from, To: format.AllOf(format.KindActivity).To}), kv.Slice(recent)))
}

// Recent yields every context, most recently active first.
func (v *View) Recent(ctx context.Context) iter.Seq2[model.Context, error] {
	const firstPage, largestPage = 32, 2048
	index := v.resumable(ctx, format.AllOf(format.KindActivity).From, func(s state, from []byte) iter.Seq2[kv.Record, error] {
		return s.activityFrom(ctx, from)
	})
	return expand(inPages(index, firstPage, largestPage), func(entries []kv.Record) ([]model.Context, error) {
		return read(ctx, v, func(s state) ([]model.Context, error) { return s.contextsAt(ctx, entries) })
	})
}

// contextsAt returns the contexts of those activity entries that are current.
func (s state) contextsAt(ctx context.Context, entries []kv.Record) ([]model.Context, error) {
	keys := make([][]byte, 0, 2*len(entries))
	for _, entry := range entries {
		id := format.ParseActivityKey(entry.Key).Context
		keys = append(keys, format.HeadKey(id), format.OriginKey(id))
	}
	found := s.GetMany(ctx, keys)
	contexts := make([]model.Context, 0, len(entries))
	for i, entry := range entries {
		var head format.HeadRecord
		var origin format.OriginRecord
		for part, code := range []func(*codec.Coder){format.PartHead: head.Code, format.PartOrigin: origin.Code} {
			at := 2*i + part
			if found[at].Err != nil {
				return nil, found[at].Err
			}
			if err := format.DecodeRecord(keys[at], found[at].Value, code); err != nil {
				return nil, err
			}
		}
		if active := format.ParseActivityKey(entry.Key); active.Time == head.Active {
			contexts = append(contexts, origin.Context(active.Context, &head))
		}
	}
	return contexts, nil
}

// Children returns the contexts whose provenance names id as their parent.
func (v *View) Children(ctx context.Context, id model.ContextID) ([]model.ContextID, error) {
	return v.related(ctx, id, format.RelationChild)
}

// Forks returns the contexts that were forked from a turn that id wrote.
func (v *View) Forks(ctx context.Context, id model.ContextID) ([]model.ContextID, error) {
	return v.related(ctx, id, format.RelationFork)
}

func (v *View) related(ctx context.Context, id model.ContextID, relation byte) ([]model.ContextID, error) {
	var others []model.ContextID
	for record, err := range v.scan(ctx, format.Relations(id, relation)) {
		if err != nil {
			return nil, err
		}
		_, other := format.ParseRelationKey(record.Key)
		others = append(others, other)
	}
	return others, nil
}
