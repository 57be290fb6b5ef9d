package erasure

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
	"github.com/cxstore/cxstore/turnlog/internal/view"
)

// CheckRight deletes what does not exist, so that an erasure which could not end never starts.
func CheckRight(ctx context.Context, b bucket.Bucket) error {
	for _, prefix := range []string{cas.LoosePrefix, cas.PackPrefix} {
		err := b.Delete(ctx, prefix+"none")
		if refusal, refused := errors.AsType[*bucket.Refusal](err); refused {
			return fmt.Errorf("nothing is erased, since the bucket does not let cxstore delete under %s: %w", prefix, refusal)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// Sweep deletes the loose blobs and packs below a floor that no blob's record names.
// Such an object can never be named again, so it does not matter how late that happens.
// tables must have every write from before the floor was raised.
func Sweep(ctx context.Context, b bucket.Bucket, tables func() *replica.State, floor uint32, report *model.Purge) error {
	s := sweeper{b, tables, floor, func(cas.Hash) bool { return false }}
	if err := storage.Delete(ctx, b, s.unnamed(ctx, report)); err != nil {
		return err
	}
	return countDamaged(ctx, b, report)
}

type sweeper struct {
	bucket bucket.Bucket
	state  func() *replica.State
	floor  uint32
	// gone says which blobs' records to pass over.
	gone func(cas.Hash) bool
}

// A find is an object below the floor.
type find struct {
	bucket.Object
	ref cas.Ref
}

// unnamed yields the objects that can go, and counts them.
func (s *sweeper) unnamed(ctx context.Context, report *model.Purge) iter.Seq2[bucket.Object, error] {
	return func(yield func(bucket.Object, error) bool) {
		named, err := s.namedPacks(ctx)
		if err != nil {
			yield(bucket.Object{}, err)
			return
		}
		for _, prefix := range []string{cas.PackPrefix, cas.LoosePrefix} {
			for page, err := range s.list(ctx, prefix) {
				if err == nil && prefix == cas.PackPrefix {
					page = slices.DeleteFunc(page, func(f find) bool { return named[packOf(&f.ref.At)] })
				} else if err == nil {
					page, err = s.withoutNamedBlobs(ctx, page)
				}
				if err != nil {
					yield(bucket.Object{}, err)
					return
				}
				for _, f := range page {
					if report.Objects, report.Bytes = report.Objects+1, report.Bytes+uint64(f.Size); !yield(f.Object, nil) {
						return
					}
				}
			}
		}
	}
}

// list yields finds a page at a time.
func (s *sweeper) list(ctx context.Context, prefix string) iter.Seq2[[]find, error] {
	return func(yield func([]find, error) bool) {
		var page []find
		for object, err := range s.bucket.List(ctx, prefix, "") {
			if ref, ok := cas.ParseKey(object.Key); ok && ref.At.Generation < s.floor {
				page = append(page, find{object, ref})
			}
			if err != nil || len(page) == model.PageTurns {
				if !yield(page, err) {
					return
				}
				page = nil
			}
		}
		yield(page, nil)
	}
}

func (s *sweeper) namedPacks(ctx context.Context) (map[packID]bool, error) {
	named := make(map[packID]bool)
	var ref cas.Ref
	return named, each(ctx, s.state(), format.KindBlob, func(record kv.Record) error {
		err := format.DecodeBlob(record, &ref)
		if ref.At.Home == cas.Packed && !s.gone(ref.Hash) {
			named[packOf(&ref.At)] = true
		}
		return err
	})
}

// withoutNamedBlobs also spares the repair of a packed blob, which has its pack's generation.
func (s *sweeper) withoutNamedBlobs(ctx context.Context, page []find) (unnamed []find, _ error) {
	hashes := make([]cas.Hash, len(page))
	for i := range page {
		hashes[i] = page[i].ref.Hash
	}
	homes, err := view.FindBlobs(ctx, view.Pinned(s.state(), nil), hashes)
	for i, home := range homes {
		if home.At.Home == cas.Unknown || home.At.Generation != page[i].ref.At.Generation || s.gone(home.Hash) {
			unnamed = append(unnamed, page[i])
		}
	}
	return unnamed, err
}

// countDamaged leaves those copies alone, since one may be all that is left of a living turn.
func countDamaged(ctx context.Context, b bucket.Bucket, report *model.Purge) error {
	report.Damaged = 0
	for _, err := range b.List(ctx, storage.DamagedPrefix, "") {
		if err != nil {
			return err
		}
		report.Damaged++
	}
	return nil
}
