package turnlog

import (
	"context"
	"errors"
	"iter"
	"sync/atomic"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// A View reads the store at one position of the log. It is safe for concurrent
// use, and needs no closing.
//
// A view that is held until its tables are trimmed moves on to a later position.
// Turns and blobs are the same in both.
type View struct {
	origin stateSource
	blobs  *cas.Store
	state  atomic.Pointer[state]
}

// A stateSource gives a state no older than the moment of the call.
type stateSource interface {
	confirmedState(context.Context) (*state, error)
}

func newView(origin stateSource, blobs *cas.Store, s *state) *View {
	v := &View{origin: origin, blobs: blobs}
	v.state.Store(s)
	return v
}

// Position returns the last slot of the log that the view shows.
func (v *View) Position() uint64 { return v.state.Load().position }

// Counts sizes the store.
func (v *View) Counts() Counts {
	s := v.state.Load()
	return s.counts.withoutBlobs(s.manifest.Duplicates)
}

// Bundles returns the published bundles in order, leaving out the first from.
func (v *View) Bundles(ctx context.Context, from int) ([]Bundle, error) {
	if from >= v.state.Load().counts.Bundles {
		return nil, nil
	}
	var bundles []Bundle
	for record, err := range v.scan(ctx, kv.Range{From: bundleKey(max(from, 0)), To: allOf(kindBundle).To}) {
		var bundle Bundle
		if err == nil {
			err = decodeRecord(record.Key, record.Value, bundle.code)
		}
		if err != nil {
			return nil, err
		}
		bundles = append(bundles, bundle)
	}
	return bundles, nil
}

// read runs a read of the view's state, and again on a later one if need be.
func read[T any](ctx context.Context, v *View, from func(*state) (T, error)) (T, error) {
	for {
		result, err := from(v.state.Load())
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
	later, laterErr := v.origin.confirmedState(ctx)
	if laterErr != nil {
		return laterErr
	}
	if !later.outlived(err) {
		return err
	}
	v.state.Store(later)
	return nil
}

// scan yields a range of records of one kind.
func (v *View) scan(ctx context.Context, keys kv.Range) iter.Seq2[kv.Record, error] {
	return v.resumable(ctx, keys.From, func(s *state, from []byte) iter.Seq2[kv.Record, error] {
		return s.scan(ctx, kv.Range{From: from, To: keys.To})
	})
}

// resumable yields the records of a scan, and resumes by key if the view moves on.
func (v *View) resumable(ctx context.Context, start []byte, scan func(s *state, from []byte) iter.Seq2[kv.Record, error]) iter.Seq2[kv.Record, error] {
	return func(yield func(kv.Record, error) bool) {
		var last []byte
		_, err := read(ctx, v, func(s *state) (none struct{}, _ error) {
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

// inPages yields the items of a sequence in slices, of size first and then
// larger up to most. An error comes after the items before it, and ends it.
func inPages[T any](items iter.Seq2[T, error], first, most int) iter.Seq2[[]T, error] {
	return func(yield func([]T, error) bool) {
		var page []T
		size := first
		for item, err := range items {
			if err != nil {
				if len(page) == 0 || yield(page, nil) {
					yield(nil, err)
				}
				return
			}
			if page = append(page, item); len(page) == size {
				if !yield(page, nil) {
					return
				}
				page, size = nil, min(4*size, most)
			}
		}
		if len(page) > 0 {
			yield(page, nil)
		}
	}
}

// expand yields what load makes of each page, until an error.
func expand[T, U any](pages iter.Seq2[[]T, error], load func([]T) ([]U, error)) iter.Seq2[U, error] {
	return func(yield func(U, error) bool) {
		for page, err := range pages {
			var items []U
			if err == nil {
				items, err = load(page)
			}
			if err != nil {
				var none U
				yield(none, err)
				return
			}
			for _, item := range items {
				if !yield(item, nil) {
					return
				}
			}
		}
	}
}
