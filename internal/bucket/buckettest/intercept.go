// Package buckettest holds the contract that every driver must meet, and
// wrappers that count, delay and fail requests.
package buckettest

import (
	"context"
	"iter"

	"github.com/cxstore/cxstore/internal/bucket"
)

// A Call is a request on its way to the bucket.
type Call struct {
	Op  bucket.Op
	Key string // the prefix, for a listing
}

// Writes reports whether the call stores an object.
func (c Call) Writes() bool { return c.Op == bucket.OpCreate || c.Op == bucket.OpSwap }

// An Interceptor stands in the way of a call. It may pass the call on with
// send, or not; what it returns is the error that the caller sees.
type Interceptor func(ctx context.Context, call Call, send func(context.Context) error) error

// Intercept returns a bucket whose calls all go through around.
func Intercept(b bucket.Bucket, around Interceptor) bucket.Bucket {
	return &intercepted{b, around}
}

type intercepted struct {
	inner  bucket.Bucket
	around Interceptor
}

func (i *intercepted) Get(ctx context.Context, key string) (data []byte, version bucket.Version, err error) {
	err = i.around(ctx, Call{bucket.OpGet, key}, func(ctx context.Context) (err error) {
		data, version, err = i.inner.Get(ctx, key)
		return err
	})
	if err != nil {
		return nil, "", err
	}
	return data, version, nil
}

func (i *intercepted) GetRange(ctx context.Context, key string, offset, length int64) ([]byte, error) {
	return through(ctx, i, Call{bucket.OpGetRange, key}, func(ctx context.Context) ([]byte, error) {
		return i.inner.GetRange(ctx, key, offset, length)
	})
}

func (i *intercepted) Create(ctx context.Context, key string, data []byte) (bucket.Version, error) {
	return through(ctx, i, Call{bucket.OpCreate, key}, func(ctx context.Context) (bucket.Version, error) {
		return i.inner.Create(ctx, key, data)
	})
}

func (i *intercepted) Swap(ctx context.Context, key string, data []byte, old bucket.Version) (bucket.Version, error) {
	return through(ctx, i, Call{bucket.OpSwap, key}, func(ctx context.Context) (bucket.Version, error) {
		return i.inner.Swap(ctx, key, data, old)
	})
}

func (i *intercepted) List(ctx context.Context, prefix, after string) iter.Seq2[bucket.Object, error] {
	return func(yield func(bucket.Object, error) bool) {
		objects, err := through(ctx, i, Call{bucket.OpList, prefix}, func(ctx context.Context) ([]bucket.Object, error) {
			return sorted(i.inner.List(ctx, prefix, after))
		})
		if err != nil {
			yield(bucket.Object{}, err)
		}
		for _, object := range objects {
			if !yield(object, nil) {
				return
			}
		}
	}
}

func (i *intercepted) Delete(ctx context.Context, key string) error {
	return i.around(ctx, Call{bucket.OpDelete, key}, func(ctx context.Context) error {
		return i.inner.Delete(ctx, key)
	})
}

// through makes one call, and hides its result if the interceptor reports a failure.
func through[T any](ctx context.Context, i *intercepted, call Call, do func(context.Context) (T, error)) (T, error) {
	var result, none T
	err := i.around(ctx, call, func(ctx context.Context) (err error) {
		result, err = do(ctx)
		return err
	})
	if err != nil {
		return none, err
	}
	return result, nil
}
