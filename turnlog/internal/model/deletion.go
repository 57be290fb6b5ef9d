package model

import (
	"slices"
	"time"
)

// A context's time to live is within these.
const (
	MinTTL = time.Second
	MaxTTL = 100 * 365 * 24 * time.Hour
)

// RedactedType is the type of a turn that was redacted with no replacement.
const RedactedType = "cxstore.Redacted"

// Redact replaces a turn's payload and type. The turn keeps its id, place, time and
// snapshot. It gives Result.Turns, and Result.Repeated if that was done already.
type Redact struct {
	Turn TurnID
	// Replacement takes no Root or Time. If it is nil, a marker of RedactedType stands in.
	Replacement *NewTurn
	// Everywhere also redacts every other turn that has the same payload now.
	Everywhere bool
	// Key and By are as in a [Commit]. The two share their keys.
	Key []byte
	By  string
}

// Destroys reports whether a write can delete anything, now or later.
func Destroys(w Write) bool {
	switch w := Plain(w).(type) {
	case Redact:
		return true
	case Commit:
		return slices.ContainsFunc(w.Steps, func(s Step) bool { return s.Delete || s.Discard || s.Set.TTL != nil })
	}
	return false
}

// A DeletionKind says how something was deleted.
type DeletionKind uint8

// The values are stored.
const (
	ContextDeleted    DeletionKind = iota + 1 // Contexts has it
	ContextsExpired                           // Contexts has them
	TurnsDiscarded                            // from Turn back to Head, by the one in Contexts
	TurnRedacted                              // Turn, and with Everywhere those like it
	DeletionsImported                         // an archive's, whose turns came in only for the forks that hold them
)

func (k DeletionKind) String() string {
	if names := []string{"", "delete", "expire", "discard", "redact", "import"}; int(k) < len(names) {
		return names[k]
	}
	return ""
}

// A Deletion is the record of one. It has no content.
type Deletion struct {
	// ID counts up from 1, store-wide, in commit order.
	ID   uint64
	Kind DeletionKind
	Time time.Time
	// By names the token that asked, or is empty.
	By       string
	Contexts []DeletedContext
	// Turn was redacted, or was the head before a discard. Head is that after it.
	Turn, Head TurnID
	// TurnTime is that of a redacted turn, and tells it from another store's.
	TurnTime   time.Time
	Everywhere bool
}

// A DeletedContext has the time of its creation, which tells it from another store's.
type DeletedContext struct {
	ID      ContextID
	Created time.Time
}

// An Inheritance tells a fork's own fields from those that it copied. The copies
// are erased with the context that they came from.
type Inheritance struct {
	// OwnMetadata and OwnAttributes are what is left then.
	OwnMetadata, OwnAttributes []byte
	// Indirect says that BaseContext had copies itself, when it was forked.
	Indirect bool
}

// A Backlog is the deletions whose bytes may still be in the bucket.
type Backlog struct {
	Deletions uint64 `json:"deletions"`
	// Since is no later than the first of them.
	Since time.Time `json:"since,omitzero"`
}

// A Purge is what an erasure has freed, or would.
type Purge struct {
	// Deletions were waiting for it.
	Deletions uint64 `json:"deletions"`
	Contexts  uint64 `json:"contexts"`
	Turns     uint64 `json:"turns"`
	Blobs     uint64 `json:"blobs"`
	// BlobBytes is the size of those blobs as zstd.
	BlobBytes uint64 `json:"blob_bytes"`
	// Objects and Bytes are the loose blobs and packs that go, with those that failed
	// writes left. Repacked of them were copied first, without what was deleted.
	Objects  uint64 `json:"objects"`
	Bytes    uint64 `json:"bytes"`
	Repacked uint64 `json:"repacked"`
	// Damaged counts the copies under damaged/, which it leaves for a person to look at.
	Damaged uint64 `json:"damaged"`
}
