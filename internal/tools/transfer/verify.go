package transfer

import (
	"context"

	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/internal/tools/verify"
	"github.com/cxstore/cxstore/turnlog"
)

// Verify checks what [OpenInput] opens, and also returns its notes. Damage is no error.
func Verify(ctx context.Context, meter *progress.Meter, names ...string) (report *verify.Report, notes []string, err error) {
	report, err = withSecondRead(names, func() (*verify.Report, error) {
		in, err := OpenInput(ctx, names...)
		if err != nil {
			return nil, err
		}
		defer in.Close()
		notes = in.Notes
		var skipped gapList
		report, err := verify.Source(ctx, in, meter, &skipped)
		if err == nil {
			_, err = skipped.explain(report)
		}
		return report, err
	})
	if report == nil {
		return nil, notes, err
	}
	if report.Increment {
		report.Warnings = append(report.Warnings, &verify.Finding{
			Object: "the archive", Problem: "it is an increment, so only its checksums were checked; verify its whole chain too",
			Contexts: []turnlog.ContextID{},
		})
	}
	return report, notes, nil
}
