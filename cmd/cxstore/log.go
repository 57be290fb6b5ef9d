package main

import (
	"context"
	"iter"
	"math"
	"os"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/cmd/cxstore/internal/transcript"
)

func runLog(ctx context.Context, cl *commandLine) error {
	cl.details = "CONTEXT is an id or @name."
	asJSON := cl.jsonFlag()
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
		head, err := c.Head(ctx, id)
		if err != nil {
			return err
		}
		depth = head.Depth + 1 - turnCount(*last)
	}
	return printEvents(c.History(ctx, id, depth), &transcript.Printer{Out: os.Stdout}, *asJSON)
}

// turnCount converts the value of --last, where a huge number means all.
func turnCount(n uint64) int { return int(min(n, math.MaxInt32)) }

func printEvents[E client.Event](events iter.Seq2[E, error], printer *transcript.Printer, asJSON bool) error {
	show := printer.Print
	if asJSON {
		show = func(event client.Event) error { return transcript.WriteEventJSON(printer.Out, event) }
	}
	for event, err := range events {
		if err != nil {
			return err
		}
		if err := show(event); err != nil {
			return err
		}
	}
	return nil
}
