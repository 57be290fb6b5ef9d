//go:build !windows

package folder

import (
	"errors"
	"os"
	"syscall"
)

// moveIfFree renames a file unless the new name is taken.
func moveIfFree(from, to string) error {
	if err := renameExclusive(from, to); !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	if err := os.Link(from, to); err != nil {
		return blameFileSystem(err, "hard links", syscall.EPERM)
	}
	_ = os.Remove(from) // or the next sweep does
	return nil
}

func moveOver(from, to string) error { return os.Rename(from, to) }

func syncDir(name string) error {
	dir, err := open(name, os.O_RDONLY)
	if err != nil {
		return err
	}
	return errors.Join(blameFileSystem(dir.Sync(), "syncing a folder", syscall.EINVAL), dir.Close())
}
