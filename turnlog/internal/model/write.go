package model

import (
	"time"

	"github.com/cxstore/cxstore/cas"
)

// A Write is one of the types below. It takes effect whole or not at all.
type Write interface{ plain() Write }

// Plain returns the value of one of the types below, given a pointer to it or a
// struct that embeds it.
func Plain(w Write) Write { return w.plain() }

func (w CreateContext) plain() Write  { return w }
func (w Append) plain() Write         { return w }
func (w Commit) plain() Write         { return w }
func (w Redact) plain() Write         { return w }
func (w PutBlob) plain() Write        { return w }
func (w AttachRoot) plain() Write     { return w }
func (w PutBundle) plain() Write      { return w }
func (w BeginImport) plain() Write    { return w }
func (w ImportTurns) plain() Write    { return w }
func (w ImportContexts) plain() Write { return w }

// CreateContext makes an empty context, or a fork if Base is not 0.
// It gives Result.Head.
type CreateContext struct {
	Base TurnID
	Tag  string
}

// Append adds a run of turns to a context and moves its head to the last.
// It gives Result.Turns and Result.Head.
type Append struct {
	Context ContextID
	// Parent is the first turn's parent: any turn of the store, or 0 for the head.
	Parent TurnID
	Turns  []NewTurn
	// Key, if the context has seen it lately, makes the append a repeat: it
	// stores nothing, and gives the first result with Result.Repeated set.
	Key []byte
	// CheckHead makes it fail with ErrConflict unless the head is ExpectedHead.
	CheckHead    bool
	ExpectedHead TurnID
	// Name stands in place of Context. If no context has it, one is made, with Tag.
	Name, Tag string
}

// A NewTurn is the content of a turn to append.
type NewTurn struct {
	Type                  string
	TypeVersion, Encoding uint32
	Payload               cas.Blob
	// Root, if set, is a stored blob: the root of the turn's file snapshot.
	Root *cas.Hash
	// Time, if set, stands in place of the time of the write. Only a Commit takes it.
	Time time.Time
}

// PutBlob stores a blob. Result.Repeated says that it was there already.
type PutBlob struct{ Blob cas.Blob }

// AttachRoot makes a stored blob the root of a turn's file snapshot.
type AttachRoot struct {
	Turn TurnID
	Root cas.Hash
}

// PutBundle publishes a bundle. It fails with ErrConflict unless the store has
// exactly After bundles, so a caller's check against those still holds.
type PutBundle struct {
	ID    string
	Body  []byte
	After int
}

// BeginImport reserves ids for the turns and contexts of a source, or finds
// those that it reserved before. It gives Result.Import.
type BeginImport struct {
	Source      cas.Hash
	LastTurn    TurnID
	LastContext ContextID
}

// ImportTurns stores up to PageTurns turns of a source, in ascending order and
// with their ids already shifted. Their payloads must be committed. It skips turns
// up to ImportState.DoneTurn, and makes no context visible.
type ImportTurns struct {
	Source cas.Hash
	Turns  []Turn
}

// ImportContexts makes up to PageTurns contexts of a source visible, with their
// ids already shifted. It skips those that are visible. It fails with ErrNameTaken
// if the store has one of their names. They keep their versions if they keep their
// ids, and the store has never had their names.
type ImportContexts struct {
	Source   cas.Hash
	Contexts []Context
}

// A Result is what a write did. Each kind of write says which fields it sets.
type Result struct {
	Head     Head
	Turns    []Placed
	Repeated bool
	Import   ImportState
	Steps    []StepResult
}

// Placed says where an appended turn went.
type Placed struct {
	ID, Parent TurnID
	Depth      uint32
	Hash       cas.Hash
}

// ImportState is an import's share of the ids, and its progress.
type ImportState struct {
	// The shifts are added to the source's ids. They are 0 in an empty store.
	TurnShift, ContextShift uint64
	// DoneTurn is the last turn stored so far, shifted; 0 if there is none.
	DoneTurn TurnID
}
