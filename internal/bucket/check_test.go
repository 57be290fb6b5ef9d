package bucket_test

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
)

// A careless bucket has one of the flaws of services that only look like S3.
type careless struct {
	bucket.Memory
	flaw string
}

func (c *careless) Create(ctx context.Context, key string, data []byte) (bucket.Version, error) {
	_, _, err := c.Get(ctx, key)
	if c.flaw == "ignores If-None-Match" || c.flaw == "lets concurrent creates all win" && err != nil {
		return c.overwrite(ctx, key, data)
	}
	return c.Memory.Create(ctx, key, data)
}

func (c *careless) Swap(ctx context.Context, key string, data []byte, old bucket.Version) (bucket.Version, error) {
	_, current, _ := c.Get(ctx, key)
	if c.flaw == "ignores If-Match" || c.flaw == "lets concurrent swaps all win" && current == old {
		return c.overwrite(ctx, key, data)
	}
	return c.Memory.Swap(ctx, key, data, old)
}

func (c *careless) overwrite(ctx context.Context, key string, data []byte) (bucket.Version, error) {
	time.Sleep(time.Millisecond) // between testing the condition and writing
	for {
		_ = c.Delete(ctx, key)
		if version, err := c.Memory.Create(ctx, key, data); !errors.Is(err, bucket.ErrExists) {
			return version, err
		}
	}
}

func TestCheckRefusesACarelessBucket(t *testing.T) {
	for _, flaw := range []string{
		"ignores If-None-Match", "lets concurrent creates all win", "ignores If-Match", "lets concurrent swaps all win",
	} {
		t.Run(flaw, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				b := &careless{flaw: flaw}
				if err := bucket.Check(t.Context(), b); !errors.Is(err, bucket.ErrUnsafe) {
					t.Errorf("got %v; want %v", err, bucket.ErrUnsafe)
				}
				if left, _ := buckettest.Collect(t.Context(), b, ""); len(left) > 0 {
					t.Errorf("the check left %v", left)
				}
			})
		})
	}
}

func TestCheckTakesFiveRoundTrips(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start := time.Now()
		err := bucket.Check(t.Context(), buckettest.Delay(new(bucket.Memory), 50*time.Millisecond))
		if took := time.Since(start); err != nil || took != 250*time.Millisecond {
			t.Errorf("got %v after %v; want success after 250ms", err, took)
		}
	})
}

func TestCheckAcceptsAWinnerWhoseReplyWasLost(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		losesSuccesses := buckettest.Intercept(new(bucket.Memory), func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
			if err := send(ctx); err != nil || !call.Writes() {
				return err
			}
			return buckettest.ErrInjected
		})
		if err := bucket.Check(t.Context(), bucket.WithRetries(losesSuccesses)); err != nil {
			t.Error(err)
		}
	})
}
