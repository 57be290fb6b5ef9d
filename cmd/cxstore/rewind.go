package main

import (
	"context"
	"fmt"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/cmd/cxstore/internal/transcript"
)

const rewindDetails = `
CONTEXT is an id or @name. If another writer changes it meanwhile, nothing is taken
back. The turns stay in the store, so --to with the former head undoes a rewind,
unless --discard has deleted them. --count, --to and --discard come only from the
command line, not from variables.

  cxstore rewind @demo              take back the last turn
  cxstore rewind @demo --count 2 --discard
  cxstore rewind @demo --to 0       empty it`

func runRewind(ctx context.Context, cl *commandLine) error {
	cl.details = rewindDetails
	server, asJSON := cl.remoteFlags(), cl.jsonFlag()
	count := cl.Uint64("count", 1, "take back this `number` of turns")
	to := cl.Uint64("to", 0, "make this `turn` the head instead; 0 empties the context")
	ifVersion := cl.Uint64("if-version", 0, "fail unless the context has this `version`")
	discard := cl.Bool("discard", false, "delete the turns for good, but for those that another context holds")
	cl.noVariable("count", "to", "discard")
	which, err := cl.parseTarget("CONTEXT")
	switch {
	case err != nil:
		return err
	case cl.given("count") && cl.given("to"):
		return usageErrorf("give either --count or --to")
	case *count == 0:
		return usageErrorf("--count 0 takes nothing back; --to 0 empties the context")
	}
	c, err := server.dial(ctx)
	if err != nil {
		return err
	}
	defer c.Close()
	seen, err := which.describe(ctx, c)
	if err != nil {
		return err
	}
	if cl.given("if-version") && seen.Version != *ifVersion {
		return fmt.Errorf("context %d has version %d, not %d", seen.Context, seen.Version, *ifVersion)
	}

	var result client.Result
	switch {
	case cl.given("to"):
		result, err = target{id: seen.Context}.commit(ctx, c, client.Step{IfVersion: &seen.Version, Head: (*client.TurnID)(to), Discard: *discard})
	case *discard:
		result, err = c.Discard(ctx, seen, turnCount(*count))
	default:
		result, err = c.Rewind(ctx, seen, turnCount(*count))
	}
	if err != nil {
		return withoutStep(err)
	}
	if *asJSON {
		shown := transcript.ResultJSON(result)
		shown["from_turn_id"] = seen.Turn
		return printJSON(shown)
	}
	_, err = fmt.Printf("%s\nThe head was turn %d.\n", resultLine(result), seen.Turn)
	return err
}
