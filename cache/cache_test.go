package cache_test

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/cache"
)

func newCache(t *testing.T, bytes int64) *cache.Cache {
	c, err := cache.New(bytes)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(c.Close)
	return c
}

func TestTypesShareOneBudget(t *testing.T) {
	const budget = 1 << 20
	c := newCache(t, budget)
	words, numbers := cache.Of[string](c), cache.Of[int](c)
	words.Set([]byte("key"), "value", 5)
	c.Settle()
	if value, ok := words.Get([]byte("key")); !ok || value != "value" {
		t.Errorf("got %q, %v", value, ok)
	}
	if _, ok := numbers.Get([]byte("key")); ok {
		t.Error("a string was found as a number")
	}
	for i := range 100 {
		words.Set(fmt.Append(nil, "word", i), "", 64<<10)
		numbers.Set(fmt.Append(nil, "number", i), i, 64<<10)
	}
	c.Settle()
	if stats := c.Stats(); stats.Bytes > budget || stats.Bytes < budget/2 || stats.Hits != 1 {
		t.Errorf("stats are %+v", stats)
	}
}

func TestACacheThatIsOffOrClosedKeepsNothing(t *testing.T) {
	closed := newCache(t, 1<<20)
	closed.Close()
	for _, c := range []*cache.Cache{newCache(t, 0), closed} {
		cache.Of[int](c).Set([]byte("key"), 1, 1)
		c.Settle()
		if _, ok := cache.Of[int](c).Get([]byte("key")); ok || c.Stats().Bytes != 0 {
			t.Error("it kept a value")
		}
	}
}

func TestLoadsShareAFetchButNotItsCancellation(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := newCache(t, 0)
		var fetches atomic.Int32
		load := func(ctx context.Context) (int, error) {
			return cache.Load(ctx, c, "name", func() (int, error) {
				fetches.Add(1)
				time.Sleep(time.Second)
				return 7, ctx.Err()
			})
		}
		impatient, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		var loaders sync.WaitGroup
		loaders.Go(func() {
			if _, err := load(impatient); !errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("the impatient load gave %v", err)
			}
		})
		synctest.Wait()
		for range 10 {
			loaders.Go(func() {
				if value, err := load(t.Context()); value != 7 || err != nil {
					t.Errorf("a patient load gave %d, %v", value, err)
				}
			})
		}
		if loaders.Wait(); fetches.Load() != 2 {
			t.Errorf("%d fetches, want the abandoned one and one more", fetches.Load())
		}
	})
}
