package folder

import (
	"errors"
	"os"

	"golang.org/x/sys/unix"
)

// renameExclusive does in one step what takes a link and an unlink elsewhere.
func renameExclusive(from, to string) error {
	switch err := unix.Renameat2(unix.AT_FDCWD, from, unix.AT_FDCWD, to, unix.RENAME_NOREPLACE); {
	case err == nil:
		return nil
	case errors.Is(err, unix.EINVAL), errors.Is(err, unix.EINTR): // network and FUSE file systems
		return errors.ErrUnsupported
	default:
		return &os.LinkError{Op: "rename", Old: from, New: to, Err: err}
	}
}
