package main

import (
	"context"
	"os"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/cmd/cxstore/internal/transcript"
)

func runTail(ctx context.Context, cl *commandLine) error {
	cl.details = "It shows the chunks of streamed turns as they come, and runs until it is interrupted."
	server, asJSON := cl.remoteFlags(), cl.jsonFlag()
	last := cl.Uint64("last", 10, "start with the last `n` turns")
	after := cl.Uint64("after", 0, "start after this `turn` instead; 0 for all turns")
	args, err := cl.parse("[CONTEXT]")
	if err != nil {
		return err
	}
	wanted := client.Subscription{After: client.TurnID(*after), FromEnd: !cl.given("after"), Last: turnCount(*last), Chunks: true}
	if len(args) > 0 {
		if wanted.Context, err = parseID[client.ContextID]("CONTEXT", args[0]); err != nil {
			return err
		}
	}
	c, err := server.dial(ctx)
	if err != nil {
		return err
	}
	defer c.Close()
	err = printEvents(c.Subscribe(ctx, wanted), &transcript.Printer{Out: os.Stdout, ShowContext: wanted.Context == 0}, *asJSON)
	if ctx.Err() != nil {
		return nil // the usual way to end
	}
	return err
}
