package live

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

const (
	// MaxWatcherBacklog is how much a watcher may leave unread.
	MaxWatcherBacklog = 32 << 20
	eventOverhead     = 256
)

// A Watcher receives the events of all frontends, those of the log in its order.
// It gets each only once its subject can be read, and misses none silently.
type Watcher struct {
	all   *Watchers
	ready chan struct{}

	// These belong to the lock of all.
	queue   []eventRun
	backlog int
	err     error
}

type eventRun struct {
	events []model.Event
	size   int
}

// Watchers are one frontend's. The zero value has none.
type Watchers struct {
	count atomic.Int64

	mu     sync.Mutex
	set    map[*Watcher]struct{}
	closed bool
}

// Watch starts a watcher.
func (all *Watchers) Watch() *Watcher {
	w := &Watcher{all: all, ready: make(chan struct{}, 1)}
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.closed {
		w.err = model.ErrClosed
		return w
	}
	if all.set == nil {
		all.set = make(map[*Watcher]struct{})
	}
	all.set[w] = struct{}{}
	all.count.Add(1)
	return w
}

// Next waits for one or more events, which are read-only. It fails with
// ErrFellBehind if the watcher was too slow or the frontend lost its place.
func (w *Watcher) Next(ctx context.Context) ([]model.Event, error) {
	for {
		if events, err := w.take(); events != nil || err != nil {
			return events, err
		}
		if !wait.For(ctx, w.ready) {
			return nil, ctx.Err()
		}
	}
}

func (w *Watcher) take() ([]model.Event, error) {
	w.all.mu.Lock()
	defer w.all.mu.Unlock()
	if len(w.queue) == 0 {
		return nil, w.err
	}
	run := w.queue[0]
	w.queue[0] = eventRun{}
	w.queue, w.backlog = w.queue[1:], w.backlog-run.size
	return run.events, nil
}

// Close stops the watcher.
func (w *Watcher) Close() {
	w.all.mu.Lock()
	defer w.all.mu.Unlock()
	w.queue = nil
	w.all.cut(w, model.ErrClosed)
}

// Any reports whether anyone is watching.
func (all *Watchers) Any() bool { return all.count.Load() > 0 }

// Tell queues events for every watcher, and never waits.
func (all *Watchers) Tell(events []model.Event) {
	if len(events) == 0 {
		return
	}
	run := eventRun{events, eventOverhead * len(events)}
	for _, event := range events {
		if event.Chunk != nil {
			run.size += len(event.Chunk.Data)
		} else if event.Context != nil {
			run.size += len(event.Context.Metadata) + len(event.Context.Attributes) + len(event.Context.Name)
		} else if event.Deletion != nil {
			run.size += len(event.Deletion.Contexts) * eventOverhead / 8
		}
	}
	all.mu.Lock()
	defer all.mu.Unlock()
	for w := range all.set {
		if w.backlog > MaxWatcherBacklog {
			w.queue = nil
			all.cut(w, model.ErrFellBehind)
			continue
		}
		w.queue, w.backlog = append(w.queue, run), w.backlog+run.size
		wait.Nudge(w.ready)
	}
}

func (all *Watchers) cutAll(why error) {
	all.mu.Lock()
	defer all.mu.Unlock()
	for w := range all.set {
		all.cut(w, why)
	}
}

// Close ends every watcher, and those that start later.
func (all *Watchers) Close() {
	all.mu.Lock()
	all.closed = true
	all.mu.Unlock()
	all.cutAll(model.ErrClosed)
}

func (all *Watchers) cut(w *Watcher, why error) {
	if _, watching := all.set[w]; watching {
		delete(all.set, w)
		all.count.Add(-1)
		w.err = why
		wait.Nudge(w.ready)
	}
}
