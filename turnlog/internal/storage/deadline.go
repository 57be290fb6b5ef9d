package storage

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

const (
	// SlowestTransfer lets a large object take longer. It is in bytes a second.
	SlowestTransfer = 1 << 20
	// MaxRangeReads is about what one S3 prefix serves. More cold reads than that
	// wait here, and not in front of the log's writes and the lease's renewals.
	MaxRangeReads = 256
)

type timedBucket struct {
	bucket.Bucket
	rangeReads wait.Turnstile
}

// WithDeadlines returns a bucket that gives up on a request after RequestTimeout,
// and reports any failure that is not an answer as ErrUnavailable.
func WithDeadlines(b bucket.Bucket) bucket.Bucket {
	return timedBucket{b, make(wait.Turnstile, MaxRangeReads)}
}

func (b timedBucket) Get(ctx context.Context, key string) (data []byte, version bucket.Version, err error) {
	err = timed(ctx, 0, func(ctx context.Context) error {
		data, version, err = b.Bucket.Get(ctx, key)
		return err
	})
	return data, version, err
}

func (b timedBucket) GetRange(ctx context.Context, key string, offset, length int64) (data []byte, err error) {
	err = timed(ctx, length, func(ctx context.Context) error {
		if err := b.rangeReads.Enter(ctx); err != nil {
			return err
		}
		defer b.rangeReads.Leave()
		data, err = b.Bucket.GetRange(ctx, key, offset, length)
		return err
	})
	return data, err
}

func (b timedBucket) Create(ctx context.Context, key string, data []byte) (version bucket.Version, err error) {
	err = timed(ctx, int64(len(data)), func(ctx context.Context) error {
		version, err = b.Bucket.Create(ctx, key, data)
		return err
	})
	return version, err
}

func (b timedBucket) Swap(ctx context.Context, key string, data []byte, old bucket.Version) (version bucket.Version, err error) {
	err = timed(ctx, int64(len(data)), func(ctx context.Context) error {
		version, err = b.Bucket.Swap(ctx, key, data, old)
		return err
	})
	return version, err
}

func (b timedBucket) Delete(ctx context.Context, key string) error {
	return timed(ctx, 0, func(ctx context.Context) error { return b.Bucket.Delete(ctx, key) })
}

// List has no deadline, since a listing may be of any length.
func (b timedBucket) List(ctx context.Context, prefix, after string) iter.Seq2[bucket.Object, error] {
	return func(yield func(bucket.Object, error) bool) {
		for object, err := range b.Bucket.List(ctx, prefix, after) {
			if !yield(object, unanswered(err)) {
				return
			}
		}
	}
}

func timed(ctx context.Context, size int64, request func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, model.RequestTimeout+time.Duration(size/SlowestTransfer)*time.Second)
	defer cancel()
	return unanswered(request(ctx))
}

func unanswered(err error) error {
	if err == nil || errors.Is(err, bucket.ErrNotFound) || errors.Is(err, bucket.ErrExists) || errors.Is(err, bucket.ErrChanged) {
		return err
	}
	return fmt.Errorf("%w: no answer from the bucket: %w", model.ErrUnavailable, err)
}
