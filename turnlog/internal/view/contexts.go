package view

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"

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
	contexts, err := s.contexts(ctx, []model.ContextID{id})
	if err == nil && contexts[0].ID == 0 {
		err = fmt.Errorf("%w: %d", model.ErrNoContext, id)
	}
	if err != nil {
		return model.Context{}, err
	}
	return contexts[0], nil
}

// contexts reads many in as few rounds as one. Those that do not exist have the id 0.
func (s state) contexts(ctx context.Context, ids []model.ContextID) ([]model.Context, error) {
	keys := make([][]byte, 0, 2*len(ids))
	for _, id := range ids {
		keys = format.ContextKeys(keys, id)
	}
	found, contexts := s.GetMany(ctx, keys), make([]model.Context, len(ids))
	for i, id := range ids {
		head, origin := found[2*i], found[2*i+1]
		err := cmp.Or(head.Err, origin.Err)
		if err == nil {
			contexts[i], _, err = format.DecodeContext(id, head.Value, origin.Value)
		}
		if err != nil {
			return nil, err
		}
	}
	return contexts, nil
}

// Resolve returns the context that has a name.
func (v *View) Resolve(ctx context.Context, name string) (model.ContextID, error) {
	return read(ctx, v, func(s state) (id model.ContextID, _ error) {
		key := format.NameKey(name)
		value, err := s.Get(ctx, key)
		if err == nil {
			id, err = format.DecodeName(kv.Record{Key: key, Value: value})
		}
		if err == nil && id == 0 {
			err = fmt.Errorf("%w: %.80q", model.ErrNoContext, "@"+name)
		}
		return id, err
	})
}

// CountNames reads every name that is in use.
func (v *View) CountNames(ctx context.Context) (count uint64, _ error) {
	for _, err := range v.takenNames(ctx, format.AllOf(format.KindName)) {
		if err != nil {
			return 0, err
		}
		count++
	}
	return count, nil
}

func (v *View) takenNames(ctx context.Context, keys kv.Range) iter.Seq2[kv.Record, error] {
	return kv.Without(v.scan(ctx, keys), func(name kv.Record) bool { return holder(name) == 0 })
}

func holder(name kv.Record) model.ContextID {
	id, _ := format.DecodeName(name) // a checksum has covered it
	return id
}

// Contexts yields every context, unlisted ones too, highest id first.
func (v *View) Contexts(ctx context.Context) iter.Seq2[model.Context, error] {
	return format.Contexts(v.scan(ctx, format.AllOf(format.KindContext)))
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
	return read(ctx, v, func(s state) ([]model.ContextID, error) { return s.withoutDeleted(ctx, others) })
}

func (s state) withoutDeleted(ctx context.Context, ids []model.ContextID) (living []model.ContextID, _ error) {
	if s.Counts.Deletions == 0 {
		return ids, nil
	}
	keys := make([][]byte, len(ids))
	for i, id := range ids {
		keys[i] = format.HeadKey(id)
	}
	for i, found := range s.GetMany(ctx, keys) {
		if found.Err != nil {
			return nil, found.Err
		}
		if _, err := visibleHead(ids[i], found.Value); err == nil {
			living = append(living, ids[i])
		} else if !errors.Is(err, model.ErrNoContext) {
			return nil, err
		}
	}
	return living, nil
}
