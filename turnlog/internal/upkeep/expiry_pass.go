package upkeep

import (
	"cmp"
	"context"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
)

// A pass deletes the contexts of one state that are due, and notes when the next is.
type pass struct {
	*Crew
	now, next time.Time
	unsure    []model.ContextID
	due       []rules.Due
}

// expire returns when to look again, or zero if nothing can expire.
func (c *Crew) expire(ctx context.Context, horizon time.Duration) (next time.Time, _ error) {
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
	ranges := []kv.Range{format.DeadlinesThrough(p.next)}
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
