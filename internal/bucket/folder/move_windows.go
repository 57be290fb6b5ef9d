package folder

import (
	"errors"
	"os"
	"time"

	"golang.org/x/sys/windows"
)

// moveIfFree renames a file unless the new name is taken.
func moveIfFree(from, to string) error { return move(from, to, 0) }

// moveOver waits a little for readers, because Windows replaces no open file.
func moveOver(from, to string) error {
	for deadline := time.Now().Add(time.Second); ; time.Sleep(lockPoll) {
		err := move(from, to, windows.MOVEFILE_REPLACE_EXISTING)
		inUse := errors.Is(err, windows.ERROR_ACCESS_DENIED) || errors.Is(err, windows.ERROR_SHARING_VIOLATION)
		if !inUse || time.Now().After(deadline) {
			return err
		}
	}
}

func move(from, to string, flags uint32) error {
	source, err := windows.UTF16PtrFromString(from)
	if err != nil {
		return err
	}
	target, err := windows.UTF16PtrFromString(to)
	if err != nil {
		return err
	}
	if err := windows.MoveFileEx(source, target, flags|windows.MOVEFILE_WRITE_THROUGH); err != nil {
		return &os.LinkError{Op: "rename", Old: from, New: to, Err: err}
	}
	return nil
}

// syncDir has nothing to do: a move is written through before it returns.
func syncDir(string) error { return nil }
