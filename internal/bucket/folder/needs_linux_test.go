package folder

import (
	"errors"
	"runtime"
	"strings"
	"testing"
	"unsafe"

	"golang.org/x/sys/unix"

	"github.com/cxstore/cxstore/internal/bucket"
)

// failing maps system calls to the errors with which a file system answers them.
type failing map[uint32]unix.Errno

// during runs do on a thread of its own, where the kernel fails those calls.
func (calls failing) during(t *testing.T, do func() error) error {
	t.Helper()
	filter := []unix.SockFilter{{Code: unix.BPF_LD | unix.BPF_W | unix.BPF_ABS}} // loads the call's number
	for call, errno := range calls {
		filter = append(filter,
			unix.SockFilter{Code: unix.BPF_JMP | unix.BPF_JEQ, K: call, Jf: 1},
			unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ERRNO | uint32(errno)})
	}
	filter = append(filter, unix.SockFilter{Code: unix.BPF_RET, K: unix.SECCOMP_RET_ALLOW})
	program := &unix.SockFprog{Len: uint16(len(filter)), Filter: &filter[0]}

	var unfiltered unix.Errno
	result := make(chan error)
	go func() {
		runtime.LockOSThread() // for good, so that the thread and its filter end with us
		_ = unix.Prctl(unix.PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0)
		_, _, unfiltered = unix.Syscall(unix.SYS_PRCTL, unix.PR_SET_SECCOMP, unix.SECCOMP_MODE_FILTER, uintptr(unsafe.Pointer(program)))
		result <- do()
	}()
	err := <-result
	if unfiltered != 0 {
		t.Skipf("this test needs seccomp: %v", unfiltered)
	}
	return err
}

func TestAFileSystemIsToldWhatItLacks(t *testing.T) {
	for name, c := range map[string]struct {
		calls failing
		want  string
	}{
		"links forbidden":     {failing{unix.SYS_RENAMEAT2: unix.EINVAL, unix.SYS_LINKAT: unix.EPERM}, "hard links"},
		"links unsupported":   {failing{unix.SYS_RENAMEAT2: unix.ENOSYS, unix.SYS_LINKAT: unix.ENOTSUP}, "hard links"},
		"no lock service":     {failing{unix.SYS_FLOCK: unix.ENOLCK}, "file locks"},
		"locks unimplemented": {failing{unix.SYS_FLOCK: unix.ENOSYS}, "file locks"},
		"no sync":             {failing{unix.SYS_FSYNC: unix.EINVAL}, "syncing a folder"},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBucket(t, t.TempDir())
			err := c.calls.during(t, func() error {
				version, err := b.Create(t.Context(), "manifest", []byte("one"))
				if err == nil {
					_, err = b.Swap(t.Context(), "manifest", []byte("two"), version)
				}
				return err
			})
			_, refused := errors.AsType[*bucket.Refusal](err)
			if !refused || !strings.Contains(err.Error(), "does not support "+c.want) || strings.Contains(err.Error(), "give this user access") {
				t.Errorf("got %v; want a refusal that blames only the lack of %s", err, c.want)
			}
		})
	}
}

func TestEitherExclusiveRenamesOrHardLinksWillDo(t *testing.T) {
	for _, calls := range []failing{{unix.SYS_RENAMEAT2: unix.EINVAL}, {unix.SYS_LINKAT: unix.EPERM}} {
		b := newBucket(t, t.TempDir())
		for _, want := range []error{nil, bucket.ErrExists} {
			err := calls.during(t, func() error {
				_, err := b.Create(t.Context(), "key", nil)
				return err
			})
			if !errors.Is(err, want) {
				t.Errorf("with %v, Create gives %v; want %v", calls, err, want)
			}
		}
	}
}
