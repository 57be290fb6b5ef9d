package model

import "time"

// An EventKind says what happened, and which field of an Event describes it.
type EventKind uint8

// The values of those that are in the log are stored.
const (
	ContextCreated     EventKind = iota + 1 // Context
	TurnAppended                            // Turn, which is now the head of Turn.Context
	MetadataSet                             // Context
	ClientConnected                         // Client
	ClientDisconnected                      // Client
	ChunkRelayed                            // Chunk
	HeadMoved                               // Head, which a commit has put there without appending
	ContextChanged                          // Context, after a commit has set any of its fields
	Deleted                                 // Deletion, which follows the HeadMoved of a discard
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
	Head     *Head
	Deletion *Deletion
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

// A Client is an announced session, on any frontend.
type Client struct {
	Session   SessionID
	Tag, Addr string
	Connected time.Time
	// Contexts are the latest that it created. They are read-only.
	Contexts []ContextID
}
