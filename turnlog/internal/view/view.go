// Package view answers questions about turns, contexts and blobs from a replica's
// records. Package turnlog exports View and Chain by alias, so their exported
// methods are promises; what only the store needs is a function.
package view

import (
	"context"
	"errors"
	"iter"
	"sync/atomic"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/holds"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// A View reads the store at one position of the log. It is safe for concurrent
// use, and needs no closing.
//
// A view that is held until its tables are trimmed moves on to a later position.
// Turns and blobs are the same in both, unless they have been deleted meanwhile.
type View struct {
	source Source
	blobs  *cas.Store
	at     atomic.Pointer[replica.State]
	survey atomic.Pointer[surveyed]
	steady *holds.Survey // see Steady
}

// A Source gives a state no older than the moment of the call.
type Source interface {
	ConfirmedState(context.Context) (*replica.State, error)
}

// A state adds to a replica's records the knowledge of what they mean.
type state struct {
	*replica.State
	steady *holds.Survey // says which turns live, unless it is nil
}

// New returns a view of a state. It asks source for another only if it must move on.
func New(s *replica.State, blobs *cas.Store, source Source) *View {
	v := &View{source: source, blobs: blobs}
	v.at.Store(s)
	return v
}

// Pinned returns a view that never moves on, and so fails once a state's objects are gone.
func Pinned(s *replica.State, blobs *cas.Store) *View { return New(s, blobs, pinned{s}) }

type pinned struct{ state *replica.State }

func (p pinned) ConfirmedState(context.Context) (*replica.State, error) { return p.state, nil }

func (v *View) current() state { return state{v.at.Load(), v.steady} }

// Position returns the last slot of the log that the view shows.
func (v *View) Position() uint64 { return v.current().Position }

// Counts sizes the store.
func (v *View) Counts() model.Counts {
	s := v.current()
	return s.Manifest.Distinct(s.Counts)
}

// Unindexed is about how many contexts a search has to read for want of an index.
func (v *View) Unindexed() uint64 { return v.current().Unindexed() }

// Import returns the state of a source's import, if one has begun.
func (v *View) Import(ctx context.Context, source cas.Hash) (_ model.ImportState, begun bool, _ error) {
	var record format.ImportRecord
	key := format.ImportKey(source)
	value, err := read(ctx, v, func(s state) ([]byte, error) { return s.Get(ctx, key) })
	if value != nil {
		err = format.DecodeRecord(key, value, record.Code)
	}
	return record.ImportState, value != nil, err
}

// Bundles returns the published bundles in order, leaving out the first from.
func (v *View) Bundles(ctx context.Context, from int) ([]model.Bundle, error) {
	if from >= v.current().Counts.Bundles {
		return nil, nil
	}
	var bundles []model.Bundle
	for record, err := range v.scan(ctx, kv.Range{From: format.BundleKey(max(from, 0)), To: format.AllOf(format.KindBundle).To}) {
		var bundle format.BundleRecord
		if err == nil {
			err = format.DecodeRecord(record.Key, record.Value, bundle.Code)
		}
		if err != nil {
			return nil, err
		}
		bundles = append(bundles, model.Bundle(bundle))
	}
	return bundles, nil
}

// read runs a read of the view's state, and again on a later one if need be.
func read[T any](ctx context.Context, v *View, from func(state) (T, error)) (T, error) {
	for {
		result, err := from(v.current())
		if err == nil {
			return result, nil
		}
		if err := v.outlive(ctx, err); err != nil {
			return result, err
		}
	}
}

// outlive moves the view on if err is about a table that was trimmed, and
// otherwise returns the error to report.
func (v *View) outlive(ctx context.Context, err error) error {
	if !errors.Is(err, table.ErrGone) {
		return err
	}
	later, laterErr := v.source.ConfirmedState(ctx)
	if laterErr != nil {
		return laterErr
	}
	if !later.Outlived(err) {
		return err
	}
	if v.steady != nil && later.Manifest.Erasure.Rewrite.Table != v.current().Manifest.Erasure.Rewrite.Table {
		return model.ErrOvertaken
	}
	v.at.Store(later)
	return nil
}

// scan yields a range of records of one kind.
func (v *View) scan(ctx context.Context, keys kv.Range) iter.Seq2[kv.Record, error] {
	return v.resumable(ctx, keys.From, func(s state, from []byte) iter.Seq2[kv.Record, error] {
		return s.Scan(ctx, kv.Range{From: from, To: keys.To})
	})
}

// resumable yields the records of a scan, and resumes by key if the view moves on.
func (v *View) resumable(ctx context.Context, start []byte, scan func(s state, from []byte) iter.Seq2[kv.Record, error]) iter.Seq2[kv.Record, error] {
	return func(yield func(kv.Record, error) bool) {
		var last []byte
		_, err := read(ctx, v, func(s state) (none struct{}, _ error) {
			from := start
			if last != nil {
				from = kv.After(last)
			}
			for record, err := range scan(s, from) {
				if err != nil || !yield(record, nil) {
					return none, err
				}
				last = record.Key
			}
			return none, nil
		})
		if err != nil {
			yield(kv.Record{}, err)
		}
	}
}
