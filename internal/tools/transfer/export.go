// Package transfer moves content out of a store into an archive, and into a
// store from an archive or a CXDB data folder.
package transfer

import (
	"context"
	"io"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/internal/tools/storescan"
	"github.com/cxstore/cxstore/internal/tools/verify"
)

// Export writes an archive of a store to out. It verifies what it writes, and
// finishes only an archive that is whole.
func Export(ctx context.Context, b bucket.Bucket, selection archive.Selection, out io.Writer, meter *progress.Meter) (*verify.Report, error) {
	writer, err := archive.NewWriter(out, selection, time.Now())
	if err != nil {
		return nil, err
	}
	defer writer.Close()

	meter.Task("Exporting")
	report, err := verify.Source(ctx, storescan.Store{Bucket: b, Selection: selection}, meter, writer)
	if err != nil {
		return nil, err
	}
	if err := report.Err(); err != nil {
		return nil, err
	}
	return report, writer.Finish()
}
