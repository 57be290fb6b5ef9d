package turnlog

import (
	"bytes"
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
)

// Head returns where a context points.
func (v *View) Head(ctx context.Context, id ContextID) (Head, error) {
	head, err := read(ctx, v, func(s *state) (headRecord, error) { return s.head(ctx, id) })
	return head.head(id), err
}

// Context describes a context.
func (v *View) Context(ctx context.Context, id ContextID) (Context, error) {
	return read(ctx, v, func(s *state) (Context, error) { return s.context(ctx, id) })
}

func (s *state) head(ctx context.Context, id ContextID) (headRecord, error) {
	value, err := s.get(ctx, contextKey(id, partHead))
	if err != nil {
		return headRecord{}, err
	}
	return visibleHead(id, value)
}

// visibleHead decodes a context's head record, which is nil if it has none.
func visibleHead(id ContextID, value []byte) (head headRecord, err error) {
	if value != nil {
		err = head.decode(contextKey(id, partHead), value)
	}
	if err == nil && (value == nil || head.Hidden) {
		err = fmt.Errorf("%w: %d", ErrNoContext, id)
	}
	return head, err
}

func (h *headRecord) decode(key, value []byte) error {
	c := codec.Decoder(value)
	h.code(&c)
	return recordError(key, c.Finish())
}

func (s *state) context(ctx context.Context, id ContextID) (x Context, err error) {
	head, err := s.head(ctx, id)
	if err != nil {
		return x, err
	}
	head.fill(id, &x)
	err = s.load(ctx, contextKey(id, partOrigin), x.codeOrigin)
	return x, err
}

// Contexts yields every context, highest id first.
func (v *View) Contexts(ctx context.Context) iter.Seq2[Context, error] {
	return func(yield func(Context, error) bool) {
		var x Context
		var head headRecord
		var headOf ContextID
		for record, err := range v.scan(ctx, allOf(kindContext)) {
			if err == nil {
				// A hidden context has no origin, so it is never yielded.
				if id, part := parseContextKey(record.Key); part == partHead {
					headOf, err = id, head.decode(record.Key, record.Value)
				} else if id == headOf && !head.Hidden {
					head.fill(id, &x)
					c := codec.Decoder(record.Value)
					x.codeOrigin(&c)
					if err = recordError(record.Key, c.Finish()); err == nil && !yield(x, nil) {
						return
					}
				}
			}
			if err != nil {
				yield(Context{}, err)
				return
			}
		}
	}
}

// An activity is when a context was last written.
type activity struct {
	micros int64
	id     ContextID
}

func (a activity) key() []byte { return activityKey(a.micros, a.id) }

// recentActivity returns that of the visible contexts in the layers.
func (s *state) recentActivity() ([]activity, error) {
	var active []activity
	var head headRecord
	for record, err := range kv.Merge(s.scanRecent(allOf(kindContext))) {
		if err != nil {
			return nil, err
		}
		if id, part := parseContextKey(record.Key); part == partHead {
			if err := head.decode(record.Key, record.Value); err != nil {
				return nil, err
			}
			if !head.Hidden {
				active = append(active, activity{head.Active, id})
			}
		}
	}
	return active, nil
}

// activityFrom yields the index by activity, from a key on. It may hold entries
// that a later write has outdated.
func (s *state) activityFrom(ctx context.Context, from []byte) iter.Seq2[kv.Record, error] {
	active, err := s.recentActivity()
	if err != nil {
		return func(yield func(kv.Record, error) bool) { yield(kv.Record{}, err) }
	}
	recent := make([]kv.Record, 0, len(active))
	for _, a := range active {
		if key := a.key(); bytes.Compare(key, from) >= 0 {
			recent = append(recent, kv.Record{Key: key, Value: present})
		}
	}
	slices.SortFunc(recent, func(a, b kv.Record) int { return bytes.Compare(a.Key, b.Key) })
	return kv.Merge(append(s.tables.Scan(ctx, kv.Range{From: from, To: allOf(kindActivity).To}), kv.Slice(recent)))
}

// Recent yields every context, most recently active first.
func (v *View) Recent(ctx context.Context) iter.Seq2[Context, error] {
	const firstPage, largestPage = 32, 2048
	index := v.resumable(ctx, allOf(kindActivity).From, func(s *state, from []byte) iter.Seq2[kv.Record, error] {
		return s.activityFrom(ctx, from)
	})
	return expand(inPages(index, firstPage, largestPage), func(entries []kv.Record) ([]Context, error) {
		return read(ctx, v, func(s *state) ([]Context, error) { return s.contextsAt(ctx, entries) })
	})
}

// contextsAt returns the contexts of those activity entries that are current.
func (s *state) contextsAt(ctx context.Context, entries []kv.Record) ([]Context, error) {
	keys := make([][]byte, 0, 2*len(entries))
	for _, entry := range entries {
		id := ContextID(^keyNumber(entry.Key, 1))
		keys = append(keys, contextKey(id, partHead), contextKey(id, partOrigin))
	}
	found := s.getMany(ctx, keys)
	contexts := make([]Context, 0, len(entries))
	for i, entry := range entries {
		var head headRecord
		var x Context
		for part, code := range []func(*codec.Coder){partHead: head.code, partOrigin: x.codeOrigin} {
			at := 2*i + part
			if found[at].Err != nil {
				return nil, found[at].Err
			}
			if err := decodeRecord(keys[at], found[at].Value, code); err != nil {
				return nil, err
			}
		}
		if uint64(head.Active) == ^keyNumber(entry.Key, 0) {
			head.fill(ContextID(^keyNumber(entry.Key, 1)), &x)
			contexts = append(contexts, x)
		}
	}
	return contexts, nil
}

// Children returns the contexts whose provenance names id as their parent.
func (v *View) Children(ctx context.Context, id ContextID) ([]ContextID, error) {
	return v.related(ctx, id, relationChild)
}

// Forks returns the contexts that were forked from a turn that id wrote.
func (v *View) Forks(ctx context.Context, id ContextID) ([]ContextID, error) {
	return v.related(ctx, id, relationFork)
}

func (v *View) related(ctx context.Context, id ContextID, relation byte) ([]ContextID, error) {
	var others []ContextID
	prefix := relationPrefix(id, relation)
	for record, err := range v.scan(ctx, kv.Prefix(prefix)) {
		if err != nil {
			return nil, err
		}
		others = append(others, ContextID(bigEndian.Uint64(record.Key[len(prefix):])))
	}
	return others, nil
}
