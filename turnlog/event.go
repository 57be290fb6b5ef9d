package turnlog

import (
	"bytes"

	"github.com/cxstore/cxstore/internal/codec"
)

// An EventKind says what happened, and which field of an Event describes it.
type EventKind uint8

// The first three are in the log, and their values are stored.
const (
	ContextCreated     EventKind = iota + 1 // Context
	TurnAppended                            // Turn, which is now the head of Turn.Context
	MetadataSet                             // Context
	ClientConnected                         // Client
	ClientDisconnected                      // Client
	ChunkRelayed                            // Chunk
)

// An Event is something that happened on any frontend. It is read-only.
type Event struct {
	Kind EventKind
	// Position is where it is in the log; 0 for soft state, which is not.
	Position uint64
	Context  *Context
	Turn     *Turn
	Client   *Client
	Chunk    *Chunk
}

// A Chunk is a piece of a turn in progress. It is shown live and never stored.
type Chunk struct {
	Context ContextID
	Stream  uint64
	Offset  uint32
	Type    string
	Data    []byte
	End     ChunkEnd
	// Turn is what a committed stream became.
	Turn TurnID
}

// ChunkEnd says whether a chunk ends its stream, and how.
type ChunkEnd uint8

// The ways.
const (
	ChunkMore ChunkEnd = iota
	ChunkCommitted
	ChunkAbandoned
)

// Relay shows a chunk to the watchers on every frontend that is linked now.
// It makes no bucket request, and never waits.
func (s *Store) Relay(chunk Chunk) {
	chunk.Data = bytes.Clone(chunk.Data)
	s.watchers.tell([]Event{{Kind: ChunkRelayed, Chunk: &chunk}})
	s.gossip(messageChunk, codec.Encode(chunk.code))
}

// announce tells watchers what a segment did. Its records are in shown's layers,
// so nothing here waits for the bucket.
func (s *Store) announce(shown *state, published *segment) {
	watched := s.watchers.any()
	at := *shown
	at.position = published.Slot
	var events []Event
	for _, n := range published.Notes {
		if !watched && n.Kind != ContextCreated {
			continue
		}
		event, err := s.describeNote(&at, n)
		if err != nil {
			s.log.Error("cannot describe an event", "error", err)
			s.watchers.cutAll(ErrFellBehind)
			return
		}
		if events = append(events, event); n.Kind == ContextCreated {
			s.presence.created(event.Context)
		}
	}
	if watched {
		s.watchers.tell(events)
	}
}

func (s *Store) describeNote(at *state, n note) (Event, error) {
	event := Event{Kind: n.Kind, Position: at.position}
	if n.Kind == TurnAppended {
		turn, err := at.turn(s.lifetime, TurnID(n.ID))
		event.Turn = &turn
		return event, err
	}
	x, err := at.context(s.lifetime, ContextID(n.ID))
	event.Context = &x
	return event, err
}
