package upkeep

import (
	"cmp"
	"context"
	"sync"
	"time"

	"github.com/cxstore/cxstore/internal/tuning"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

const (
	// contextsPerWrite bounds what one operation reads and writes of origins.
	contextsPerWrite = 256
	// expiryPause separates passes, and so is how late one can be.
	expiryPause = 200 * time.Millisecond
	// horizon is how far ahead a pass looks.
	horizon = time.Hour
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
	for {
		next, err := c.expire(ctx)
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

// A pass deletes the contexts of one state that are due, and notes when the next is.
type pass struct {
	*Crew
	now, next time.Time
	unsure    []model.ContextID
	due       []rules.Due
}

// expire returns when to look again, or zero if nothing can expire.
func (c *Crew) expire(ctx context.Context) (next time.Time, _ error) {
	if !c.mayExpire() {
		return time.Time{}, nil
	}
	current, now := c.state(), c.expirer.now()
	p := &pass{Crew: c, now: now, next: now.Add(horizon)}
	changes, err := current.RecentChanges()
	for i := 0; i < len(changes) && err == nil; i++ {
		err = p.judge(ctx, changes[i].ID, &changes[i].Head)
	}
	if err == nil {
		err = p.judgeStored(ctx, current)
	}
	if err == nil {
		err = p.flush(ctx)
	}
	return p.next, err
}

// judgeStored goes through the tables' indexes, as far as the horizon.
func (p *pass) judgeStored(ctx context.Context, s *replica.State) error {
	ranges := []kv.Range{format.DeadlinesBefore(p.next)}
	if retention := p.config.Retention; retention > 0 && p.next.Add(-retention).UnixMicro() > 0 {
		from := format.Activity{Time: p.next.Add(-retention).UnixMicro(), Context: model.MaxID}
		ranges = append(ranges, kv.Range{From: from.Key(), To: format.AllOf(format.KindActivity).To})
	}
	for _, keys := range ranges {
		for entry, err := range kv.Merge(s.Tables.Scan(ctx, keys)) {
			if err != nil {
				return err
			}
			deadline, id := p.deadlineIn(entry.Key)
			if entry.Value == nil || s.Committed(format.HeadKey(id)) != nil || !p.isDue(deadline) {
				continue
			}
			if p.unsure = append(p.unsure, id); len(p.unsure) == contextsPerWrite {
				if err := p.judgeUnsure(ctx, s); err != nil {
					return err
				}
			}
		}
	}
	return p.judgeUnsure(ctx, s)
}

func (p *pass) deadlineIn(key []byte) (time.Time, model.ContextID) {
	if key[0] == format.KindDeadline {
		return format.ParseDeadlineKey(key)
	}
	last := format.ParseActivityKey(key)
	return time.UnixMicro(last.Time).Add(p.config.Retention), last.Context
}

func (p *pass) isDue(deadline time.Time) bool {
	if deadline.After(p.now) && deadline.Before(p.next) {
		p.next = deadline
	}
	return !deadline.After(p.now)
}

// judgeUnsure takes no index's word for it.
func (p *pass) judgeUnsure(ctx context.Context, s *replica.State) error {
	ids, keys := p.unsure, make([][]byte, len(p.unsure))
	for i, id := range ids {
		keys[i] = format.HeadKey(id)
	}
	p.unsure = nil
	for i, found := range s.GetMany(ctx, keys) {
		head, err := format.HeadRecord{Hidden: true}, found.Err
		if found.Value != nil {
			err = head.Decode(keys[i], found.Value)
		}
		if err == nil {
			err = p.judge(ctx, ids[i], &head)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (p *pass) judge(ctx context.Context, id model.ContextID, head *format.HeadRecord) error {
	life := min(cmp.Or(head.TTL, p.config.Retention), cmp.Or(p.config.Retention, head.TTL))
	if head.Hidden || life == 0 || !p.isDue(time.UnixMicro(head.Active).Add(life)) {
		return nil
	}
	if p.due = append(p.due, rules.Due{Context: id, Version: head.Version()}); len(p.due) < contextsPerWrite {
		return nil
	}
	return p.flush(ctx)
}

func (p *pass) flush(ctx context.Context) error {
	if len(p.due) == 0 {
		return nil
	}
	result, err := p.term.Do(ctx, rules.Expire(p.due))
	if len(result.Steps) < len(p.due) { // one has been written to meanwhile, and has a new deadline
		p.next = p.now
	}
	p.config.Counters.ExpiredContexts.Add(uint64(len(result.Steps)))
	p.due = nil
	return err
}
