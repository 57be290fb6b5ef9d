package limits

import (
	"fmt"
	"maps"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// Rates limits the requests a second from each client address, on all its
// connections together. A nil *Rates sets no limit.
type Rates struct {
	perSecond int
	refusal   error

	mu       sync.Mutex
	limiters map[netip.Addr]*rate.Limiter
	pruned   time.Time
}

// NewRates returns nil if perSecond is 0. A client may spend a second's requests
// at once.
func NewRates(perSecond int) *Rates {
	if perSecond == 0 {
		return nil
	}
	return &Rates{
		perSecond: perSecond,
		refusal:   fmt.Errorf("%w: this address may make %d requests a second; slow down", ErrOverloaded, perSecond),
		limiters:  make(map[netip.Addr]*rate.Limiter),
	}
}

// Allow counts one request, or refuses it with [ErrOverloaded].
func (r *Rates) Allow(client netip.Addr) error {
	if r == nil {
		return nil
	}
	now, client := time.Now(), Owner(client)
	r.mu.Lock()
	defer r.mu.Unlock()
	if now.Sub(r.pruned) > 2*time.Second {
		r.pruned = now
		// A full limiter is no different from a new one.
		maps.DeleteFunc(r.limiters, func(_ netip.Addr, l *rate.Limiter) bool { return l.TokensAt(now) >= float64(r.perSecond) })
	}
	if r.limiters[client] == nil {
		r.limiters[client] = rate.NewLimiter(rate.Limit(r.perSecond), r.perSecond)
	}
	if !r.limiters[client].AllowN(now, 1) {
		return r.refusal
	}
	return nil
}

// Owner returns the address that limits apply to: for IPv6 the /64, since one
// machine can use all of it.
func Owner(client netip.Addr) netip.Addr {
	if client = client.Unmap(); client.Is6() && !client.IsLoopback() {
		return netip.PrefixFrom(client, 64).Masked().Addr()
	}
	return client
}
