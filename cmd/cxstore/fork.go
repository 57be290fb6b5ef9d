package main

import (
	"context"

	"github.com/cxstore/cxstore/client"
)

func runFork(ctx context.Context, cl *commandLine) error {
	cl.details = "TURN is a turn's id, as 'cxstore log' shows it. The new context shares the turns up to it."
	asJSON := cl.jsonFlag()
	c, turn, err := parseAndDial[client.TurnID](ctx, cl, "TURN")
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
