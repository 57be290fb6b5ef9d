package main

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/cxstore/cxstore/client"
)

const redactDetails = `
TURN is a turn's id, as 'cxstore log' shows it. It keeps its place, in every context
that has it, and loses its payload for good. A marker stands in, or else TEXT, which
is given as to 'cxstore append'; - reads it from standard input.

  cxstore redact 12
  cxstore redact 12 --everywhere
  cxstore redact 12 --role assistant "The key is [removed]."
  cxstore redact 12 --input exact-json --type openai.Item - < item.json`

func runRedact(ctx context.Context, cl *commandLine) error {
	cl.details = redactDetails
	server, asJSON, content := cl.remoteFlags(), cl.jsonFlag(), cl.contentFlags()
	everywhere := cl.Bool("everywhere", false, "also redact every other turn with the payload that this one has now; only from the command line")
	cl.noVariable("everywhere")
	args, err := cl.parse("TURN [TEXT...]")
	if err != nil {
		return err
	}
	turn, err := strconv.ParseUint(args[0], 10, 64)
	if err != nil || turn == 0 {
		return usageErrorf("TURN cannot be %.40q: a turn's id is a number from 1 up", args[0])
	}
	input, err := content.input(cl.typed)
	if err != nil {
		return err
	}
	var options []client.RedactOption
	if *everywhere {
		options = append(options, client.Everywhere())
	}
	if len(args) > 1 || content.anyIn(cl.typed) {
		contents, err := input.Read(textSource(ctx, args[1:]), time.Now())
		if err != nil {
			return err
		}
		if len(contents) > 1 {
			return fmt.Errorf("the input holds %d messages, and a replacement is one", len(contents))
		}
		options = append(options, client.WithReplacement(contents[0]))
	}

	c, err := server.dial(ctx)
	if err != nil {
		return err
	}
	defer c.Close()
	if err := c.Redact(ctx, client.TurnID(turn), options...); err != nil {
		return err
	}
	switch {
	case *asJSON:
		err = printJSON(map[string]any{"turn_id": turn, "redacted": true, "everywhere": *everywhere})
	case *everywhere:
		_, err = fmt.Printf("turn %d  redacted everywhere\n", turn)
	default:
		_, err = fmt.Printf("turn %d  redacted\n", turn)
	}
	return err
}
