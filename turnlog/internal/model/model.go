// Package model is the store's vocabulary: turns, contexts, writes, events and
// errors. Package turnlog exports most of it by alias, so every exported field
// and method here is a promise, and behaviour belongs in the packages above.
package model

import (
	"fmt"
	"time"

	"github.com/cxstore/cxstore/cas"
)

// An InstanceID names one run of a frontend. It is random.
type InstanceID uint64

func (id InstanceID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// MarshalText gives 16 hexadecimal digits.
func (id InstanceID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads what MarshalText wrote.
func (id *InstanceID) UnmarshalText(text []byte) error {
	_, err := fmt.Sscanf(string(text), "%x", (*uint64)(id))
	return err
}

// Limits on what a write may carry, and on what a read returns at once.
const (
	MaxKeyLen     = 1 << 10
	MaxTagLen     = 1 << 10
	MaxTypeLen    = 1 << 10
	MaxNameLen    = 1 << 10
	MaxBatchTurns = 256
	MaxBundleLen  = 4 << 20
	MaxChunkLen   = 256 << 10
	PageTurns     = 4096
	// MaxImportBytes limits the types, tags and metadata of one import write.
	MaxImportBytes = 32 << 20
)

// The encodings of a payload that the store's readers know.
const (
	EncodingMsgpack = 1
	EncodingJSON    = 2
)

// MaxID keeps ids exact for clients that parse them as doubles.
const MaxID = 1<<53 - 1

// RequestTimeout is how long a request waits for the sequencer or the bucket.
const RequestTimeout = 8 * time.Second

type (
	// A TurnID counts up from 1, store-wide, in commit order.
	TurnID uint64
	// A ContextID counts up from 1, store-wide, in commit order.
	ContextID uint64
	// A SessionID names a connection. It is non-zero and below 2^53.
	SessionID uint64
)

// A Turn is one step of a history. Only a redaction changes it.
type Turn struct {
	ID, Parent TurnID
	// Context is the one that wrote the turn. Its forks share it.
	Context               ContextID
	Depth                 uint32
	Type                  string
	TypeVersion, Encoding uint32
	Payload               cas.Ref
	Time                  time.Time
	// Redacted says that its type and payload are stand-ins. Redaction is the id of
	// that [Deletion], or 0 if it was made in another store.
	Redacted  bool
	Redaction uint64
}

// A Head is where a context points. An empty context has turn 0 and depth 0.
type Head struct {
	Context ContextID
	Turn    TurnID
	Depth   uint32
}

// A Context is a movable pointer to a head turn, and what is known about it.
type Context struct {
	ID    ContextID
	Head  TurnID
	Depth uint32
	// Base is the turn that it was forked from, which BaseContext wrote.
	Base        TurnID
	BaseContext ContextID
	// Tag and Session are those of the connection that created it.
	Tag     string
	Session SessionID
	// Active is the time of its last change.
	Created, Active time.Time
	// Appended says that it has had a turn of its own.
	Appended bool
	// Metadata is the read-only msgpack value of tag 30 in its first turn or,
	// if Inherited, that of BaseContext. A [Change] rewrites its title and labels.
	Metadata  []byte
	Inherited bool
	// Parent is the parent that its own provenance names. An import renumbers
	// this field, and cannot renumber Metadata.
	Parent ContextID

	// Version rises with every change, and is never 0.
	Version uint64
	// Name is unique in the store, or empty.
	Name string
	// Attributes is a read-only JSON object, or nil if that would be empty.
	Attributes []byte
	// Unlisted leaves it out of a [Listing] that does not ask for such contexts.
	Unlisted bool
	// TTL, unless it is 0, is how long after Active it is deleted.
	TTL time.Duration
	// Inheritance is read-only, and nil unless it is a fork that copied any field.
	Inheritance *Inheritance
}

// A Bundle is a published set of type descriptions. The store does not parse it.
type Bundle struct {
	ID   string
	Body []byte
}

// Counts sizes a store. A blob that is written again is counted twice until
// the next checkpoint. Deleted turns and their blobs count until they are erased.
type Counts struct {
	Contexts uint64 `json:"contexts,omitzero"`
	Turns    uint64 `json:"turns,omitzero"`
	Blobs    uint64 `json:"blobs,omitzero"`
	// BlobBytes is the size of the blobs, and StoredBytes their size as zstd.
	BlobBytes   uint64 `json:"blob_bytes,omitzero"`
	StoredBytes uint64 `json:"stored_bytes,omitzero"`
	Bundles     int    `json:"bundles,omitzero"`
	// The highest ids in use. Imports can leave gaps below them.
	LastTurn    TurnID    `json:"last_turn,omitzero"`
	LastContext ContextID `json:"last_context,omitzero"`
	// LastVersion is the highest that a context has been given; 0 in format 1.
	LastVersion uint64 `json:"last_version,omitzero"`
	// Deletions is the id of the last [Deletion].
	Deletions uint64 `json:"deletions,omitzero"`
	// LastRedaction is the id of the last that was a redaction.
	LastRedaction uint64 `json:"last_redaction,omitzero"`
	// Expiring counts the contexts that have a TTL.
	Expiring uint64 `json:"expiring,omitzero"`
}
