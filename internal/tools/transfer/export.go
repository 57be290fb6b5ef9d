// Package transfer moves content out of a store into an archive, and into a
// store from an archive, a chain of archives or a CXDB data folder.
package transfer

import (
	"context"
	"errors"
	"fmt"
	"io"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/inventory"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/internal/tools/storescan"
	"github.com/cxstore/cxstore/internal/tools/verify"
)

// An Export says what to put in an archive.
type Export struct {
	Bucket    bucket.Bucket
	Selection archive.Selection
	// SkipDamaged leaves out lost blobs, and lists them as gaps.
	SkipDamaged bool
	Meter       *progress.Meter
}

// Exported says what an export did.
type Exported struct {
	Archive string `json:"archive"`
	archive.Totals
	Warnings []*verify.Finding `json:"warnings"`
	Gaps     []Gap             `json:"gaps"`
	// Increment is the archive's number in its chain, and 0 for a full one.
	Increment int `json:"increment"`
	// WhyFull says why a series started a new chain.
	WhyFull string `json:"why_full,omitempty"`
}

// To stores an archive under a name that [Destination] accepts. With a base,
// which may be nil, the archive is an increment.
func (e Export) To(ctx context.Context, name string, base *Mark) (*Exported, error) {
	destination := Destination(name, time.Now(), base.nextNumber())
	if base != nil && isSame(destination, base.name) {
		return nil, fmt.Errorf("%s is the archive that the increment builds on, and cannot be replaced by it", destination)
	}
	return e.save(ctx, destination, base, nil)
}

// save calls stored, unless that is nil, with the mark of an archive that is in place.
func (e Export) save(ctx context.Context, destination string, base *Mark, stored func(*Mark) error) (*Exported, error) {
	exported, err := e.saveOnce(ctx, destination, base, stored)
	// This happens once in a store's life, since from then on its archives have version 2.
	if errors.Is(err, archive.ErrUnannounced) && isPipe(destination) {
		return nil, fmt.Errorf("the store's first erasure came during the export, so run it again: %w", err)
	} else if errors.Is(err, archive.ErrUnannounced) {
		return e.saveOnce(ctx, destination, base, stored)
	}
	return exported, err
}

func (e Export) saveOnce(ctx context.Context, destination string, base *Mark, stored func(*Mark) error) (*Exported, error) {
	source := storescan.Store{Bucket: e.Bucket, Selection: e.Selection}
	header := archive.FullHeader(e.Selection, time.Now())
	next := new(Mark)
	if base != nil {
		if base.link.Number >= archive.MaxIncrements {
			return nil, fmt.Errorf("the chain has %d increments, which is the limit; export a full archive", base.link.Number)
		}
		source.Since, header = inventory.NewDiff(base.inventory), archive.IncrementHeader(base.link, time.Now())
		defer source.Since.Close()
		next.inventory = source.Since.Next
	} else if stored != nil {
		next.inventory = new(inventory.Inventory)
	}
	defer next.Close()

	var exported *Exported
	err := Save(ctx, destination, func(out io.Writer) (err error) {
		exported, err = e.write(ctx, out, header, source, next)
		return err
	})
	if err != nil {
		return nil, err
	}
	exported.Archive, exported.Increment = destination, next.link.Number
	if stored != nil {
		err = stored(next)
	}
	return exported, err
}

// write verifies what it writes, and finishes only an archive that is whole but
// for the gaps that it lists. It fills in mark, and the inventory if that has one.
func (e Export) write(ctx context.Context, out io.Writer, header archive.Header, source archive.Source, mark *Mark) (*Exported, error) {
	writer, err := archive.NewWriter(out, header)
	if err != nil {
		return nil, err
	}
	defer writer.Close()
	writer.SkipDamaged = e.SkipDamaged
	var skipped gapList
	sinks := []archive.Sink{&skipped, writer}
	if mark.inventory != nil {
		sinks = append(sinks, mark.inventory)
	}

	e.Meter.Task("Exporting")
	report, err := verify.Source(ctx, source, e.Meter, sinks...)
	if err != nil {
		return nil, err
	}
	gaps, err := skipped.explain(report)
	if err != nil && !e.SkipDamaged && len(skipped.byObject) > 0 {
		err = fmt.Errorf("%w; --skip-damaged exports the rest", err)
	}
	if err == nil && header.Base != nil {
		err = mark.inventory.Save(writer.Inventory)
	}
	if err == nil {
		err = writer.Finish()
	}
	mark.link = writer.Link()
	return &Exported{Totals: report.Totals, Warnings: report.Warnings, Gaps: gaps}, err
}
