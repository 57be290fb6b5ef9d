package storage

import (
	"context"
	"errors"
	"iter"

	"github.com/cxstore/cxstore/internal/bucket"
	"golang.org/x/sync/errgroup"
)

const parallelDeletes = 16

// Delete removes objects, until the first error.
func Delete(ctx context.Context, b bucket.Bucket, objects iter.Seq2[bucket.Object, error]) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelDeletes)
	for object, err := range objects {
		if err != nil || ctx.Err() != nil {
			group.Go(func() error { return errors.Join(err, context.Cause(ctx)) })
			break
		}
		group.Go(func() error { return b.Delete(ctx, object.Key) })
	}
	return group.Wait()
}

// DeleteWhere removes the obsolete objects of a listing.
func DeleteWhere(ctx context.Context, b bucket.Bucket, prefix, after string, obsolete func(bucket.Object) bool) error {
	return Delete(ctx, b, func(yield func(bucket.Object, error) bool) {
		for object, err := range b.List(ctx, prefix, after) {
			if (err != nil || obsolete(object)) && !yield(object, err) {
				return
			}
		}
	})
}
