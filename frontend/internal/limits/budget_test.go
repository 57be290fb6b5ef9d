package limits

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"
)

const mib = 1 << 20

func running(t *testing.T, size int64) *Budget {
	b := NewBudget(size)
	go b.Run(t.Context())
	return b
}

// receive takes size bytes as a request that arrives in steps does.
func receive(ctx context.Context, a *Account, size int) error {
	for have := 0; have < size; have += mib {
		if err := a.Take(ctx, mib, size-have-mib); err != nil {
			return err
		}
		time.Sleep(time.Millisecond)
	}
	return nil
}

func TestHalfReadRequestsNeverDeadlock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b, random := running(t, 64*mib), rand.New(rand.NewPCG(1, 2))
		var clients sync.WaitGroup
		for range 60 {
			size := (1 + random.IntN(80)) * mib // some are larger than the budget
			clients.Go(func() {
				a := b.Open(func() { t.Error("a client that never stalled was evicted") })
				defer a.Close()
				if err := receive(t.Context(), a, size); err != nil {
					t.Errorf("%d MiB: %v", size/mib, err)
				}
				if used := b.Used(); used > max(64*mib, int64(size)+b.headroom()) {
					t.Errorf("%d MiB in use", used/mib)
				}
			})
		}
		clients.Wait()
		if b.Used() != 0 {
			t.Errorf("%d bytes were never given back", b.Used())
		}
	})
}

func TestRequestsThatGrowLateNeverDeadlock(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const budget, mostGrowth = 64 * mib, 64 * mib
		b, random := running(t, budget), rand.New(rand.NewPCG(1, 2))
		var clients sync.WaitGroup
		for range 60 {
			size, growth := (1+random.IntN(16))*mib, 1+random.IntN(mostGrowth)
			clients.Go(func() {
				a := b.Open(func() { t.Error("a client that never stalled was evicted") })
				defer a.Close()
				if err := errors.Join(receive(t.Context(), a, size), a.Take(t.Context(), growth, 0)); err != nil {
					t.Errorf("%d MiB and then %d more: %v", size/mib, growth/mib, err)
				}
				if used := b.Used(); used > budget+mostGrowth {
					t.Errorf("%d MiB in use", used/mib)
				}
				time.Sleep(sweepInterval + time.Millisecond)
			})
		}
		clients.Wait()
	})
}

// Each request here overdraws to end its frame, and then learns that it needs more.
func TestARequestThatHasOverdrawnCanGoOn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := running(t, 64*mib)
		var clients sync.WaitGroup
		for range 4 {
			a := b.Open(func() { t.Error("a client that never stalled was evicted") })
			a.Charge(16 * mib)
			clients.Go(func() {
				defer a.Close()
				if err := errors.Join(a.Take(t.Context(), mib, 0), a.Take(t.Context(), 60*mib, 0)); err != nil {
					t.Error(err)
				}
			})
		}
		clients.Wait()
	})
}

func TestStalledClientsMakeWay(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := running(t, 256*mib)
		var stallers sync.WaitGroup
		t.Cleanup(stallers.Wait)
		for range 200 {
			stallers.Go(func() {
				ctx, evict := context.WithCancel(t.Context())
				a := b.Open(evict)
				defer a.Close()
				if receive(ctx, a, 60*mib) == nil {
					a.Reading.Begin()
					<-ctx.Done()
				}
			})
		}
		honest := b.Open(func() { t.Error("the honest client was evicted") })
		for _, size := range []int{1, 5, 1, 16, 5} {
			time.Sleep(700 * time.Millisecond)
			start := time.Now()
			if err := receive(t.Context(), honest, size*mib); err != nil || time.Since(start) > time.Second {
				t.Errorf("%d MiB took %v: %v", size, time.Since(start), err)
			}
			honest.Release(size * mib)
		}
		if b.Evicted() == 0 {
			t.Error("nobody was evicted")
		}
	})
}

func TestLargeRequestsOutwaitEachOthersHiccups(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := running(t, 64*mib)
		var stalled *Account
		stalled = b.Open(func() { stalled.Close() })
		stalled.Charge(40 * mib)
		stalled.Reading.Begin()
		start := time.Now()
		if err := b.Open(nil).Take(t.Context(), 40*mib, 0); err != nil || time.Since(start) < longStall {
			t.Errorf("got %v after %v", err, time.Since(start))
		}
	})
}

func TestStallingIsFreeWhileMemoryIsPlentiful(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		a := running(t, 64*mib).Open(func() { t.Error("evicted for nothing") })
		a.Charge(60 * mib)
		a.Writing.Begin()
		time.Sleep(time.Minute)
	})
}

func TestTakeGivesUp(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := running(t, 64*mib)
		b.Open(nil).Charge(64 * mib)
		start := time.Now()
		if err := b.Open(nil).Take(t.Context(), 1, 0); !errors.Is(err, ErrOverloaded) || time.Since(start) != patience {
			t.Errorf("got %v after %v", err, time.Since(start))
		}
	})
}

func TestRatesArePerOwner(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		rates := NewRates(10)
		allowed := func(addr string) (count int) {
			for range 100 {
				if rates.Allow(netip.MustParseAddr(addr)) == nil {
					count++
				}
			}
			return count
		}
		got := [...]int{allowed("192.0.2.1"), allowed("::ffff:192.0.2.1"), allowed("2001:db8::1"), allowed("2001:db8::2")}
		if got != [...]int{10, 0, 10, 0} {
			t.Errorf("allowed %v", got)
		}
		time.Sleep(time.Minute)
		if count := allowed("192.0.2.1"); count != 10 || len(rates.limiters) != 1 {
			t.Errorf("later allowed %d, and kept %d addresses", count, len(rates.limiters))
		}
	})
}
