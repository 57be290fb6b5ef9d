package client

import (
	"time"

	"github.com/cxstore/cxstore/internal/wire"
)

// A Deletion is what the events [Deleted], [Discarded] and [Redacted] have in common.
// Those that happen while a subscriber is away come when it resumes.
type Deletion struct {
	// ID counts up from 1, store-wide.
	ID   uint64
	Time time.Time
}

// Deleted says that contexts are gone. A subscription to one of them is told of only
// that one, and then ends with [ErrDeleted].
type Deleted struct {
	Deletion
	Contexts []ContextID
	Expired  bool // by their TTL, or the store's retention
}

// Discarded says that a context has deleted the turns that it cut off when its head
// went from one turn to another, but for those that another context holds. A
// subscription to that context also gets a [HeadMoved], if it had any of them.
type Discarded struct {
	Deletion
	Context  ContextID
	From, To TurnID
}

// Redacted says that a turn has lost its payload, which a subscriber should forget.
// A subscription to one context gets it for the turns that it has, and whenever
// Everywhere is set. Then any earlier turn may be redacted too, as a read shows.
type Redacted struct {
	Deletion
	Turn       TurnID
	Everywhere bool
}

func (Deleted) event()   {}
func (Discarded) event() {}
func (Redacted) event()  {}

// deletionEvent returns nil for a kind of a later version.
func deletionEvent(m *wire.Deletion) Event {
	deletion := Deletion{m.ID, time.UnixMilli(m.UnixMilli)}
	switch {
	case m.Kind == wire.ContextsDeleted || m.Kind == wire.ContextsExpired:
		deleted := Deleted{Deletion: deletion, Expired: m.Kind == wire.ContextsExpired}
		for _, id := range m.Contexts {
			deleted.Contexts = append(deleted.Contexts, ContextID(id))
		}
		return deleted
	case m.Kind == wire.TurnsDiscarded && len(m.Contexts) > 0:
		return Discarded{deletion, ContextID(m.Contexts[0]), TurnID(m.Turn), TurnID(m.Head)}
	case m.Kind == wire.TurnRedacted:
		return Redacted{deletion, TurnID(m.Turn), m.Everywhere}
	default:
		return nil
	}
}
