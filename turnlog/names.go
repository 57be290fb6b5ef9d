package turnlog

import (
	"github.com/cxstore/cxstore/turnlog/internal/live"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/outbox"
	"github.com/cxstore/cxstore/turnlog/internal/view"
)

// The types and values here are defined, and described in full, in the packages
// that work with them.

// Limits on what a write may carry, and on what a read returns at once.
const (
	MaxKeyLen      = model.MaxKeyLen
	MaxTagLen      = model.MaxTagLen
	MaxTypeLen     = model.MaxTypeLen
	MaxNameLen     = model.MaxNameLen
	MaxCommitSteps = model.MaxCommitSteps
	MaxCommitTurns = model.MaxCommitTurns
	MaxCommitBytes = model.MaxCommitBytes
	MaxBatchTurns  = model.MaxBatchTurns
	MaxBundleLen   = model.MaxBundleLen
	MaxChunkLen    = model.MaxChunkLen
	MaxImportBytes = model.MaxImportBytes
	PageTurns      = model.PageTurns
)

// The encodings of a payload that the store's readers know.
const (
	EncodingMsgpack = model.EncodingMsgpack
	EncodingJSON    = model.EncodingJSON
)

// RequestTimeout is how long a request waits for the sequencer or the bucket.
const RequestTimeout = model.RequestTimeout

// What a store holds.
type (
	// A TurnID counts up from 1, store-wide, in commit order.
	TurnID = model.TurnID
	// A ContextID counts up from 1, store-wide, in commit order.
	ContextID = model.ContextID
	// A SessionID names a connection.
	SessionID = model.SessionID
	// A Turn is one step of a history.
	Turn = model.Turn
	// A Head is where a context points.
	Head = model.Head
	// A Context is a movable pointer to a head turn, and what is known about it.
	Context = model.Context
	// A Bundle is a published set of type descriptions.
	Bundle = model.Bundle
	// Counts sizes a store.
	Counts = model.Counts
)

// Reading.
type (
	// A View reads the store at one position of the log.
	View = view.View
	// A Chain is a turn and its ancestors, indexed by depth.
	Chain = view.Chain
	// TableDamage is damage to a table, and the contexts whose records it hides.
	TableDamage = view.TableDamage
	// A Listing asks for a page of contexts.
	Listing = model.Listing
	// An Order is how a listing is sorted.
	Order = model.Order
	// A Page is what a listing found, besides its contexts.
	Page = model.Page
)

// The orders of a listing.
const (
	ByActivity = model.ByActivity
	ByName     = model.ByName
	ByID       = model.ByID
)

// Writing.
type (
	// A Write is one of the types that follow. It takes effect whole or not at all.
	Write = model.Write
	// CreateContext makes an empty context, or a fork.
	CreateContext = model.CreateContext
	// Append adds a run of turns to a context.
	Append = model.Append
	// A Commit changes one or more contexts, all or none.
	Commit = model.Commit
	// PutBlob stores a blob.
	PutBlob = model.PutBlob
	// AttachRoot makes a stored blob the root of a turn's file snapshot.
	AttachRoot = model.AttachRoot
	// PutBundle publishes a bundle.
	PutBundle = model.PutBundle
	// BeginImport reserves ids for the turns and contexts of a source.
	BeginImport = model.BeginImport
	// ImportTurns stores turns of a source.
	ImportTurns = model.ImportTurns
	// ImportContexts makes contexts of a source visible.
	ImportContexts = model.ImportContexts

	// A NewTurn is the content of a turn to append.
	NewTurn = model.NewTurn
	// A Step changes one context in a commit.
	Step = model.Step
	// A Change sets some of a context's fields.
	Change = model.Change
	// A StepResult is a context after a step.
	StepResult = model.StepResult
	// A StepError is why one step failed its commit.
	StepError = model.StepError
	// A Pending is a write that has been submitted.
	Pending = outbox.Pending
	// A Result is what a write did.
	Result = model.Result
	// Placed says where an appended turn went.
	Placed = model.Placed
	// ImportState is an import's share of the ids, and its progress.
	ImportState = model.ImportState
)

// Deleting.
type (
	// Redact replaces a turn's payload. A [Commit] deletes, discards and sets a TTL.
	Redact = model.Redact
	// A Deletion is the record of one.
	Deletion = model.Deletion
	// A DeletionKind says how something was deleted.
	DeletionKind = model.DeletionKind
	// A DeletedContext is one that a Deletion names.
	DeletedContext = model.DeletedContext
	// An Inheritance tells a fork's own fields from those that it copied.
	Inheritance = model.Inheritance
	// A Backlog is the deletions whose bytes may still be in the bucket.
	Backlog = model.Backlog
	// A Purge is what an erasure has freed, or would.
	Purge = model.Purge
)

// The kinds of deletion.
const (
	ContextDeleted    = model.ContextDeleted
	ContextsExpired   = model.ContextsExpired
	TurnsDiscarded    = model.TurnsDiscarded
	TurnRedacted      = model.TurnRedacted
	DeletionsImported = model.DeletionsImported
)

// A context's time to live is within these.
const (
	MinTTL = model.MinTTL
	MaxTTL = model.MaxTTL
)

// RedactedType is the type of a turn that was redacted with no replacement.
const RedactedType = model.RedactedType

// Destroys reports whether a write can delete anything, now or later.
func Destroys(w Write) bool { return model.Destroys(w) }

// Watching.
type (
	// A Watcher receives the events of all frontends.
	Watcher = live.Watcher
	// An Event is something that happened on any frontend.
	Event = model.Event
	// An EventKind says what happened, and which field of an Event describes it.
	EventKind = model.EventKind
	// A Client is an announced session, on any frontend.
	Client = model.Client
	// A Chunk is a piece of a turn in progress. It is shown live and never stored.
	Chunk = model.Chunk
	// ChunkEnd says whether a chunk ends its stream, and how.
	ChunkEnd = model.ChunkEnd
)

// The kinds of event.
const (
	ContextCreated     = model.ContextCreated
	TurnAppended       = model.TurnAppended
	MetadataSet        = model.MetadataSet
	ClientConnected    = model.ClientConnected
	ClientDisconnected = model.ClientDisconnected
	ChunkRelayed       = model.ChunkRelayed
	HeadMoved          = model.HeadMoved
	ContextChanged     = model.ContextChanged
	Deleted            = model.Deleted
)

// The ways in which a chunk ends.
const (
	ChunkMore      = model.ChunkMore
	ChunkCommitted = model.ChunkCommitted
	ChunkAbandoned = model.ChunkAbandoned
)

// Errors to test for with [errors.Is]. A write that fails has stored nothing,
// unless its error is also ErrOutcomeUnknown.
var (
	ErrNoContext      = model.ErrNoContext
	ErrNoTurn         = model.ErrNoTurn
	ErrNoBlob         = model.ErrNoBlob
	ErrNoParent       = model.ErrNoParent
	ErrConflict       = model.ErrConflict
	ErrVersion        = model.ErrVersion
	ErrNameTaken      = model.ErrNameTaken
	ErrKeyReused      = model.ErrKeyReused
	ErrTooLarge       = model.ErrTooLarge
	ErrInvalid        = model.ErrInvalid
	ErrAppendOnly     = model.ErrAppendOnly
	ErrUnavailable    = model.ErrUnavailable
	ErrOutcomeUnknown = model.ErrOutcomeUnknown
	ErrFellBehind     = model.ErrFellBehind
	ErrNeedsUpgrade   = model.ErrNeedsUpgrade
	ErrNewer          = model.ErrNewer
	ErrNoStore        = model.ErrNoStore
)
