package main

import (
	"context"
	"iter"
	"math"

	"github.com/cxstore/cxstore/client"
)

func runLog(ctx context.Context, cl *commandLine) error {
	cl.details = "CONTEXT is an id or @name."
	out := cl.outputFlags()
	last := cl.Uint64("last", 0, "print only the last `n` turns")
	c, which, err := parseAndDial(ctx, cl, "CONTEXT")
	if err != nil {
		return err
	}
	defer c.Close()
	id, err := which.resolve(ctx, c)
	if err != nil {
		return err
	}
	depth := 0
	if cl.given("last") {
		if depth, err = depthOfLast(ctx, c, id, turnCount(*last), out.hidesBookkeeping()); err != nil {
			return err
		}
	}
	return printEvents(c.History(ctx, id, depth), out)
}

// depthOfLast returns where the last n turns that are shown begin.
func depthOfLast(ctx context.Context, c *client.Client, id client.ContextID, n int, hideBookkeeping bool) (int, error) {
	head, err := c.Head(ctx, id)
	depth := head.Depth + 1 - n
	if err != nil || !hideBookkeeping || depth <= 0 {
		return depth, err
	}
	first, err := startPastBookkeeping(n, func(count int, options ...client.ReadOption) iter.Seq2[client.Turn, error] {
		return c.History(ctx, id, head.Depth+1-count, options...)
	})
	if first != nil {
		depth = first.depth
	}
	return depth, err
}

// turnCount converts the value of --last, where a huge number means all.
func turnCount(n uint64) int { return int(min(n, math.MaxInt32)) }
