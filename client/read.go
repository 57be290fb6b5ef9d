package client

import (
	"context"
	"iter"
	"math"

	"github.com/cxstore/cxstore/internal/wire"
)

// Head returns a context's last turn.
func (c *Client) Head(ctx context.Context, id ContextID) (Head, error) {
	return c.head(ctx, request{kind: wire.TypeGetHead, body: wire.ID(id)})
}

func (c *Client) head(ctx context.Context, r request) (Head, error) {
	var head wire.Head
	err := c.do(ctx, r, &head)
	return newHead(head.Context, head.Turn, head.Depth), err
}

// A ReadOption changes what a read or a subscription returns.
type ReadOption func(*readOptions)

type readOptions struct{ noPayloads bool }

// WithoutPayloads leaves the payloads out. [Client.Blob] fetches one by its hash.
func WithoutPayloads() ReadOption { return func(o *readOptions) { o.noPayloads = true } }

func wantsPayloads(options []ReadOption) bool {
	var o readOptions
	for _, set := range options {
		set(&o)
	}
	return !o.noPayloads
}

// Last returns the last n turns of a context, oldest first.
func (c *Client) Last(ctx context.Context, id ContextID, n int, options ...ReadOption) ([]Turn, error) {
	get := wire.GetLast{Context: uint64(id), Limit: clamp(n), Payloads: wantsPayloads(options)}
	return c.turns(ctx, wire.TypeGetLast, get, get.Payloads)
}

// Before returns the n turns that lead up to a turn, without it, oldest first.
// To page backwards, pass the first turn of the page before.
func (c *Client) Before(ctx context.Context, turn TurnID, n int, options ...ReadOption) ([]Turn, error) {
	get := wire.GetBefore{Before: uint64(turn), Limit: clamp(n), Payloads: wantsPayloads(options)}
	return c.turns(ctx, wire.TypeGetBefore, get, get.Payloads)
}

// After returns the first n turns that follow a turn of a context, or with 0 its
// first n turns. To read only what is new, pass the last turn that you have. If
// that is no longer on the context's chain, After fails with [ErrHeadMoved].
func (c *Client) After(ctx context.Context, id ContextID, turn TurnID, n int, options ...ReadOption) ([]Turn, error) {
	get := wire.GetAfter{Context: uint64(id), After: uint64(turn), Limit: clamp(n), Payloads: wantsPayloads(options)}
	return c.turns(ctx, wire.TypeGetAfter, get, get.Payloads)
}

// Range returns n turns of a context, from the given depth on. Its cost does
// not depend on how far they are from the head.
func (c *Client) Range(ctx context.Context, id ContextID, depth, n int, options ...ReadOption) ([]Turn, error) {
	get := wire.GetRange{Context: uint64(id), From: clamp(depth), Limit: clamp(n), Payloads: wantsPayloads(options)}
	return c.turns(ctx, wire.TypeGetRange, get, get.Payloads)
}

// History's pages start small, for a caller that stops early, and grow to about pageBytes.
const (
	firstPageTurns = 16
	maxPageTurns   = 4096
	pageBytes      = 8 << 20
)

// History yields a context's turns from the given depth to the head that it
// has when the loop starts, whatever is appended meanwhile. It holds one page
// at a time. An error is the last thing that it yields.
func (c *Client) History(ctx context.Context, id ContextID, depth int, options ...ReadOption) iter.Seq2[Turn, error] {
	return func(yield func(Turn, error) bool) {
		head, err := c.Head(ctx, id)
		get := wire.GetRange{Context: uint64(id), Tip: uint64(head.Turn), From: clamp(depth), Limit: firstPageTurns, Payloads: wantsPayloads(options)}
		for err == nil && head.Turn != 0 && get.From <= uint32(head.Depth) {
			var page []Turn
			if page, err = c.turns(ctx, wire.TypeGetRange, get, get.Payloads); len(page) == 0 {
				break
			}
			size := 1
			for _, turn := range page {
				if !yield(turn, nil) {
					return
				}
				size += len(turn.Payload)
			}
			get.From += uint32(len(page))
			get.Limit = uint32(min(pageBytes*int64(len(page))/int64(size)+1, 4*int64(len(page)), maxPageTurns))
		}
		if err != nil {
			yield(Turn{}, err)
		}
	}
}

func clamp(n int) uint32 { return uint32(min(max(int64(n), 0), math.MaxUint32)) }

// replyFlags returns the options that every request for turns carries.
func (c *Client) replyFlags() wire.Flags {
	const always = wire.FlagSplit | wire.FlagStamps | wire.FlagDeletions
	if c.options.CompressReplies {
		return always | wire.FlagCompressed
	}
	return always
}

func (c *Client) turns(ctx context.Context, kind wire.Type, get wire.Message, payloads bool) ([]Turn, error) {
	var frames []frame
	err := c.retry(ctx, func(cn *conn) (err error) {
		frames, err = cn.call(ctx, request{kind: kind, flags: c.replyFlags(), body: get})
		return err
	})
	if err != nil {
		return nil, err
	}
	var (
		turns []Turn
		list  wire.Turns
	)
	for _, f := range frames {
		list.Layout = wire.LayoutOf(f.Flags, payloads)
		if err := list.Decode(f.body); err != nil {
			return nil, malformed(kind, err)
		}
		for i := range list.Turns {
			turn, err := unpack(&list.Turns[i], list.Layout)
			if err != nil {
				return nil, err
			}
			turns = append(turns, turn)
		}
	}
	return turns, nil
}
