package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"time"

	"golang.org/x/term"

	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/cql"
	"github.com/cxstore/cxstore/internal/printable"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/internal/tools/transfer"
	"github.com/cxstore/cxstore/internal/tools/verify"
	"github.com/cxstore/cxstore/turnlog"
)

func runExport(ctx context.Context, cl *commandLine) error {
	cl.details = `
It only reads the bucket, and can run beside a live store. Choose --all, or
contexts by id, --query and --since; a context must meet each that is given.

  cxstore export --all --out backup.tar.zst
  cxstore export --out two.tar.zst 12 57
  cxstore export --query 'tag = "builder"' --since 7d --out s3://archives/weekly/`
	url, asJSON := cl.bucketFlag(), cl.jsonFlag()
	out := cl.String("out", "", "`destination`: a file, - or a bucket URL; a folder gets a file named after the time")
	selection := cl.selectionFlags()
	ids, err := cl.parse("[CONTEXT...]")
	if err != nil {
		return err
	}
	if err := completeSelection(selection, ids); err != nil {
		return err
	}
	summary := os.Stdout
	switch {
	case *out == "":
		return usageErrorf("--out is missing: name a file, a bucket URL, or - for standard output")
	case *out == transfer.Standard && term.IsTerminal(int(os.Stdout.Fd())):
		return usageErrorf("an archive is not text: redirect the output, or name a file with --out")
	case *out == transfer.Standard || isStandardOutput(*out):
		summary = os.Stderr
	}
	b, err := driver.Open(ctx, *url)
	if err != nil {
		return err
	}

	meter := progress.OnTerminal(os.Stderr)
	destination := transfer.Destination(*out, time.Now())
	var report *verify.Report
	err = transfer.Save(ctx, destination, func(w io.Writer) (err error) {
		report, err = transfer.Export(ctx, b, *selection, w, meter)
		return err
	})
	meter.Clear()
	if err != nil {
		return inBucket(*url, err)
	}
	if *asJSON {
		return json.NewEncoder(printable.JSONWriter(summary)).Encode(struct {
			Archive string `json:"archive"`
			archive.Totals
			Warnings []*verify.Finding `json:"warnings"`
		}{destination, report.Totals, report.Warnings})
	}
	printFindings(os.Stderr, "warning", report.Warnings)
	_, err = fmt.Fprintf(summary, "Exported %s to %s\n", report.Totals, printable.Line(destination))
	return err
}

func isStandardOutput(path string) bool {
	named, err := os.Stat(path)
	stdout, stdoutErr := os.Stdout.Stat()
	return err == nil && stdoutErr == nil && os.SameFile(named, stdout)
}

func (cl *commandLine) selectionFlags() *archive.Selection {
	s := new(archive.Selection)
	cl.BoolVar(&s.All, "all", false, "export everything, also turns and blobs that no context needs")
	cl.Func("query", "export the contexts that a `CQL` query finds", func(text string) error {
		s.Query = text
		_, err := cql.Parse(text, time.Now())
		return err
	})
	cl.Func("since", "export contexts active since a `time`: 2026-01-31, 2026-01-31T09:00:00Z, or 30m, 24h, 7d ago", func(text string) (err error) {
		s.Since, err = cql.ParseTime(text, time.Now())
		return err
	})
	return s
}

func completeSelection(s *archive.Selection, ids []string) error {
	for _, text := range ids {
		id, err := parseID[turnlog.ContextID]("CONTEXT", text)
		if err != nil {
			return err
		}
		s.Contexts = append(s.Contexts, id)
	}
	switch chosen := len(ids) > 0 || s.Query != ""; {
	case s.All && chosen:
		return usageErrorf("--all leaves no room for context ids or --query")
	case !s.All && !chosen && s.Since.IsZero():
		return usageErrorf("say what to export: --all, context ids, --query or --since")
	}
	return nil
}
