package main

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/printable"
)

const rmDetails = `
CONTEXT is an id or @name. Its turns go with it, but for those that another context
holds. This cannot be undone. A query in CQL takes in unlisted contexts too; it shows
the count and asks first. --where and --yes come only from the command line.

  cxstore rm 7 @demo
  cxstore rm --where 'attributes.user = "u7"'`

func runRm(ctx context.Context, cl *commandLine) error {
	cl.details = rmDetails
	server, asJSON := cl.remoteFlags(), cl.jsonFlag()
	where := cl.String("where", "", "delete every context that matches this `query`")
	yes := cl.Bool("yes", false, "delete what the query matches without asking")
	cl.noVariable("where", "yes")
	args, err := cl.parse("[CONTEXT...]")
	switch {
	case err != nil:
		return err
	case cl.given("where") == (len(args) > 0):
		return usageErrorf("give either ids and @names, or --where with a query in quotes")
	case cl.given("where") && strings.TrimSpace(*where) == "": // as a variable that is not set would leave it
		return usageErrorf("--where is empty; to match every context, write 'id > 0'")
	}
	targets := make([]target, len(args))
	for i, arg := range args {
		if targets[i], err = parseTarget("CONTEXT", arg); err != nil {
			return err
		}
	}
	c, err := server.dial(ctx)
	if err != nil {
		return err
	}
	defer c.Close()
	if cl.given("where") {
		return removeMatches(ctx, c, *where, *yes, *asJSON)
	}
	return removeEach(ctx, c, targets, *asJSON)
}

// removeEach goes on past a context that does not exist, and fails at the end.
func removeEach(ctx context.Context, c *client.Client, targets []target, asJSON bool) (missing error) {
	for _, t := range targets {
		result, err := t.commit(ctx, c, client.Step{Delete: true})
		if err == nil && result.Context == 0 {
			missing = errors.Join(missing, fmt.Errorf("no such context: %.80q", "@"+t.name))
			continue
		}
		if errors.Is(err, client.ErrNotFound) {
			missing = errors.Join(missing, err)
			continue
		}
		if err == nil {
			err = printDeleted(result, asJSON)
		}
		if err != nil {
			return errors.Join(missing, err)
		}
	}
	return missing
}

func printDeleted(result client.Result, asJSON bool) error {
	shown, line := map[string]any{"context_id": result.Context, "deleted": true}, fmt.Sprintf("context %d  deleted", result.Context)
	if result.Name != "" {
		shown["name"], line = result.Name, line+"  @"+printable.Line(result.Name)
	}
	if asJSON {
		return printJSON(shown)
	}
	_, err := fmt.Println(line)
	return err
}
