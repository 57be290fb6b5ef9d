package httpapi

import (
	"context"
	"net/http"
	"sync"
	"time"

	"github.com/cxstore/cxstore/turnlog"
)

const heartbeatInterval = 20 * time.Second

// streamEvents never skips an event of the log. When it cannot go on without
// doing so, it ends the stream, and the subscriber knows to catch up.
func (a *api) streamEvents(x *exchange) error {
	stream := eventStream{out: x.out, control: http.NewResponseController(x.writer), chunks: x.params.flag("chunks", false)}
	if x.params.err != nil {
		return x.params.err
	}
	// Watch first: whatever is written after "connected" must be reported.
	batches, stop := watch(x.ctx, a.Store)
	defer stop()
	failures, stopFailures := a.Activity.WatchFailures()
	defer stopFailures()
	heartbeat := time.NewTicker(heartbeatInterval)
	defer heartbeat.Stop()

	header := x.writer.Header()
	header.Set("Content-Type", "text/event-stream")
	header.Set("X-Accel-Buffering", "no") // or nginx holds events back
	x.out.QuoteIntegers = true
	stream.begin("connected")
	stream.end()
	for stream.flush() == nil && x.request.Method != http.MethodHead {
		select {
		case <-x.ctx.Done():
			return nil
		case <-heartbeat.C:
			x.out.Literal(":heartbeat\n\n")
		case failure := <-failures:
			stream.failure(failure)
		case batch := <-batches:
			for i := range batch.events {
				stream.event(&batch.events[i])
			}
			if batch.err != nil {
				stream.dropped(batch.err)
				return nil
			}
		}
	}
	return nil
}

type eventBatch struct {
	events []turnlog.Event
	err    error
}

// watch turns a Watcher into a channel. The channel has no buffer, so the queue
// and its bound stay the Watcher's.
func watch(ctx context.Context, store storeReader) (batches <-chan eventBatch, stop func()) {
	watcher, channel := store.Watch(), make(chan eventBatch)
	ctx, cancel := context.WithCancel(ctx)
	var pump sync.WaitGroup
	pump.Go(func() {
		for err := error(nil); err == nil; {
			var events []turnlog.Event
			events, err = watcher.Next(ctx)
			select {
			case channel <- eventBatch{events, err}:
			case <-ctx.Done():
				return
			}
		}
	})
	return channel, func() {
		cancel()
		pump.Wait()
		watcher.Close()
	}
}
