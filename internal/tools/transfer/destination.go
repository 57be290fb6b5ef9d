package transfer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/cxstore/cxstore/internal/bucket/driver"
)

// Standard is the name of standard input or output.
const Standard = "-"

// Destination returns where an archive made at a time goes: a folder, or a
// name that ends in a slash, gets a file named after that time and the
// increment's number, which is 0 for a full archive.
func Destination(name string, at time.Time, increment int) string {
	if IsFolder(name) {
		return inFolder(name, archiveName(at, increment))
	}
	return name
}

// Save stores what write produces as a file or an object, replacing what is
// there only if write succeeds. Standard output, a pipe or a device gets it as
// it comes.
func Save(ctx context.Context, destination string, write func(io.Writer) error) error {
	if destination == Standard {
		return write(os.Stdout)
	}
	if driver.IsURL(destination) {
		return upload(ctx, destination, write)
	}
	if info, err := os.Stat(destination); err == nil && !info.Mode().IsRegular() {
		device, err := os.OpenFile(destination, os.O_WRONLY, 0)
		if err != nil {
			return err
		}
		return errors.Join(write(device), device.Close())
	}
	// Replace the file that a link leads to, and not the link.
	target, _ := filepath.EvalSymlinks(destination)
	return replaceFile(cmp.Or(target, destination), write)
}

func upload(ctx context.Context, url string, write func(io.Writer) error) error {
	reader, writer := io.Pipe()
	uploaded := make(chan error, 1)
	go func() {
		err := driver.Upload(ctx, url, reader)
		reader.CloseWithError(err)
		uploaded <- err
	}()
	err := write(writer)
	writer.CloseWithError(err)
	if failure := <-uploaded; err == nil {
		return failure
	}
	return err
}

func replaceFile(path string, write func(io.Writer) error) error {
	folder := filepath.Dir(path)
	if err := os.MkdirAll(folder, 0o750); err != nil {
		return err
	}
	file, err := os.CreateTemp(folder, ".cxstore-*.partial")
	if err != nil {
		return fmt.Errorf("write %s: %w", path, err)
	}
	defer os.Remove(file.Name()) // nothing is left to remove after the rename

	if err = write(file); err == nil {
		err = file.Sync()
	}
	if err := errors.Join(err, file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), path); err != nil {
		return err
	}
	return syncFolder(folder)
}

func syncFolder(path string) error {
	if runtime.GOOS == "windows" { // it cannot sync a folder
		return nil
	}
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
