package main

import (
	"context"
	"iter"

	"github.com/cxstore/cxstore/client"
)

const tailDetails = `
CONTEXT is an id or @name. It shows the chunks of streamed turns as they come, tells
of rewinds, deletions and other changes, and runs until it is interrupted, or fails
when its context is deleted.`

func runTail(ctx context.Context, cl *commandLine) error {
	cl.details = tailDetails
	server, out := cl.remoteFlags(), cl.outputFlags()
	last := cl.Uint64("last", 10, "start with the last `n` turns")
	after := cl.Uint64("after", 0, "start after this `turn` instead; 0 for all turns")
	args, err := cl.parse("[CONTEXT]")
	if err != nil {
		return err
	}
	var which target
	if len(args) > 0 {
		if which, err = parseTarget("CONTEXT", args[0]); err != nil {
			return err
		}
	}
	c, err := server.dial(ctx)
	if err != nil {
		return err
	}
	defer c.Close()
	wanted := client.Subscription{After: client.TurnID(*after), FromEnd: !cl.given("after"), Last: turnCount(*last), Chunks: true, Changes: true}
	if wanted.Context, err = which.resolve(ctx, c); err != nil {
		return err
	}
	if wanted.FromEnd && out.hidesBookkeeping() {
		err = reachPastBookkeeping(ctx, c, &wanted)
	}
	if err == nil {
		out.showContext = wanted.Context == 0
		err = printEvents(onlyNewChanges(c.Subscribe(ctx, wanted)), out)
	}
	if ctx.Err() != nil {
		return nil // the usual way to end
	}
	return err
}

// reachPastBookkeeping has a subscription start so early that its Last counts the turns that are shown.
func reachPastBookkeeping(ctx context.Context, c *client.Client, wanted *client.Subscription) error {
	first, err := startPastBookkeeping(wanted.Last, func(count int, options ...client.ReadOption) iter.Seq2[client.Turn, error] {
		return existingTurns(c.Subscribe(ctx, client.Subscription{Context: wanted.Context, FromEnd: true, Last: count}, options...))
	})
	switch {
	case first == nil:
	case wanted.Context == 0:
		wanted.FromEnd, wanted.After = false, first.id-1
	default:
		wanted.FromEnd, wanted.After = false, first.parent
	}
	return err
}

// existingTurns ends a subscription where it would go live.
func existingTurns(events iter.Seq2[client.Event, error]) iter.Seq2[client.Turn, error] {
	return func(yield func(client.Turn, error) bool) {
		for event, err := range events {
			turn, isTurn := event.(client.Turn)
			if _, live := event.(client.Live); live || (isTurn || err != nil) && !yield(turn, err) {
				return
			}
		}
	}
}

// onlyNewChanges leaves out the description that a subscription starts with.
func onlyNewChanges(events iter.Seq2[client.Event, error]) iter.Seq2[client.Event, error] {
	return func(yield func(client.Event, error) bool) {
		live := false
		for event, err := range events {
			switch event.(type) {
			case client.Live:
				live = true
			case client.Changed:
				if !live {
					continue
				}
			}
			if !yield(event, err) {
				return
			}
		}
	}
}
