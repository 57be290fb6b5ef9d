package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/cxdbdata"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/internal/tools/spill"
)

// An Input is an archive or a CXDB data folder that a user named.
type Input struct {
	archive.Source
	// Notes says which torn records of a CXDB data folder are skipped.
	Notes  []string
	closer io.Closer
}

// OpenInput opens a file, a folder, an object of a bucket, or standard input.
func OpenInput(ctx context.Context, name string) (*Input, error) {
	if name == Standard {
		return &Input{Source: archive.Stream{Reader: os.Stdin}}, nil
	}
	if driver.IsURL(name) {
		object, err := driver.Download(ctx, name)
		if err != nil {
			return nil, err
		}
		return &Input{Source: archive.Stream{Reader: object}, closer: object}, nil
	}
	info, err := os.Stat(name)
	if err != nil {
		return nil, err
	}
	if info.IsDir() {
		return openFolder(name)
	}
	file, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	if !info.Mode().IsRegular() {
		return &Input{Source: archive.Stream{Reader: file}, closer: file}, nil
	}
	return &Input{Source: archive.File{Reader: file, Size: info.Size()}, closer: file}, nil
}

func openFolder(path string) (*Input, error) {
	if !cxdbdata.Is(path) {
		return nil, fmt.Errorf("%s is neither an archive nor a CXDB data folder, which has turns/turns.log; "+
			"a cxstore bucket is read with --bucket", path)
	}
	folder, err := cxdbdata.Open(path)
	if damage, ok := errors.AsType[*archive.Damage](err); ok {
		return &Input{Source: unreadable{damage}}, nil
	}
	if err != nil {
		return nil, err
	}
	return &Input{Source: folder, Notes: folder.Notes()}, nil
}

// unreadable is a source whose damage is known, and is reported like any other.
type unreadable struct{ damage *archive.Damage }

func (u unreadable) Walk(context.Context, archive.Sink, *progress.Meter) error { return u.damage }

// Spool copies an input that can be read only once to a temporary file.
func (in *Input) Spool(ctx context.Context, meter *progress.Meter) error {
	stream, ok := in.Source.(archive.Stream)
	if !ok {
		return nil
	}
	file, err := spill.NewFile()
	if err != nil {
		return err
	}
	meter.Task("Fetching")
	meter.Step(0, progress.Bytes)
	// Closing the file is what stops a long copy.
	defer context.AfterFunc(ctx, func() { _ = file.Close() })()
	size, err := io.Copy(io.MultiWriter(file, meter), stream.Reader)
	in.Close()
	in.Source, in.closer = archive.File{Reader: file, Size: size}, file
	if err != nil {
		return fmt.Errorf("copy the archive to a temporary file (TMPDIR chooses the folder): %w", cmp.Or(context.Cause(ctx), err))
	}
	return nil
}

// Close releases the input.
func (in *Input) Close() {
	if in.closer != nil {
		_ = in.closer.Close() // it was only read
	}
}
