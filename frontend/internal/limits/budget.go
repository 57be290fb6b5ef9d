// Package limits keeps one client from hurting the rest. It bounds the bytes
// buffered for all clients, their rate of requests, and the log lines they cause.
package limits

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cxstore/cxstore/frontend/internal/periodic"
)

// ErrOverloaded is the cause of every refusal in this package. A refused request
// has had no effect.
var ErrOverloaded = errors.New("the server is overloaded")

// ErrEvicted is the reason to give for closing on an evicted client.
var ErrEvicted = errors.New("it stalled while holding memory that other clients needed (--max-buffered)")

var errNoMemory = fmt.Errorf("%w: its buffers are full; try again", ErrOverloaded)

const (
	// patience is how long Take waits for memory.
	patience = 8 * time.Second
	// A client may sit on memory for shortStall while a small request waits for
	// it, and for longStall while a large one does.
	shortStall    = 400 * time.Millisecond
	longStall     = 3 * time.Second
	sweepInterval = 50 * time.Millisecond
)

// A Budget shares out the bytes that are buffered for clients.
//
// A request takes memory step by step as its bytes arrive, so announcing a size
// reserves nothing. It gets a step only if all the rest would fit too, so one of
// the half-read requests can always finish. When memory runs out, the smallest
// need is met first, and clients that have stalled are evicted.
type Budget struct {
	size    int64
	free    atomic.Int64
	waiting atomic.Int64
	evicted atomic.Uint64
	sweeps  atomic.Int64

	mu       sync.Mutex
	waiters  []*waiter // by ascending need
	accounts map[*Account]struct{}
	// debtor is the last that breakDeadlock let overdraw. While the budget is overdrawn, it goes first.
	debtor *Account
}

type waiter struct {
	account    *Account
	step, need int64
	last       bool // the request needs no more after this step
	granted    chan struct{}
}

// NewBudget returns a budget of size bytes.
func NewBudget(size int64) *Budget {
	b := &Budget{size: size, accounts: make(map[*Account]struct{})}
	b.free.Store(size)
	return b
}

// Used returns the bytes that are taken.
func (b *Budget) Used() int64 { return b.size - b.free.Load() }

// Evicted returns the number of clients evicted since the start.
func (b *Budget) Evicted() uint64 { return b.evicted.Load() }

// Run evicts stalled clients while memory is short, until ctx ends.
func (b *Budget) Run(ctx context.Context) {
	periodic.Run(ctx, sweepInterval, func() {
		runtime.Gosched() // clients whose bytes have come go first
		for _, account := range b.sweep() {
			b.evicted.Add(1)
			account.evict()
		}
	})
}

// sweep grants what it can, and returns the accounts to evict.
func (b *Budget) sweep() []*Account {
	b.sweeps.Add(1)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.waiters = slices.DeleteFunc(b.waiters, b.grant)
	b.breakDeadlock()
	var small, all int64
	for _, w := range b.waiters {
		if all += w.need; w.need <= b.headroom() {
			small += w.need
		}
	}
	if small > 0 {
		return b.chooseVictims(small-b.free.Load(), shortStall)
	}
	return b.chooseVictims(all-b.free.Load(), longStall)
}

// breakDeadlock lets one request overdraw the budget if nearly all that is taken
// belongs to those who wait for more. That happens when requests learn their need
// late, as compressed ones do.
func (b *Budget) breakDeadlock() {
	stuck, moving := make(map[*Account]int64), b.Used()
	for _, w := range b.waiters {
		if _, seen := stuck[w.account]; !seen && w.account.stalledFor() == 0 {
			stuck[w.account] = w.account.held.Load()
			moving -= stuck[w.account]
		}
	}
	canFinish := func(w *waiter) bool { return w.last && stuck[w.account] > 0 }
	first := slices.IndexFunc(b.waiters, func(w *waiter) bool { return canFinish(w) && w.account == b.debtor && b.free.Load() < 0 })
	if first < 0 {
		first = slices.IndexFunc(b.waiters, canFinish)
	}
	if first < 0 || moving > b.headroom() {
		return
	}
	w := b.waiters[first]
	b.waiters, b.debtor = slices.Delete(b.waiters, first, first+1), w.account
	w.account.Charge(int(w.step))
	b.waiting.Add(-1)
	close(w.granted)
}

// chooseVictims returns enough stalled accounts to cover a shortfall, largest first.
func (b *Budget) chooseVictims(shortfall int64, stall time.Duration) []*Account {
	if shortfall <= 0 {
		return nil
	}
	held := make(map[*Account]int64)
	var stalled []*Account
	for account := range b.accounts {
		if bytes := account.held.Load(); bytes > 0 && account.stalledFor() >= stall {
			held[account] = bytes
			stalled = append(stalled, account)
		}
	}
	slices.SortFunc(stalled, func(x, y *Account) int { return cmp.Compare(held[y], held[x]) })
	for i, account := range stalled {
		delete(b.accounts, account)
		if shortfall -= held[account]; shortfall <= 0 {
			return stalled[:i+1]
		}
	}
	return stalled
}

// headroom is what large requests leave free for small ones.
func (b *Budget) headroom() int64 { return b.size / 8 }

// tryTake takes step bytes if need are free. A need that is too large for the
// whole budget is met when it is nearly alone.
func (b *Budget) tryTake(a *Account, step, need int64) bool {
	for {
		free := b.free.Load()
		if free < need && b.size-free-a.held.Load() > b.headroom() {
			return false
		}
		if b.free.CompareAndSwap(free, free-step) {
			a.held.Add(step)
			return true
		}
	}
}

func (b *Budget) grant(w *waiter) bool {
	if !b.tryTake(w.account, w.step, w.need) {
		return false
	}
	b.waiting.Add(-1)
	close(w.granted)
	return true
}

func (b *Budget) wake() {
	b.mu.Lock()
	defer b.mu.Unlock()
	for len(b.waiters) > 0 && b.grant(b.waiters[0]) {
		b.waiters[0], b.waiters = nil, b.waiters[1:]
	}
}

func (b *Budget) wait(ctx context.Context, w *waiter) error {
	b.mu.Lock()
	// Behind its equals, so that they are served in order of arrival.
	place, _ := slices.BinarySearchFunc(b.waiters, w.need+1, func(w *waiter, need int64) int { return cmp.Compare(w.need, need) })
	b.waiters = slices.Insert(b.waiters, place, w)
	b.waiting.Add(1)
	b.mu.Unlock()
	b.wake()

	select {
	case <-w.granted:
		return nil
	case <-ctx.Done():
	case <-time.After(patience):
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	place = slices.Index(b.waiters, w)
	if place < 0 {
		return nil
	}
	b.waiters = slices.Delete(b.waiters, place, place+1)
	b.waiting.Add(-1)
	return errNoMemory
}
