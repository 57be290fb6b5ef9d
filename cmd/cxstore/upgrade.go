package main

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/printable"
	"github.com/cxstore/cxstore/turnlog"
)

func runUpgrade(ctx context.Context, cl *commandLine) error {
	cl.details = `
Older releases cannot open the store afterwards, so replace every frontend first:
it refuses while an older one is linked. It runs beside frontends, whose peer
ports it must reach, or with none. It then waits until the older contexts are
indexed, and can be deleted. It is safe to interrupt and to repeat.`
	url, asJSON, visitor := cl.bucketFlag(), cl.jsonFlag(), cl.visitorFlags()
	if _, err := cl.parse(""); err != nil {
		return err
	}
	b, err := driver.Open(ctx, *url)
	if err != nil {
		return err
	}
	from, upgradable, err := turnlog.FormatOf(ctx, b)
	if err != nil {
		return inBucket(*url, err)
	}
	to := from
	if upgradable {
		visitor.showWarnings()
		err := visitor.visit(ctx, b, func(store *turnlog.Store) error {
			if err := store.Upgrade(ctx); err != nil {
				return err
			}
			to = store.Stats().Format
			return awaitBackfill(ctx, store)
		})
		if err != nil {
			return err
		}
	}

	switch name := printable.Line(*url); {
	case *asJSON:
		return printJSON(struct {
			From     int  `json:"from"`
			To       int  `json:"to"`
			Upgraded bool `json:"upgraded"`
		}{from, to, to != from})
	case to != from:
		_, err = fmt.Printf("Upgraded %s from format %d to format %d.\n", name, from, to)
	default:
		_, err = fmt.Printf("%s has format %d already.\n", name, to)
	}
	return err
}

// awaitBackfill keeps the command running, since it may be the only frontend.
func awaitBackfill(ctx context.Context, store *turnlog.Store) error {
	const reportInterval = 10 * time.Second
	stats, advanced, reported := store.Stats(), time.Now(), time.Now()
	for stats.Upgrading {
		select {
		case <-time.After(50 * time.Millisecond):
		case <-store.Done():
			return store.Err()
		case <-ctx.Done():
			return fmt.Errorf("%w: the store is upgraded, and its next sequencer will do the rest", ctx.Err())
		}
		before := stats.Unindexed
		if stats = store.Stats(); stats.Unindexed != before {
			advanced = time.Now()
		}
		work, patience := fmt.Sprintf("indexing, with %d contexts to go", stats.Unindexed), 2*time.Minute
		if stats.Unindexed == 0 { // this has no count to show that it advances
			work, patience = "finding the forks, which deleting needs", time.Hour
		}
		if time.Since(advanced) > patience {
			return fmt.Errorf("the store is upgraded, but after %v it is still %s: read the sequencer's log, or start a frontend to go on", patience, work)
		}
		if time.Since(reported) > reportInterval {
			reported = time.Now()
			fmt.Fprintf(os.Stderr, "Still %s.\n", work)
		}
	}
	return nil
}
