// Package live tells watchers what happens on any frontend, and knows who is
// connected. It holds only soft state: none of it is stored.
package live

import (
	"bytes"
	"context"
	"errors"
	"log/slog"

	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/link"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/view"
)

// A Feed gathers events from the log, from this frontend and from the others.
type Feed struct {
	Watchers Watchers
	Presence Presence

	log    *slog.Logger
	gossip func(link.Kind, []byte)
}

// NewFeed returns a frontend's feed. gossip passes a message on to the other
// frontends, and must not wait.
func NewFeed(self model.InstanceID, log *slog.Logger, gossip func(link.Kind, []byte)) *Feed {
	f := &Feed{log: log, gossip: gossip}
	f.Presence = Presence{
		self: self, watchers: &f.Watchers, clients: make(map[model.SessionID]*visitor),
		spread: func(r link.Roster) { gossip(link.KindRoster, codec.Encode(r.Code)) },
	}
	return f
}

// Published tells watchers what a segment did.
func (f *Feed) Published(shown *replica.State, s *format.Segment) {
	watched, at := f.Watchers.Any(), shown.At(s.End())
	var events []model.Event
	for _, n := range s.Notes {
		if !watched && n.Kind != model.ContextCreated {
			continue
		}
		event, err := view.Event(context.Background(), at, n)
		if errors.Is(err, model.ErrNoContext) {
			continue // they will hear of its deletion
		} else if err != nil {
			f.log.Error("cannot describe an event", "error", err)
			f.Skipped()
			return
		}
		if events = append(events, event); n.Kind == model.ContextCreated {
			f.Presence.created(event.Context)
		}
	}
	if watched {
		f.Watchers.Tell(events)
	}
}

// Skipped cuts every watcher off, since events were missed.
func (f *Feed) Skipped() { f.Watchers.cutAll(model.ErrFellBehind) }

// Relay shows a chunk here, and on every frontend that is linked now.
func (f *Feed) Relay(chunk model.Chunk) {
	chunk.Data = bytes.Clone(chunk.Data)
	f.Watchers.Tell([]model.Event{{Kind: model.ChunkRelayed, Chunk: &chunk}})
	f.gossip(link.KindChunk, codec.Encode((*link.Chunk)(&chunk).Code))
}

// Hear takes in a roster or a chunk from another frontend. It calls passOn at the
// moment that keeps such messages in order.
func (f *Feed) Hear(received link.Message, passOn func()) (err error) {
	switch received.Kind {
	case link.KindRoster:
		var r link.Roster
		if err = codec.Decode(received.Body, r.Code); err == nil && r.Frontend != f.Presence.self {
			f.Presence.hear(r, passOn)
		}
	case link.KindChunk:
		chunk := new(model.Chunk)
		if err = codec.Decode(received.Body, (*link.Chunk)(chunk).Code); err == nil {
			passOn()
			f.Watchers.Tell([]model.Event{{Kind: model.ChunkRelayed, Chunk: chunk}})
		}
	}
	return err
}
