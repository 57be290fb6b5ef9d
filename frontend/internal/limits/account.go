package limits

import (
	"context"
	"sync/atomic"
	"time"
)

// An Account is one client's share of a [Budget]. It is safe for concurrent use.
type Account struct {
	// Reading and Writing time the waits for the client to send and to receive.
	Reading, Writing Stall

	budget *Budget
	held   atomic.Int64
	evict  func()
}

// Open returns an empty account. The budget calls evict, at most once, to make
// the client give its memory back; evict must not block.
func (b *Budget) Open(evict func()) *Account {
	a := &Account{budget: b, evict: evict}
	a.Reading.sweeps, a.Writing.sweeps = &b.sweeps, &b.sweeps
	b.mu.Lock()
	defer b.mu.Unlock()
	b.accounts[a] = struct{}{}
	return a
}

// Close gives back whatever the account still holds.
func (a *Account) Close() {
	a.Release(int(a.held.Load()))
	a.budget.mu.Lock()
	defer a.budget.mu.Unlock()
	delete(a.budget.accounts, a)
}

// Take takes n bytes for a request that will need rest more to finish. If they
// are not to be had within 8 s, or ctx ends, it fails with [ErrOverloaded].
func (a *Account) Take(ctx context.Context, n, rest int) error {
	b, need := a.budget, int64(n+rest)
	need += min(need, b.headroom())
	if n == 0 || b.tryTake(a, int64(n), need) {
		return nil
	}
	return b.wait(ctx, &waiter{account: a, step: int64(n), need: need, last: rest == 0, granted: make(chan struct{})})
}

// TryTake takes n bytes that would only be a convenience, if memory is plentiful.
func (a *Account) TryTake(n int) bool {
	if a.budget.free.Load() < int64(n)+a.budget.headroom() {
		return false
	}
	a.Charge(n)
	return true
}

// Charge counts n bytes that exist already, even if that overdraws the budget.
func (a *Account) Charge(n int) {
	a.held.Add(int64(n))
	a.budget.free.Add(-int64(n))
}

// Release gives back n bytes.
func (a *Account) Release(n int) {
	if n == 0 {
		return
	}
	a.Charge(-n)
	if a.budget.waiting.Load() > 0 {
		a.budget.wake()
	}
}

type accountKey struct{}

// WithAccount returns a context through which [Hold] takes from a.
func WithAccount(ctx context.Context, a *Account) context.Context {
	return context.WithValue(ctx, accountKey{}, a)
}

// Hold takes n bytes from the context's account, if it has one, until [Release] or
// the account's end. Code that is about to load something for a client calls it first.
func Hold(ctx context.Context, n int) error {
	if a, ok := ctx.Value(accountKey{}).(*Account); ok {
		return a.Take(ctx, n, 0)
	}
	return nil
}

// Release gives back n of the bytes that [Hold] took.
func Release(ctx context.Context, n int) {
	if a, ok := ctx.Value(accountKey{}).(*Account); ok {
		a.Release(n)
	}
}

// stalledFor returns how long the client has kept the server waiting.
func (a *Account) stalledFor() time.Duration { return max(a.Reading.length(), a.Writing.length()) }

// A Stall times a wait for a client. It counts sweeps, which slow down with the
// rest of a starved server, so that the server's own delay is not held against a client.
type Stall struct {
	sweeps *atomic.Int64
	first  atomic.Int64 // the first sweep of the wait; 0 if there is no wait
}

// Begin starts the clock, or starts it again after real progress.
func (s *Stall) Begin() { s.first.Store(s.sweeps.Load() + 1) }

// End stops the clock.
func (s *Stall) End() { s.first.Store(0) }

func (s *Stall) length() time.Duration {
	if first := s.first.Load(); first != 0 {
		return time.Duration(s.sweeps.Load()-first) * sweepInterval
	}
	return 0
}
