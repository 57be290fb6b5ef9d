package main

import (
	"context"
	"fmt"
	"os"

	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/tools/inspect"
)

func runInspect(ctx context.Context, cl *commandLine) error {
	cl.details = `KEY is "manifest" (the default), or a segment, table or pack. One that ends
in / lists the keys under it. It only reads, so it can run beside a live store.

  cxstore inspect
  cxstore inspect log/
  cxstore inspect log/0000000001/0000000000000001`
	url, asJSON := cl.bucketFlag(), cl.jsonFlag()
	args, err := cl.parse("[KEY]")
	if err != nil {
		return err
	}
	b, err := driver.Open(ctx, *url)
	if err != nil {
		return err
	}
	key := "manifest"
	if len(args) > 0 {
		key = args[0]
	}
	if err := inspect.Print(ctx, os.Stdout, b, key, *asJSON); err != nil {
		return fmt.Errorf("%s: %w", *url, err)
	}
	return nil
}
