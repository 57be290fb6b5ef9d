package cache

import (
	"context"
	"sync"
)

// loads are the misses being served, by name.
type loads struct {
	mu      sync.Mutex
	running map[string]*load
}

type load struct {
	done      chan struct{}
	result    any
	err       error
	abandoned bool // its caller gave up, which says nothing to the others
}

// Load serves a miss by calling fetch. Concurrent loads of one name share a call.
func Load[R any](ctx context.Context, c *Cache, name string, fetch func() (R, error)) (R, error) {
	c.misses.Add(1)
	for {
		l, first := c.loads.join(name)
		if first {
			result, err := fetch()
			l.result, l.err, l.abandoned = result, err, ctx.Err() != nil
			c.loads.finish(name, l)
			return result, err
		}
		select {
		case <-l.done:
			if !l.abandoned {
				result, _ := l.result.(R)
				return result, l.err
			}
		case <-ctx.Done():
			var none R
			return none, ctx.Err()
		}
	}
}

func (ls *loads) join(name string) (l *load, first bool) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	if l, ok := ls.running[name]; ok {
		return l, false
	}
	if ls.running == nil {
		ls.running = make(map[string]*load)
	}
	l = &load{done: make(chan struct{})}
	ls.running[name] = l
	return l, true
}

func (ls *loads) finish(name string, l *load) {
	ls.mu.Lock()
	defer ls.mu.Unlock()
	delete(ls.running, name)
	close(l.done)
}
