package upkeep

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/cxstore/cxstore/internal/tuning"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

const (
	// contextsPerWrite bounds what one operation reads and writes of origins.
	contextsPerWrite = 256
	// expiryPause separates passes, and so is how late one can be.
	expiryPause = 200 * time.Millisecond
	// A pass looks twice as far ahead as the last found a deadline, within these.
	minHorizon, maxHorizon = time.Second, time.Hour
	// A clock that jumps ahead is believed only after doubtTime, since it would delete everything.
	doubtTime = 10 * time.Minute
)

type expirer struct {
	wanted   chan struct{}
	caughtUp chan struct{} // closed after the term's first pass

	clock *tuning.Clock
	mu    sync.Mutex
	// believed is the last reading that was, at a moment of the monotonic clock.
	believed, moment, doubted time.Time
}

func newExpirer(clock *tuning.Clock) expirer {
	return expirer{wanted: make(chan struct{}, 1), caughtUp: make(chan struct{}), clock: clock, believed: clock.Now(), moment: time.Now()}
}

func (e *expirer) now() time.Time {
	e.mu.Lock()
	defer e.mu.Unlock()
	wall, steady := e.clock.Now(), e.believed.Add(time.Since(e.moment))
	if wall.Sub(steady) >= rules.MaxLead {
		if e.doubted = cmp.Or(e.doubted, time.Now()); time.Since(e.doubted) < doubtTime {
			return steady
		}
	}
	e.believed, e.moment, e.doubted = wall, time.Now(), time.Time{}
	return wall
}

// AwaitExpiry returns once what expired before the term has been deleted, or that has failed.
func (c *Crew) AwaitExpiry(ctx context.Context) { wait.For(ctx, c.expirer.caughtUp) }

func (c *Crew) mayExpire() bool {
	current := c.state()
	return !c.config.AppendOnly && current.Manifest.Held && (c.config.Retention > 0 || current.Counts.Expiring > 0)
}

// mayBringDeadline is false for an append, which only ever puts one off.
func mayBringDeadline(n format.Note) bool {
	return n.Kind == model.ContextCreated || n.Kind == model.ContextChanged
}

func (c *Crew) keepExpiring(ctx context.Context) {
	caughtUp := sync.OnceFunc(func() { close(c.expirer.caughtUp) })
	defer caughtUp()
	for horizon := time.Minute; ; {
		next, err := c.expire(ctx, horizon)
		horizon = min(2*max(next.Sub(c.expirer.now()), minHorizon), maxHorizon)
		if caughtUp(); err != nil && ctx.Err() == nil {
			c.term.Retrying("cannot delete expired contexts; still trying", err)
			next = c.expirer.now().Add(retryPause)
		}
		if !c.awaitDeadline(ctx, next) {
			return
		}
	}
}

// awaitDeadline looks at the clock now and then, since timers stop while a machine sleeps.
func (c *Crew) awaitDeadline(ctx context.Context, next time.Time) bool {
	if next.IsZero() {
		return wait.For(ctx, c.expirer.wanted)
	}
	wait.Sleep(ctx, expiryPause)
	for left := next.Sub(c.expirer.now()); left > 0; left = next.Sub(c.expirer.now()) {
		select {
		case <-time.After(min(left, time.Minute)):
		case <-c.expirer.wanted:
			return true
		case <-ctx.Done():
			return false
		}
	}
	return ctx.Err() == nil
}
