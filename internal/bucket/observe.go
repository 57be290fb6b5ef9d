package bucket

import (
	"context"
	"errors"
	"iter"
	"time"
)

// An Op names a method of [Bucket]. It is fit for a metric's label.
type Op string

// The operations.
const (
	OpGet      Op = "get"
	OpGetRange Op = "get_range"
	OpCreate   Op = "create"
	OpSwap     Op = "swap"
	OpList     Op = "list"
	OpDelete   Op = "delete"
)

// A Request describes one finished call to a bucket.
type Request struct {
	Op       Op
	Key      string // the prefix, for a listing
	Bytes    int    // of content, sent or received
	Duration time.Duration
	Err      error
}

// Failed reports whether the request went wrong. An answer such as "no such
// object" is no failure, and neither is a request that its caller gave up.
func (r Request) Failed() bool {
	return !isAnswer(r.Err) && !errors.Is(r.Err, context.Canceled)
}

// isAnswer reports whether the bucket did its job, whatever it found.
func isAnswer(err error) bool {
	return err == nil || errors.Is(err, ErrNotFound) || errors.Is(err, ErrExists) || errors.Is(err, ErrChanged)
}

// Observe returns a bucket that reports each finished call to report, which
// must be quick and safe for concurrent use.
func Observe(b Bucket, report func(Request)) Bucket {
	return &observed{b, report}
}

type observed struct {
	inner  Bucket
	report func(Request)
}

func (o *observed) Get(ctx context.Context, key string) ([]byte, Version, error) {
	start := time.Now()
	data, version, err := o.inner.Get(ctx, key)
	o.report(Request{OpGet, key, len(data), time.Since(start), err})
	return data, version, err
}

func (o *observed) GetRange(ctx context.Context, key string, offset, length int64) ([]byte, error) {
	start := time.Now()
	data, err := o.inner.GetRange(ctx, key, offset, length)
	o.report(Request{OpGetRange, key, len(data), time.Since(start), err})
	return data, err
}

func (o *observed) Create(ctx context.Context, key string, data []byte) (Version, error) {
	start := time.Now()
	version, err := o.inner.Create(ctx, key, data)
	o.report(Request{OpCreate, key, len(data), time.Since(start), err})
	return version, err
}

func (o *observed) Swap(ctx context.Context, key string, data []byte, old Version) (Version, error) {
	start := time.Now()
	version, err := o.inner.Swap(ctx, key, data, old)
	o.report(Request{OpSwap, key, len(data), time.Since(start), err})
	return version, err
}

func (o *observed) List(ctx context.Context, prefix, after string) iter.Seq2[Object, error] {
	return func(yield func(Object, error) bool) {
		start := time.Now()
		var last error
		for object, err := range o.inner.List(ctx, prefix, after) {
			last = err
			if !yield(object, err) {
				break
			}
		}
		o.report(Request{OpList, prefix, 0, time.Since(start), last})
	}
}

func (o *observed) Delete(ctx context.Context, key string) error {
	start := time.Now()
	err := o.inner.Delete(ctx, key)
	o.report(Request{OpDelete, key, 0, time.Since(start), err})
	return err
}
