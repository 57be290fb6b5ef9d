package tcpserver

import (
	"context"
	"errors"
	"sync"

	"github.com/cxstore/cxstore/frontend/internal/limits"
	"github.com/cxstore/cxstore/turnlog"
)

const (
	// A subscriber with more than maxBacklog events to go is dropped.
	maxBacklog = 16 << 10
	// Chunks beyond maxBacklogBytes are left out, which their offsets show.
	maxBacklogBytes = 8 << 20
	// Changes cannot be left out, so a backlog of them beyond maxChangeBytes drops it too.
	maxChangeBytes     = 64 << 20
	eventOverhead      = 256
	deletedContextSize = 32
)

var errDropped = errors.New("the subscriber fell behind")

// A hub watches the store while there are subscribers, and sorts its events by
// context, so that an append costs nothing to the subscribers of other contexts.
type hub struct {
	store   *turnlog.Store
	running sync.WaitGroup

	mu    sync.Mutex
	feeds map[turnlog.ContextID]map[*feed]struct{} // 0 for all contexts
	stop  context.CancelFunc                       // nil while not watching
}

// An interest says which events a subscriber needs.
type interest struct {
	context         turnlog.ContextID // 0 for all
	chunks, changes bool
}

// A feed is one subscriber's backlog.
type feed struct {
	interest
	account *limits.Account
	arrived chan struct{}

	// Guarded by the hub's mutex.
	events  []turnlog.Event
	bytes   int
	dropped bool
	// lastDeletion is the id of the last that was put in events.
	lastDeletion uint64
}

// join returns a feed of the events from now on. It may also get earlier ones.
func (h *hub) join(wanted interest, account *limits.Account) *feed {
	f := &feed{interest: wanted, account: account, arrived: make(chan struct{}, 1)}
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.stop == nil {
		ctx, stop := context.WithCancel(context.Background())
		watcher := h.store.Watch()
		h.stop, h.feeds = stop, make(map[turnlog.ContextID]map[*feed]struct{})
		h.running.Go(func() { h.run(ctx, watcher) })
	}
	if h.feeds[f.context] == nil {
		h.feeds[f.context] = make(map[*feed]struct{})
	}
	h.feeds[f.context][f] = struct{}{}
	return f
}

func (h *hub) leave(f *feed) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.drop(f)
}

func (h *hub) drop(f *feed) {
	if f.dropped {
		return
	}
	f.account.Release(f.bytes)
	f.events, f.bytes, f.dropped = nil, 0, true
	f.signal()
	if delete(h.feeds[f.context], f); len(h.feeds[f.context]) == 0 {
		delete(h.feeds, f.context)
	}
	if len(h.feeds) == 0 {
		h.stop()
		h.stop = nil
	}
}

func (h *hub) run(ctx context.Context, watcher *turnlog.Watcher) {
	defer watcher.Close()
	for ctx.Err() == nil {
		events, err := watcher.Next(ctx)
		h.mu.Lock()
		// Once ctx has ended, the feeds belong to a later watcher.
		if ctx.Err() == nil {
			h.distribute(events, err != nil)
		}
		h.mu.Unlock()
	}
}

func (h *hub) distribute(events []turnlog.Event, cutOff bool) {
	if cutOff {
		for _, feeds := range h.feeds {
			for f := range feeds {
				h.drop(f)
			}
		}
		return
	}
	for _, event := range events {
		var id turnlog.ContextID
		switch event.Kind {
		case turnlog.TurnAppended:
			id = event.Turn.Context
		case turnlog.ChunkRelayed:
			id = event.Chunk.Context
		case turnlog.HeadMoved:
			id = event.Head.Context
		case turnlog.ContextChanged:
			id = event.Context.ID
		case turnlog.Deleted:
			h.distributeDeletion(event)
			continue
		default:
			continue
		}
		h.deliverTo(id, event)
		h.deliverTo(0, event)
	}
}

// distributeDeletion gives a redaction to everyone, since its turns may be on any chain.
func (h *hub) distributeDeletion(event turnlog.Event) {
	if event.Deletion.Kind == turnlog.TurnRedacted {
		for id := range h.feeds {
			h.deliverTo(id, event)
		}
		return
	}
	for _, x := range event.Deletion.Contexts {
		h.deliverTo(x.ID, event)
	}
	h.deliverTo(0, event)
}

func (h *hub) deliverTo(id turnlog.ContextID, event turnlog.Event) {
	for f := range h.feeds[id] {
		h.deliver(f, event)
	}
}

func (h *hub) deliver(f *feed, event turnlog.Event) {
	size := eventOverhead
	switch event.Kind {
	case turnlog.ChunkRelayed:
		if !f.chunks || len(event.Chunk.Data) > 0 && f.bytes > maxBacklogBytes {
			return
		}
		size += len(event.Chunk.Data)
	case turnlog.HeadMoved:
		if !f.changes && f.context == 0 {
			return
		}
	case turnlog.ContextChanged:
		if !f.changes {
			return
		}
		size += sizeOfContext(event.Context)
	case turnlog.Deleted:
		f.lastDeletion = event.Deletion.ID
		size += deletedContextSize * len(event.Deletion.Contexts)
	}
	if len(f.events) >= maxBacklog || f.bytes > maxChangeBytes {
		h.drop(f)
		return
	}
	f.account.Charge(size)
	f.events, f.bytes = append(f.events, event), f.bytes+size
	f.signal()
}

func (f *feed) signal() {
	select {
	case f.arrived <- struct{}{}:
	default:
	}
}

// take returns the feed's backlog. The caller releases its bytes from the account.
func (h *hub) take(f *feed) (events []turnlog.Event, bytes int, err error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if f.dropped {
		return nil, 0, errDropped
	}
	events, bytes, f.events, f.bytes = f.events, f.bytes, nil, 0
	return events, bytes, nil
}

// lastDeletion returns the id of the last that the feed has been given. It fails for
// a feed that was dropped, since that hears of none.
func (h *hub) lastDeletion(f *feed) (uint64, error) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if f.dropped {
		return 0, errDropped
	}
	return f.lastDeletion, nil
}

func (h *hub) hasDropped(f *feed) bool {
	_, err := h.lastDeletion(f)
	return err != nil
}
