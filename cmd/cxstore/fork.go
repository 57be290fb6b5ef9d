package main

import (
	"context"

	"github.com/cxstore/cxstore/client"
)

func runFork(ctx context.Context, cl *commandLine) error {
	cl.details = "TURN is a turn's id, as 'cxstore log' shows it. The new context shares the turns up to it."
	server, asJSON := cl.remoteFlags(), cl.jsonFlag()
	args, err := cl.parse("TURN")
	if err != nil {
		return err
	}
	turn, err := parseID[client.TurnID]("TURN", args[0])
	if err != nil {
		return err
	}
	c, err := server.dial(ctx)
	if err != nil {
		return err
	}
	defer c.Close()
	head, err := c.Fork(ctx, turn)
	if err != nil {
		return err
	}
	return printHead(head, *asJSON)
}
