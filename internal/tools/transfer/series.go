package transfer

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/inventory"
)

// A Series is a folder to which a schedule adds one archive after another. A
// mark lies beside each, so that adding one reads no archive and changes no file.
type Series struct {
	Folder string
	// FullEvery is the age at which a chain is left, and a new one started.
	FullEvery time.Duration
}

// Extend adds an increment to the newest chain of a series. If there is none
// that is young and whole, and that the store continues, it starts a new chain.
func (e Export) Extend(ctx context.Context, series Series, now time.Time) (*Exported, error) {
	names, err := listFolder(ctx, series.Folder)
	if err != nil {
		return nil, err
	}
	at := freeTime(names, now)
	base, whyFull := series.base(ctx, names, now)
	if whyFull == nil {
		defer base.Close()
		exported, err := e.add(ctx, series.Folder, at, base)
		if !errors.Is(err, inventory.ErrDiverged) {
			return exported, err
		}
		whyFull = err
	}
	exported, err := e.add(ctx, series.Folder, at, nil)
	if err != nil {
		return nil, err
	}
	exported.WhyFull = whyFull.Error()
	return exported, nil
}

// add stores the mark last, so that no increment builds on an archive that is not there.
func (e Export) add(ctx context.Context, folder string, at time.Time, base *Mark) (*Exported, error) {
	name := archiveName(at, base.nextNumber())
	return e.save(ctx, inFolder(folder, name), base, func(mark *Mark) error {
		if base != nil {
			mark.files = slices.Clone(base.files)
		}
		mark.files = append(mark.files, name)
		if err := mark.save(ctx, inFolder(folder, markName(at))); err != nil {
			return fmt.Errorf("%s is stored, but its mark is not: %w", name, err)
		}
		return nil
	})
}

// freeTime returns a time for new files that sorts after the others, and replaces none.
func freeTime(names []string, now time.Time) time.Time {
	archives, laterArchives := dated(names, archivePattern, now)
	marks, laterMarks := dated(names, markPattern, now)
	at := now.Truncate(time.Second)
	for _, file := range slices.Concat(archives, marks) {
		if !file.at.Before(at) {
			at = file.at.Add(time.Second)
		}
	}
	later := slices.Concat(laterArchives, laterMarks)
	for slices.ContainsFunc(later, func(file datedFile) bool { return file.at.Equal(at) }) {
		at = at.Add(time.Second)
	}
	return at
}

// base returns the mark to build on, or else the reason for a full archive.
func (s Series) base(ctx context.Context, names []string, now time.Time) (*Mark, error) {
	marks, _ := dated(names, markPattern, now)
	if len(marks) == 0 {
		return nil, errors.New("the folder has no mark of an earlier archive")
	}
	mark, err := readMarkFile(ctx, inFolder(s.Folder, marks[len(marks)-1].name))
	if err != nil {
		return nil, fmt.Errorf("the newest mark cannot be read: %w", err)
	}
	missing := slices.IndexFunc(mark.files, func(name string) bool {
		_, found := slices.BinarySearch(names, name)
		return !found
	})
	switch {
	case now.Sub(mark.link.Started) >= s.FullEvery:
		err = fmt.Errorf("the last full archive is from %s", mark.link.Started.Format(time.RFC3339))
	case mark.link.Number >= archive.MaxIncrements:
		err = fmt.Errorf("the chain has %d increments, which is the limit", mark.link.Number)
	case missing >= 0:
		err = fmt.Errorf("the chain has lost %s", mark.files[missing])
	default:
		return mark, nil
	}
	mark.Close()
	return nil, err
}
