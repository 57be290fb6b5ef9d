package bucket

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"math/rand/v2"
	"time"
)

// The retry policy. A request that fails at once is given up after about 2 s,
// and one that hangs after 14 s. Callers that must outlast an outage loop.
const (
	maxAttempts  = 8
	firstBackoff = 25 * time.Millisecond
	maxBackoff   = time.Second

	maxHangs      = 3
	firstPatience = 2 * time.Second // doubled after each hang, in case the link is only slow
	slowestRate   = 1 << 20         // bytes a second, allowed on top
)

// ErrHung means that an attempt was cut off because no answer came in time.
var ErrHung = errors.New("no answer in time")

// WithRetries returns a bucket that repeats requests that fail or hang.
// A repeated write may meet its own first attempt: see [ErrExists] and [ErrChanged].
func WithRetries(b Bucket) Bucket { return retrying{b} }

// Retry calls request, which moves about size bytes, until it gets an answer or
// a [Refusal], ctx ends, or the attempts run out.
func Retry(ctx context.Context, size int, request func(context.Context) error) error {
	backoff, hangs := firstBackoff, 0
	for attempts := 1; ; attempts++ {
		err := attempt(ctx, size, hangs, request)
		if _, refused := errors.AsType[*Refusal](err); refused || isAnswer(err) || ctx.Err() != nil {
			return err
		}
		if errors.Is(err, ErrHung) {
			hangs++
		}
		if attempts == maxAttempts || hangs == maxHangs {
			return fmt.Errorf("after %d attempts: %w", attempts, err)
		}
		select {
		case <-time.After(backoff/2 + jitter(backoff/2)):
			backoff = min(2*backoff, maxBackoff)
		case <-ctx.Done():
			return fmt.Errorf("%w, after: %w", ctx.Err(), err)
		}
	}
}

// jitter is seeded by the clock, so that it repeats in simulated time.
func jitter(limit time.Duration) time.Duration {
	return time.Duration(rand.NewPCG(uint64(time.Now().UnixNano()), 0).Uint64() % uint64(limit))
}

func attempt(ctx context.Context, size, hangs int, request func(context.Context) error) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	dog := &watchdog{hangs: hangs}
	dog.timer = time.AfterFunc(dog.allowance(int64(size)), func() { cancel(ErrHung) })
	defer dog.timer.Stop()

	err := request(context.WithValue(ctx, watchdogKey{}, dog))
	if errors.Is(err, context.Canceled) && errors.Is(context.Cause(ctx), ErrHung) {
		return ErrHung
	}
	return err
}

// A watchdog cuts off an attempt that has stopped making progress.
type watchdog struct {
	timer *time.Timer
	hangs int
	page  string // the last of a listing
}

type watchdogKey struct{}

func (w *watchdog) allowance(size int64) time.Duration {
	return (firstPatience + time.Duration(size)*(time.Second/slowestRate)) << w.hangs
}

// expect restarts the clock for a transfer of size bytes.
func (w *watchdog) expect(size int64) { w.timer.Reset(w.allowance(size)) }

// ReadBody reads a reply of size bytes for a driver. Only now is the size of a
// Get known, so this gives the attempt the time that the transfer needs.
func ReadBody(ctx context.Context, body io.Reader, size int64) ([]byte, error) {
	if dog, ok := ctx.Value(watchdogKey{}).(*watchdog); ok {
		dog.expect(size)
	}
	data := make([]byte, size)
	_, err := io.ReadFull(body, data)
	return data, err
}

// PageArrived lets a driver report a page of a listing, which is progress even if
// it is empty. The same page twice in a row is not.
func PageArrived(ctx context.Context, page string) {
	if dog, ok := ctx.Value(watchdogKey{}).(*watchdog); ok && page != dog.page {
		dog.page = page
		dog.expect(0)
	}
}

type retrying struct{ inner Bucket }

func (r retrying) Get(ctx context.Context, key string) (data []byte, version Version, err error) {
	err = Retry(ctx, 0, func(ctx context.Context) (err error) {
		data, version, err = r.inner.Get(ctx, key)
		return err
	})
	return data, version, err
}

func (r retrying) GetRange(ctx context.Context, key string, offset, length int64) (data []byte, err error) {
	err = Retry(ctx, 0, func(ctx context.Context) (err error) {
		data, err = r.inner.GetRange(ctx, key, offset, length)
		return err
	})
	return data, err
}

func (r retrying) Create(ctx context.Context, key string, data []byte) (version Version, err error) {
	err = Retry(ctx, len(data), func(ctx context.Context) (err error) {
		version, err = r.inner.Create(ctx, key, data)
		return err
	})
	return version, err
}

func (r retrying) Swap(ctx context.Context, key string, data []byte, old Version) (version Version, err error) {
	err = Retry(ctx, len(data), func(ctx context.Context) (err error) {
		version, err = r.inner.Swap(ctx, key, data, old)
		return err
	})
	return version, err
}

// List starts again after a failure. Listings have no order to resume by, so
// it remembers the keys that it has yielded.
func (r retrying) List(ctx context.Context, prefix, after string) iter.Seq2[Object, error] {
	return func(yield func(Object, error) bool) {
		seen := make(map[string]bool)
		err := Retry(ctx, 0, func(ctx context.Context) error {
			dog := ctx.Value(watchdogKey{}).(*watchdog)
			for object, err := range r.inner.List(ctx, prefix, after) {
				if err != nil {
					return err
				}
				dog.timer.Stop() // the caller's time is not the bucket's
				if !seen[object.Key] && !yield(object, nil) {
					return nil
				}
				seen[object.Key] = true
				dog.expect(0)
			}
			return nil
		})
		if err != nil {
			yield(Object{}, err)
		}
	}
}

func (r retrying) Delete(ctx context.Context, key string) error {
	return Retry(ctx, 0, func(ctx context.Context) error { return r.inner.Delete(ctx, key) })
}
