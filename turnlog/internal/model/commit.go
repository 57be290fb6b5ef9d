package model

import (
	"fmt"
	"time"
)

// The limits of one commit. Its bytes are those of its payloads and changes.
const (
	MaxCommitSteps = 1000
	MaxCommitTurns = 10_000
	MaxCommitBytes = 64 << 20
)

// A Commit changes one or more contexts, all or none. Each step sees the earlier
// ones. It gives Result.Steps. A fault in one step is a [StepError].
type Commit struct {
	// Key, if the store has seen it lately, makes the commit a repeat: it stores
	// nothing, and gives the first result with Result.Repeated set. If the steps
	// are not the same, it fails with ErrKeyReused.
	Key []byte
	// Tag is that of the contexts that it creates.
	Tag   string
	Steps []Step
	// By goes into the records of its deletions. It names who asked, and is no secret.
	By string
}

// A Step changes one context. Its fields take effect in this order.
type Step struct {
	// Context or Name says which. An unknown name makes a context, and so does
	// giving neither.
	Context ContextID
	Name    string
	// IfVersion makes the commit fail with ErrVersion unless the context has that
	// version. A context that does not exist has version 0.
	IfVersion *uint64
	// Head moves the head to any turn of the store, and 0 empties the context.
	// A new context with a head is a fork.
	Head *TurnID
	// Discard deletes the turns that Head cuts off, but for those that another
	// context or an abandoned branch holds.
	Discard bool
	Turns   []NewTurn
	Set     Change
	// Delete deletes the context. If that is all that the step does and the name is
	// unknown, its result has context 0.
	Delete bool
}

// A Change sets the fields that are not nil. An empty value removes one.
type Change struct {
	Name, Title *string
	Labels      *[]string
	// Attributes is a JSON merge patch (RFC 7386).
	Attributes []byte
	Unlisted   *bool
	TTL        *time.Duration
}

// A StepResult is a context after a step, and the turns that the step appended.
type StepResult struct {
	Head    Head
	Name    string
	Version uint64
	Turns   []Placed
	// Deleted says that it is gone. Its head and version are then 0.
	Deleted bool
}

// A StepError is why one step failed its commit.
type StepError struct {
	// Step is an index into Commit.Steps.
	Step int
	// Version is the context's present one, if Err is ErrVersion.
	Version uint64
	Err     error
}

func (e *StepError) Error() string { return fmt.Sprintf("steps[%d]: %v", e.Step, e.Err) }

func (e *StepError) Unwrap() error { return e.Err }
