package buckettest

import (
	"context"
	"errors"
	"iter"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
)

// ErrInjected is the failure that a [Fault] reports.
var ErrInjected = errors.New("injected bucket failure")

// A Fault is a way for a request to go wrong.
type Fault int

// The faults.
const (
	None Fault = iota // the request goes through
	Drop              // it fails without reaching the bucket
	Hang              // it waits, without reaching the bucket, until its context ends
	Lie               // it takes effect, but reports a failure
)

// Fail returns a bucket whose calls suffer the fault that choose picks for each.
func Fail(b bucket.Bucket, choose func(Call) Fault) bucket.Bucket {
	return Intercept(b, func(ctx context.Context, call Call, send func(context.Context) error) error {
		switch choose(call) {
		case Drop:
			return ErrInjected
		case Hang:
			<-ctx.Done()
			return ctx.Err()
		case Lie:
			_ = send(ctx)
			return ErrInjected
		default:
			return send(ctx)
		}
	})
}

// Delay returns a bucket whose calls each take d longer.
func Delay(b bucket.Bucket, d time.Duration) bucket.Bucket {
	return Intercept(b, func(ctx context.Context, _ Call, send func(context.Context) error) error {
		select {
		case <-time.After(d):
			return send(ctx)
		case <-ctx.Done():
			return ctx.Err()
		}
	})
}

// A Counter is a bucket that remembers the calls made to it.
type Counter struct {
	bucket.Bucket

	mu    sync.Mutex
	calls []Call
}

// Count wraps b in a Counter.
func Count(b bucket.Bucket) *Counter {
	c := new(Counter)
	c.Bucket = Intercept(b, func(ctx context.Context, call Call, send func(context.Context) error) error {
		c.mu.Lock()
		c.calls = append(c.calls, call)
		c.mu.Unlock()
		return send(ctx)
	})
	return c
}

// Calls returns the calls begun since the last Reset on keys that start with
// prefix. If ops are given, it returns only those.
func (c *Counter) Calls(prefix string, ops ...bucket.Op) []Call {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(c.calls), func(call Call) bool {
		return !strings.HasPrefix(call.Key, prefix) || len(ops) > 0 && !slices.Contains(ops, call.Op)
	})
}

// Reset forgets the calls so far.
func (c *Counter) Reset() {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.calls = nil
}

// Collect returns a whole listing, sorted by key.
func Collect(ctx context.Context, b bucket.Bucket, prefix string) ([]bucket.Object, error) {
	return sorted(b.List(ctx, prefix, ""))
}

func sorted(listing iter.Seq2[bucket.Object, error]) ([]bucket.Object, error) {
	var objects []bucket.Object
	for object, err := range listing {
		if err != nil {
			return nil, err
		}
		objects = append(objects, object)
	}
	slices.SortFunc(objects, func(a, b bucket.Object) int { return strings.Compare(a.Key, b.Key) })
	return objects, nil
}
