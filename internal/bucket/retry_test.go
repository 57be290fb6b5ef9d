package bucket_test

import (
	"context"
	"errors"
	"io"
	"iter"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
)

// script gives the first calls the faults listed, and lets the rest through.
func script(faults ...buckettest.Fault) func(buckettest.Call) buckettest.Fault {
	return func(buckettest.Call) (next buckettest.Fault) {
		if len(faults) > 0 {
			next, faults = faults[0], faults[1:]
		}
		return next
	}
}

func TestRetriesOfACreate(t *testing.T) {
	const drop, hang, lie = buckettest.Drop, buckettest.Hang, buckettest.Lie
	for name, c := range map[string]struct {
		faults   []buckettest.Fault
		want     error
		attempts int
		within   time.Duration
	}{
		"failures pass":               {[]buckettest.Fault{drop, drop}, nil, 3, 100 * time.Millisecond},
		"a hang is cut off":           {[]buckettest.Fault{hang}, nil, 2, 2100 * time.Millisecond},
		"a lie meets its own attempt": {[]buckettest.Fault{lie}, bucket.ErrExists, 2, 50 * time.Millisecond},
		"lasting failure":             {slices.Repeat([]buckettest.Fault{drop}, 99), buckettest.ErrInjected, 8, 3 * time.Second},
		"lasting silence":             {slices.Repeat([]buckettest.Fault{hang}, 99), bucket.ErrHung, 3, 15 * time.Second},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				counter := buckettest.Count(buckettest.Fail(new(bucket.Memory), script(c.faults...)))
				start := time.Now()
				_, err := bucket.WithRetries(counter).Create(t.Context(), "key", []byte("data"))
				attempts, took := len(counter.Calls("")), time.Since(start)
				if !errors.Is(err, c.want) || attempts != c.attempts || took > c.within {
					t.Errorf("got %v after %d attempts and %v; want %v after %d, within %v", err, attempts, took, c.want, c.attempts, c.within)
				}
			})
		})
	}
}

func TestAnswersAndRefusalsAreNotRepeated(t *testing.T) {
	for _, final := range []error{bucket.ErrNotFound, bucket.ErrExists, bucket.ErrChanged, &bucket.Refusal{Cause: io.EOF}} {
		attempts := 0
		err := bucket.Retry(t.Context(), 0, func(context.Context) error { attempts++; return final })
		if !errors.Is(err, final) || attempts != 1 {
			t.Errorf("got %v after %d attempts; want %v after one", err, attempts, final)
		}
	}
}

func TestRetriesEndWithTheContext(t *testing.T) {
	for _, fault := range []buckettest.Fault{buckettest.Drop, buckettest.Hang} {
		synctest.Test(t, func(t *testing.T) {
			b := bucket.WithRetries(buckettest.Fail(new(bucket.Memory), func(buckettest.Call) buckettest.Fault { return fault }))
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			start := time.Now()
			if _, _, err := b.Get(ctx, "key"); !errors.Is(err, context.DeadlineExceeded) || time.Since(start) != time.Second {
				t.Errorf("fault %d: got %v after %v; want the deadline after 1s", fault, err, time.Since(start))
			}
		})
	}
}

type slowReader struct {
	io.Reader
	pause time.Duration
}

func (s slowReader) Read(p []byte) (int, error) {
	time.Sleep(s.pause)
	return s.Reader.Read(p)
}

func TestALargeTransferIsGivenTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const size, takes = 20 << 20, 15 * time.Second
		counter := buckettest.Count(buckettest.Delay(new(bucket.Memory), takes))
		if _, err := bucket.WithRetries(counter).Create(t.Context(), "key", make([]byte, size)); err != nil || len(counter.Calls("")) != 1 {
			t.Errorf("a slow upload: %v after %d attempts", err, len(counter.Calls("")))
		}
		err := bucket.Retry(t.Context(), 0, func(ctx context.Context) error {
			_, err := bucket.ReadBody(ctx, slowReader{strings.NewReader(strings.Repeat("x", size)), takes}, size)
			return errors.Join(err, ctx.Err())
		})
		if err != nil {
			t.Errorf("a slow download: %v", err)
		}
	})
}

// brokenListing fails its first listing after one object.
type brokenListing struct {
	bucket.Memory
	listings int
}

func (b *brokenListing) List(ctx context.Context, prefix, after string) iter.Seq2[bucket.Object, error] {
	if b.listings++; b.listings > 1 {
		return b.Memory.List(ctx, prefix, after)
	}
	return func(yield func(bucket.Object, error) bool) {
		_ = yield(bucket.Object{Key: "b"}, nil) && yield(bucket.Object{}, buckettest.ErrInjected)
	}
}

func TestARepeatedListingYieldsEachKeyOnceToASlowReader(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := new(brokenListing)
		for _, key := range []string{"a", "b", "c"} {
			if _, err := b.Create(t.Context(), key, nil); err != nil {
				t.Fatal(err)
			}
		}
		var keys []string
		for object, err := range bucket.WithRetries(b).List(t.Context(), "", "") {
			if err != nil {
				t.Fatal(err)
			}
			keys = append(keys, object.Key)
			time.Sleep(time.Hour)
		}
		if want := []string{"b", "a", "c"}; !slices.Equal(keys, want) || b.listings != 2 {
			t.Errorf("got %v in %d listings; want %v in 2", keys, b.listings, want)
		}
	})
}

func TestAnObserverTellsFailuresFromAnswers(t *testing.T) {
	var seen []bucket.Request
	faulty := buckettest.Fail(new(bucket.Memory), script(buckettest.Lie))
	b := bucket.WithRetries(bucket.Observe(faulty, func(r bucket.Request) { seen = append(seen, r) }))
	_, _ = b.Create(t.Context(), "key", []byte("data"))
	if len(seen) != 2 || !seen[0].Failed() || seen[1].Failed() || seen[1].Op != bucket.OpCreate || seen[1].Bytes != 4 {
		t.Errorf("got %+v; want a failed create of 4 bytes, then one that is answered", seen)
	}
}
