package main

import (
	"context"
	"fmt"

	"github.com/cxstore/cxstore/client"
)

const forkDetails = `
TURN is a turn's id, as 'cxstore log' shows it, or @name for that context's last
turn. The new context shares the turns up to it.`

func runFork(ctx context.Context, cl *commandLine) error {
	cl.details = forkDetails
	asJSON := cl.jsonFlag()
	name := cl.String("name", "", "the new context's `name`, which must be free")
	c, from, err := parseAndDial(ctx, cl, "TURN")
	if err != nil {
		return err
	}
	defer c.Close()
	base := client.TurnID(from.id)
	if from.name != "" {
		info, err := from.describe(ctx, c)
		if err != nil {
			return err
		}
		if base = info.Turn; base == 0 {
			return fmt.Errorf("context %d has no turn to fork from", info.Context)
		}
	}
	head, err := fork(ctx, c, base, bareName(*name))
	if err != nil {
		return err
	}
	return printHead(head, *asJSON)
}

func fork(ctx context.Context, c *client.Client, base client.TurnID, name string) (client.Head, error) {
	if name == "" {
		return c.Fork(ctx, base)
	}
	result, err := target{}.commit(ctx, c, client.Step{Head: &base, Set: client.Change{Name: &name}})
	return result.Head, err
}
