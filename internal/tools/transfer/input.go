package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"

	"github.com/cxstore/cxstore/internal/bucket/driver"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/cxdbdata"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/internal/tools/spill"
)

// An Input is what a user named: an archive, a chain of them, or a CXDB data folder.
type Input struct {
	archive.Source
	// Notes says which torn records of a CXDB data folder are skipped.
	Notes []string
	// Chain names the archives in order, unless one was named by itself.
	Chain []string

	members []*archive.Member
	closers []io.Closer
}

// OpenInput opens files, objects of a bucket or standard input, or one folder.
func OpenInput(ctx context.Context, names ...string) (*Input, error) {
	in := new(Input)
	var err error
	switch name := names[0]; {
	case len(names) > 1:
		err = in.openChain(ctx, names)
	case !IsFolder(name):
		err = in.openArchive(name)
	case !driver.IsURL(name) && cxdbdata.Is(name):
		err = in.openCXDB(name)
	default:
		err = in.openFolder(ctx, name)
	}
	if err != nil {
		in.Close()
	}
	if damage, ok := errors.AsType[*archive.Damage](err); ok {
		return &Input{Source: unreadable{damage}}, nil
	}
	return in, err
}

func (in *Input) openArchive(name string) error {
	member, err := in.open(name)
	in.Source, in.members = lone{member}, []*archive.Member{member}
	return err
}

func (in *Input) openCXDB(path string) error {
	folder, err := cxdbdata.Open(path)
	if err == nil {
		in.Source, in.Notes = folder, folder.Notes()
	}
	return err
}

// open reads nothing yet. A pipe's member can be opened only once.
func (in *Input) open(name string) (*archive.Member, error) {
	member := &archive.Member{Name: name}
	switch {
	case name == Standard:
		member.Open = opener(func() archive.Stream { return archive.Stream{Reader: os.Stdin} })
	case driver.IsURL(name):
		member.Open = func(ctx context.Context, use func(archive.Stream) error) error {
			object, err := driver.Download(ctx, name)
			if err != nil {
				return err
			}
			defer object.Close()
			return use(archive.Stream{Reader: object})
		}
	default:
		file, err := os.Open(name)
		if err != nil {
			return nil, err
		}
		in.closers = append(in.closers, file)
		member.Open = opener(func() archive.Stream { return archive.Stream{Reader: file} })
		if info, err := file.Stat(); err == nil && info.Mode().IsRegular() {
			member.Open = opener((&archive.File{Reader: file, Size: info.Size()}).Stream)
		}
	}
	return member, nil
}

func opener(stream func() archive.Stream) func(context.Context, func(archive.Stream) error) error {
	return func(_ context.Context, use func(archive.Stream) error) error { return use(stream()) }
}

// isPipe reports whether name can be read only once.
func isPipe(name string) bool {
	info, err := os.Stat(name)
	return name == Standard || err == nil && !info.Mode().IsRegular() && !info.IsDir()
}

// lone is a source of one archive.
type lone struct{ *archive.Member }

func (l lone) Walk(ctx context.Context, sink archive.Sink, meter *progress.Meter) error {
	return l.Open(ctx, func(s archive.Stream) error { return s.Walk(ctx, sink, meter) })
}

// unreadable is a source whose damage is known, and is reported like any other.
type unreadable struct{ damage *archive.Damage }

func (u unreadable) Walk(context.Context, archive.Sink, *progress.Meter) error { return u.damage }

// spool copies each archive that is not a file to a temporary one.
func (in *Input) spool(ctx context.Context, meter *progress.Meter) error {
	for _, member := range in.members {
		// A chain has had to copy its pipes already.
		if driver.IsURL(member.Name) || isPipe(member.Name) && in.Chain == nil {
			if err := in.copyToFile(ctx, member, meter); err != nil {
				return err
			}
		}
	}
	return nil
}

func (in *Input) copyToFile(ctx context.Context, member *archive.Member, meter *progress.Meter) error {
	file, err := spill.NewFile()
	if err != nil {
		return err
	}
	in.closers = append(in.closers, file)
	meter.Task("Fetching")
	meter.Step(0, progress.Bytes)
	// Closing the file is what stops a long copy.
	defer context.AfterFunc(ctx, func() { _ = file.Close() })()
	return member.Open(ctx, func(s archive.Stream) error {
		size, err := io.Copy(io.MultiWriter(file, meter), s.Reader)
		if err != nil {
			return fmt.Errorf("copy the archive to a temporary file (TMPDIR chooses the folder): %w", cmp.Or(context.Cause(ctx), err))
		}
		member.Open = opener((&archive.File{Reader: file, Size: size}).Stream)
		return nil
	})
}

// Close releases the input.
func (in *Input) Close() {
	for _, closer := range in.closers {
		_ = closer.Close() // it was only read
	}
	in.closers = nil
}

// withSecondRead calls read again if it fails as one bad read of the named
// inputs could make it fail. Only then is that taken for what is stored.
func withSecondRead[T any](names []string, read func() (T, error)) (T, error) {
	result, err := read()
	suspect := errors.As(err, new(*archive.Damage)) || errors.Is(err, archive.ErrNotArchive) || errors.Is(err, archive.ErrBrokenChain)
	if suspect && !slices.ContainsFunc(names, isPipe) {
		return read()
	}
	return result, err
}
