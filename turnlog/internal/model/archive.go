package model

import (
	"errors"

	"github.com/cxstore/cxstore/cas"
)

// ErrOvertaken means that what a long read needs has left the bucket. A new read will not need it.
var ErrOvertaken = errors.New("the store has moved on")

// A Claim keeps a turn and its ancestors alive while a context lives. The context's
// head has been on that turn, and another context wrote it.
type Claim struct {
	Context ContextID
	Turn    TurnID
}

// A Discard is a run of turns that their writer has given up, and that others keep
// alive. First is Last or an ancestor of it.
type Discard struct {
	Context     ContextID
	First, Last TurnID
}

// ImportHolds is the last write of an import, after all of its contexts. It has up
// to PageTurns items, with their ids already shifted, and passes over those that have
// been deleted meanwhile.
type ImportHolds struct {
	Source cas.Hash
	// Page counts a source's writes from 1. One that has been stored is skipped.
	Page uint64
	// After is the source's last context. The write is refused until that is in.
	After  ContextID
	Claims []Claim
	// Discards go from the last turn to the first.
	Discards []Discard
	// Absent contexts wrote turns of the source, and are not in it. They become deleted
	// ones, so their turns live only as long as others hold them.
	Absent []ContextID
}

func (w ImportHolds) plain() Write { return w }
