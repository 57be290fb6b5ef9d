package main

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/bucket/folder"
	"github.com/cxstore/cxstore/turnlog"
)

func runPurge(ctx context.Context, cl *commandLine) error {
	cl.details = `
It removes from the bucket what has been deleted, discarded or redacted, and what
failed writes left. It runs beside frontends, whose peer ports it must reach, or
with none. It takes 10 s or more, and is safe to interrupt and to repeat.

` + beyondErasure
	url, asJSON, visitor := cl.bucketFlag(), cl.jsonFlag(), cl.visitorFlags()
	dryRun := cl.Bool("dry-run", false, "only show what would be erased")
	if _, err := cl.parse(""); err != nil {
		return err
	}
	b, err := driver.Open(ctx, *url)
	if err != nil {
		return err
	}
	// A visit would make a store where there is none.
	switch version, _, err := turnlog.FormatOf(ctx, b); {
	case err != nil:
		return inBucket(*url, err)
	case version == 1:
		return fmt.Errorf("%w: erasure needs format 2, and this store has format 1; run 'cxstore upgrade' first", turnlog.ErrNeedsUpgrade)
	}

	var report purgeReport
	if *dryRun {
		report, err = planPurge(ctx, b)
	} else {
		report, err = purge(ctx, b, visitor)
	}
	if err != nil {
		return err
	}
	if *asJSON {
		return printJSON(report)
	}
	return report.print()
}

func planPurge(ctx context.Context, b bucket.Bucket) (report purgeReport, err error) {
	report.DryRun = true
	reader, err := turnlog.OpenReader(ctx, b, visitorCacheBytes)
	if err != nil {
		return report, err
	}
	defer reader.Close()
	defer showWork("Counting")()
	if report.Purge, err = reader.PlanPurge(ctx); err != nil {
		return report, err
	}
	if local, ok := b.(*folder.Bucket); ok {
		files, err := local.Leftovers(time.Now())
		report.TemporaryFiles = uint64(len(files))
		return report, err
	}
	return report, nil
}

func purge(ctx context.Context, b bucket.Bucket, v *visitor) (report purgeReport, err error) {
	began := time.Now()
	fmt.Fprintln(os.Stderr, "Erasing. This takes 10 s or more.")
	defer showWork("Erasing")()
	v.purges = true
	v.showWarnings()
	err = v.visit(ctx, b, func(store *turnlog.Store) (err error) {
		report.Purge, err = store.Purge(ctx)
		return err
	})
	// This comes last, when the writes that were under way have ended.
	if local, ok := b.(*folder.Bucket); ok && err == nil {
		files, err := local.Scrub(began)
		report.TemporaryFiles = uint64(len(files))
		return report, err
	}
	return report, err
}

// showWork tells now and then that work goes on, which has no count to show.
func showWork(doing string) (stop func()) {
	const interval = 15 * time.Second
	began, stopping, stopped := time.Now(), make(chan struct{}), make(chan struct{})
	go func() {
		defer close(stopped)
		for {
			select {
			case <-time.After(interval):
				fmt.Fprintf(os.Stderr, "%s: %v so far.\n", doing, time.Since(began).Round(time.Second))
			case <-stopping:
				return
			}
		}
	}()
	return func() {
		close(stopping)
		<-stopped
	}
}
