package client

import (
	"context"
	"crypto/rand"
	"fmt"

	"github.com/cxstore/cxstore/internal/wire"
)

// Create makes an empty context. The protocol has no key for this, so an
// attempt whose reply is lost can leave a spare context, which nothing uses.
func (c *Client) Create(ctx context.Context) (Head, error) {
	return c.head(ctx, request{kind: wire.TypeCreate, body: wire.ID(0), writes: true})
}

// Fork makes a context whose head is an existing turn. It copies nothing.
// Like [Client.Create], it can leave a spare context.
func (c *Client) Fork(ctx context.Context, turn TurnID) (Head, error) {
	return c.head(ctx, request{kind: wire.TypeFork, body: wire.ID(turn), writes: true})
}

// An AppendOption changes how turns are appended.
type AppendOption func(*appendOptions)

type appendOptions struct {
	parent    TurnID
	key       []byte
	checkHead bool
	head      TurnID
	root      *wire.Hash
}

// WithParent appends after the given turn, not after the head. The head moves to the new branch.
func WithParent(turn TurnID) AppendOption { return func(o *appendOptions) { o.parent = turn } }

// WithKey sets the idempotency key, of up to 1 KiB, in place of a random one.
// An append with a key that its context has seen returns the first result and
// stores nothing, so a key of your own makes it safe to repeat after a crash.
func WithKey(key string) AppendOption { return func(o *appendOptions) { o.key = []byte(key) } }

// IfHead makes the append fail with [ErrHeadMoved] unless the head is the
// given turn, or, for 0, unless the context is empty.
func IfHead(turn TurnID) AppendOption {
	return func(o *appendOptions) { o.checkHead, o.head = true, turn }
}

// WithSnapshot attaches a file snapshot, by its root's blob, to the last turn appended.
func WithSnapshot(root Hash) AppendOption {
	return func(o *appendOptions) { o.root = new(wire.Hash(root)) }
}

// Append stores a turn and returns its place. When it returns nil, the turn is in the bucket.
func (c *Client) Append(ctx context.Context, id ContextID, content Content, options ...AppendOption) (Head, error) {
	batch, err := newBatch(id, []Content{content}, options)
	if err != nil {
		return Head{}, err
	}
	if !batch.CheckHead {
		return c.appendTurn(ctx, single(batch))
	}
	heads, err := c.appendBatch(ctx, batch)
	if err != nil {
		return Head{}, err
	}
	return heads[0], nil
}

// AppendBatch stores 1 to 256 turns, of 64 MiB together, all or none, with no
// other turn between them. It returns their places, in order.
func (c *Client) AppendBatch(ctx context.Context, id ContextID, contents []Content, options ...AppendOption) ([]Head, error) {
	batch, err := newBatch(id, contents, options)
	if err != nil {
		return nil, err
	}
	return c.appendBatch(ctx, batch)
}

func newBatch(id ContextID, contents []Content, options []AppendOption) (wire.Batch, error) {
	var o appendOptions
	for _, set := range options {
		set(&o)
	}
	if len(o.key) == 0 {
		o.key = []byte(rand.Text())
	}
	batch := wire.Batch{Context: uint64(id), Parent: uint64(o.parent), CheckHead: o.checkHead, ExpectedHead: uint64(o.head), Key: o.key}
	for i, content := range contents {
		turn, err := pack(content)
		if err != nil {
			return wire.Batch{}, err
		}
		if i == len(contents)-1 {
			turn.Root = o.root
		}
		batch.Turns = append(batch.Turns, turn)
	}
	return batch, nil
}

// single returns the plain append that stands for a batch of one turn with no condition.
func single(b wire.Batch) wire.AppendTurn {
	return wire.AppendTurn{Context: b.Context, Parent: b.Parent, NewTurn: b.Turns[0], Key: b.Key}
}

func turnRequest(turn wire.AppendTurn) request {
	return request{kind: wire.TypeAppendTurn, flags: turn.Flags(), body: turn, writes: true}
}

func (c *Client) appendTurn(ctx context.Context, turn wire.AppendTurn) (Head, error) {
	var placed wire.Appended
	err := c.do(ctx, turnRequest(turn), &placed)
	return newHead(placed.Context, placed.Turn, placed.Depth), err
}

func (c *Client) appendBatch(ctx context.Context, batch wire.Batch) ([]Head, error) {
	var placed wire.BatchAppended
	if err := c.do(ctx, request{kind: wire.TypeBatch, body: batch, writes: true}, &placed); err != nil {
		return nil, err
	}
	if !placed.Repeated && len(placed.Turns) != len(batch.Turns) {
		return nil, malformed(wire.TypeBatch, fmt.Errorf("it places %d turns of %d", len(placed.Turns), len(batch.Turns)))
	}
	return newHeads(placed.Context, placed.Turns), nil
}
