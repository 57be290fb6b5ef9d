package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/printable"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/internal/tools/storescan"
	"github.com/cxstore/cxstore/internal/tools/transfer"
	"github.com/cxstore/cxstore/internal/tools/verify"
)

var errDamage = errors.New("found damage")

// isDamage reports whether err is about corrupt or missing data, which trying again will not cure.
func isDamage(err error) bool {
	return errors.Is(err, errDamage) || errors.As(err, new(*archive.Damage)) || bucket.IsDamage(err)
}

func runVerify(ctx context.Context, cl *commandLine) error {
	cl.details = `
It checks every checksum, hash, parent, reference and name, changes nothing, and
exits with 3 if it finds damage. SOURCE is an archive (a file, - or a bucket URL),
a chain of them, or a CXDB data folder. Without it, the store in --bucket is
checked, and a sample of its index.`
	url, asJSON := cl.bucketFlag(), cl.jsonFlag()
	args, err := cl.parse("[SOURCE...]")
	if err != nil {
		return err
	}
	if len(args) > 0 && cl.typed["bucket"] {
		return usageErrorf("name either --bucket or SOURCE")
	}

	meter := progress.OnTerminal(os.Stderr)
	meter.Task("Verifying")
	var report *verify.Report
	if len(args) > 0 {
		report, err = verifyInput(ctx, args, meter)
	} else {
		report, err = verifyBucket(ctx, *url, meter)
	}
	meter.Clear()
	if err != nil {
		return err
	}

	if *asJSON {
		err = printJSON(report)
	} else {
		err = printReport(report)
	}
	if n := len(report.Damage); err == nil && n > 0 {
		return fmt.Errorf("%w in %s", errDamage, archive.Count(uint64(n), "object"))
	}
	return err
}

func verifyBucket(ctx context.Context, url string, meter *progress.Meter) (*verify.Report, error) {
	b, err := driver.Open(ctx, url)
	if err != nil {
		return nil, err
	}
	report, err := verify.Source(ctx, storescan.Store{Bucket: b, Selection: archive.Selection{All: true}, Thorough: true}, meter)
	return report, inBucket(url, err)
}

func verifyInput(ctx context.Context, names []string, meter *progress.Meter) (*verify.Report, error) {
	report, notes, err := transfer.Verify(ctx, meter, names...)
	meter.Clear()
	printNotes(notes)
	return report, err
}

func printReport(report *verify.Report) error {
	printFindings(os.Stdout, "warning", report.Warnings)
	printFindings(os.Stdout, "damaged", report.Damage)
	verdict := "No damage."
	if !report.Complete {
		verdict = "Damage kept the rest from being checked, so any context may be affected."
	} else if len(report.Damage) > 0 {
		verdict = "The rest is whole."
	}
	if slices.ContainsFunc(report.Damage, func(f *verify.Finding) bool { return repairs(f.Object) && len(f.Contexts) == 0 }) {
		verdict += "\n" + repairHint
	}
	_, err := fmt.Printf("Checked %s. %s\n", report.Totals, verdict)
	return err
}

func printFindings(w io.Writer, kind string, findings []*verify.Finding) {
	for _, finding := range findings {
		fmt.Fprintf(w, "%s: %s\n", kind, printable.Line(finding.Object+": "+finding.Problem))
		if len(finding.Contexts) > 0 {
			fmt.Fprintf(w, "  affects contexts: %s\n", strings.Trim(fmt.Sprint(finding.Contexts), "[]"))
		}
	}
}

func printNotes(notes []string) {
	for _, note := range notes {
		fmt.Fprintln(os.Stderr, "warning:", printable.Line(note))
	}
}
