package client

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"time"

	"github.com/cxstore/cxstore/internal/wire"
)

// A Step changes one context in a commit. Its fields take effect in this order.
type Step struct {
	// Context or Name says which. An unknown name makes a context, and so does giving neither.
	Context ContextID
	Name    string
	// IfVersion makes the commit fail with [ErrWrongVersion] unless the context
	// has that version. One that does not exist has version 0.
	IfVersion *uint64
	// Head moves the head to any turn of the store, and 0 empties the context.
	// The turns cut off stay as a branch. A new context with a head is a fork.
	Head *TurnID
	// Discard deletes those turns instead, but for any that another context holds.
	Discard bool
	Turns   []NewTurn
	Set     Change
	// Delete deletes the context. If that is all that the step does and the name is
	// unknown, it succeeds, and its result has context 0.
	Delete bool
}

// A NewTurn is a turn that a step appends.
type NewTurn struct {
	Content
	// Time, for imported history, stands in place of the time of the commit.
	Time time.Time
	// Snapshot is the root of a file snapshot, which must be a stored blob.
	Snapshot *Hash
}

// A Change sets those of a context's fields that are not nil. An empty name,
// title or list of labels removes it.
type Change struct {
	Name, Title *string
	Labels      *[]string
	// Attributes is a JSON merge patch (RFC 7386): {"a": 1, "b": null} sets a and removes b.
	Attributes json.RawMessage
	Unlisted   *bool
	// TTL, from a second to 100 years, deletes the context that long after its last change. 0 removes it.
	TTL *time.Duration
}

// A Result is a context after a step.
type Result struct {
	Head
	Name    string
	Version uint64
	// Turns has the place of each turn that the step appended.
	Turns []Head
	// Deleted says that the context is gone. Its last turn and its version are then 0.
	Deleted bool
}

// Commit applies up to 1,000 steps, with 10,000 turns and 64 MiB together, all or
// none. Each step sees the earlier ones, and has one result. When Commit returns
// nil, they are in the bucket. If one step is at fault, the [Error] says which.
func (c *Client) Commit(ctx context.Context, steps ...Step) ([]Result, error) {
	return c.CommitWithKey(ctx, "", steps...)
}

// CommitWithKey is [Client.Commit] with an idempotency key, of up to 1 KiB, in
// place of a random one, which makes it safe to repeat after a crash. A key holds
// for the whole store: the same steps get their first results and store nothing,
// and other steps fail with [ErrKeyReused].
func (c *Client) CommitWithKey(ctx context.Context, key string, steps ...Step) ([]Result, error) {
	commit := wire.Commit{Key: []byte(cmp.Or(key, rand.Text())), Steps: make([]wire.Step, len(steps))}
	for i := range steps {
		var err error
		if commit.Steps[i], err = packStep(&steps[i]); err != nil {
			return nil, fmt.Errorf("steps[%d]: %w", i, err)
		}
	}
	var done wire.Committed
	if err := c.do(ctx, request{kind: wire.TypeCommit, body: commit, writes: true}, &done); err != nil {
		return nil, err
	}
	if len(done.Steps) != len(steps) {
		return nil, malformed(wire.TypeCommit, fmt.Errorf("it has %d results for %d steps", len(done.Steps), len(steps)))
	}
	results := make([]Result, len(steps))
	for i, step := range done.Steps {
		head := step.Head
		results[i] = Result{newHead(head.Context, head.Turn, head.Depth), step.Name, step.Version, newHeads(head.Context, step.Turns), step.Deleted()}
	}
	return results, nil
}

func packStep(s *Step) (wire.Step, error) {
	packed := wire.Step{
		Target: wire.Target{Context: uint64(s.Context), Name: s.Name}, IfVersion: s.IfVersion, Head: (*uint64)(s.Head), Discard: s.Discard, Delete: s.Delete,
		Set: wire.Change{Name: s.Set.Name, Title: s.Set.Title, Labels: s.Set.Labels, Attributes: s.Set.Attributes, Unlisted: s.Set.Unlisted, TTL: s.Set.TTL},
	}
	for _, turn := range s.Turns {
		sent, err := pack(turn.Content)
		if err != nil {
			return wire.Step{}, err
		}
		sent.Root = (*wire.Hash)(turn.Snapshot)
		packed.Turns = append(packed.Turns, wire.TimedTurn{NewTurn: sent, Time: turn.Time})
	}
	return packed, nil
}

// Set changes a context's name, title, labels, attributes, listing or TTL.
func (c *Client) Set(ctx context.Context, id ContextID, change Change) (Result, error) {
	return c.commitTo(ctx, id, Step{Set: change})
}

// Rewind takes back the last n turns of a context as it was seen. If that has
// changed since, it fails with [ErrWrongVersion], so it never takes back a turn
// that another writer has just added. The turns stay in the store, as a branch.
func (c *Client) Rewind(ctx context.Context, seen Info, n int) (Result, error) {
	return c.rewind(ctx, seen, n, Step{})
}

// rewind fills in a step's version and head, and commits it.
func (c *Client) rewind(ctx context.Context, seen Info, n int, step Step) (Result, error) {
	keep := seen.Len() - n
	if n < 0 || keep < 0 {
		return Result{}, fmt.Errorf("cannot take %d turns back from context %d, which has %d", n, seen.Context, seen.Len())
	}
	var head TurnID
	if keep > 0 {
		turns, err := c.turns(ctx, wire.TypeGetRange, wire.GetRange{Tip: uint64(seen.Turn), From: clamp(keep - 1), Limit: 1}, false)
		if err != nil {
			return Result{}, err
		}
		if len(turns) == 0 {
			return Result{}, fmt.Errorf("turn %d is not at depth %d", seen.Turn, seen.Depth)
		}
		head = turns[0].ID
	}
	step.IfVersion, step.Head = &seen.Version, &head
	return c.commitTo(ctx, seen.Context, step)
}

// commitTo commits one step to a context that exists.
func (c *Client) commitTo(ctx context.Context, id ContextID, step Step) (Result, error) {
	if step.Context = id; id == 0 { // the step would make one
		return Result{}, fmt.Errorf("context 0: %w", ErrNotFound)
	}
	results, err := c.Commit(ctx, step)
	if err != nil {
		return Result{}, err
	}
	return results[0], nil
}
