package main

import (
	"context"
	"iter"
	"os"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/cmd/cxstore/internal/transcript"
)

const tailDetails = `
CONTEXT is an id or @name. It shows the chunks of streamed turns as they come, tells
of rewinds, deletions and other changes, and runs until it is interrupted, or fails
when its context is deleted.`

func runTail(ctx context.Context, cl *commandLine) error {
	cl.details = tailDetails
	server, asJSON := cl.remoteFlags(), cl.jsonFlag()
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
	err = printEvents(onlyNewChanges(c.Subscribe(ctx, wanted)), &transcript.Printer{Out: os.Stdout, ShowContext: wanted.Context == 0}, *asJSON)
	if ctx.Err() != nil {
		return nil // the usual way to end
	}
	return err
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
