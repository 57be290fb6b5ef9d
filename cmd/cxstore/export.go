package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"

	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/printable"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/inventory"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/internal/tools/transfer"
	"github.com/cxstore/cxstore/internal/tools/verify"
)

func runExport(ctx context.Context, cl *commandLine) error {
	cl.details = `
It only reads the bucket, can run beside a live store, and leaves out all that
is deleted, whether or not that is erased yet. Choose --all, or
contexts by id or @name, --query and --since TIME; a context must meet each that
is given. Unlisted contexts count like any other.

  cxstore export --all --out backup.tar.zst
  cxstore export --out two.tar.zst 12 @demo
  cxstore export --query 'tag = "builder"' --since 7d --out s3://archives/weekly/

--since ARCHIVE writes an increment: what that archive and its chain lack.
--since FOLDER is for a schedule: it adds an increment to the folder's newest
chain, or starts a new chain with a full archive.

  cxstore export --since backup.tar.zst --out monday.tar.zst
  cxstore export --since s3://archives/daily/ --full-every 7d`
	url, asJSON, plan := cl.bucketFlag(), cl.jsonFlag(), cl.exportFlags()
	ids, err := cl.parse("[CONTEXT...]")
	if err != nil {
		return err
	}
	if err := plan.complete(cl, ids); err != nil {
		return err
	}
	summary := os.Stdout
	switch {
	case plan.out == "":
		return usageErrorf("--out is missing: name a file, a bucket URL, or - for standard output")
	case plan.out == transfer.Standard && term.IsTerminal(int(os.Stdout.Fd())):
		return usageErrorf("an archive is not text: redirect the output, or name a file with --out")
	case plan.out == transfer.Standard || isStandardOutput(plan.out):
		summary = os.Stderr
	}
	if plan.Bucket, err = driver.Open(ctx, *url); err != nil {
		return err
	}

	plan.Meter = progress.OnTerminal(os.Stderr)
	exported, err := plan.run(ctx)
	plan.Meter.Clear()
	if err != nil {
		return inBucket(*url, err)
	}
	if *asJSON {
		err = json.NewEncoder(printable.JSONWriter(summary)).Encode(exported)
	} else {
		err = printExported(summary, exported)
	}
	if err == nil && len(exported.Gaps) > 0 {
		return fmt.Errorf("%w: the archive lacks %s, and holds all else", errDamage, countLost(exported.Gaps))
	}
	return err
}

func (p *exportPlan) run(ctx context.Context) (*transfer.Exported, error) {
	switch {
	case p.earlier == "":
		return p.To(ctx, p.out, nil)
	case transfer.IsFolder(p.earlier):
		return p.Extend(ctx, transfer.Series{Folder: p.earlier, FullEvery: time.Duration(p.fullEvery)}, time.Now())
	}
	base, err := transfer.ReadMark(ctx, p.earlier, p.Meter)
	if err != nil {
		return nil, err
	}
	defer base.Close()
	exported, err := p.To(ctx, p.out, base)
	if errors.Is(err, inventory.ErrDiverged) {
		err = fmt.Errorf("%w; it is another store, or was copied or repaired, so export it with --all and no --since", err)
	}
	return exported, err
}

func printExported(w io.Writer, exported *transfer.Exported) error {
	printFindings(os.Stderr, "warning", exported.Warnings)
	printGaps(w, exported.Gaps)
	if exported.WhyFull != "" {
		fmt.Fprintf(w, "Started a new chain: %s\n", printable.Line(exported.WhyFull))
	}
	var as string
	if exported.Increment > 0 {
		as = fmt.Sprint(" as increment ", exported.Increment)
	}
	_, err := fmt.Fprintf(w, "Exported %s to %s%s\n", exported.Totals, printable.Line(exported.Archive), as)
	return err
}

func printGaps(w io.Writer, gaps []transfer.Gap) {
	for _, gap := range gaps {
		printFindings(w, "gap", []*verify.Finding{gap.Finding})
		for _, hash := range gap.Blobs {
			fmt.Fprintln(w, "  lacks blob", hash)
		}
	}
}

func countLost(gaps []transfer.Gap) string {
	var blobs int
	for _, gap := range gaps {
		blobs += len(gap.Blobs)
	}
	return archive.Count(uint64(blobs), "lost blob")
}

func isStandardOutput(path string) bool {
	named, err := os.Stat(path)
	stdout, stdoutErr := os.Stdout.Stat()
	return err == nil && stdoutErr == nil && os.SameFile(named, stdout)
}
