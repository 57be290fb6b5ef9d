package main

import (
	"context"
	"fmt"
	"log/slog"
	"os"

	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/printable"
	"github.com/cxstore/cxstore/turnlog"
)

func runUpgrade(ctx context.Context, cl *commandLine) error {
	cl.details = `
Older releases cannot open the store afterwards, so replace every frontend first:
it refuses while an older one is linked. It runs beside frontends, whose peer
ports it must reach, or with none. It is safe to interrupt and to repeat.`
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
		visitor.log = slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: slog.LevelWarn}))
		err := visitor.visit(ctx, b, func(store *turnlog.Store) error {
			err := store.Upgrade(ctx)
			to = store.Stats().Format
			return err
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
		}{from, to, upgradable})
	case upgradable:
		_, err = fmt.Printf("Upgraded %s from format %d to format %d.\n", name, from, to)
	default:
		_, err = fmt.Printf("%s has format %d already.\n", name, to)
	}
	return err
}
