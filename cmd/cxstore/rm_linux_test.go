package main

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/cxstore/cxstore/internal/testenv"
)

// terminalWith returns a terminal at which keys have been typed.
func terminalWith(t *testing.T, keys string) *os.File {
	open := func(path string) *os.File {
		file, err := os.OpenFile(path, os.O_RDWR|unix.O_NOCTTY, 0)
		if err != nil {
			t.Skipf("this test needs a terminal: %v", err)
		}
		t.Cleanup(func() { file.Close() })
		return file
	}
	keyboard := open("/dev/ptmx")
	number, err := unix.IoctlGetUint32(int(keyboard.Fd()), unix.TIOCGPTN)
	if err == nil {
		err = unix.IoctlSetPointerInt(int(keyboard.Fd()), unix.TIOCSPTLCK, 0)
	}
	if err != nil {
		t.Fatal(err)
	}
	terminal := open(fmt.Sprint("/dev/pts/", number))
	if _, err := keyboard.WriteString(keys); err != nil {
		t.Fatal(err)
	}
	return terminal
}

func TestRmTakesOnlyYesForAnAnswer(t *testing.T) {
	t.Parallel()
	server := testenv.Serve(t)
	sh := shellAt(t, server)
	populate(t, connectTo(t, server), "u7", 2)
	for _, keys := range []string{"\n", "n\n", "\x04", "y\n"} {
		rm := sh.command("rm", "--where", ofU7)
		rm.Stdin = terminalWith(t, keys)
		out, err := rm.CombinedOutput()
		agreed := keys == "y\n"
		if !strings.Contains(string(out), "Delete 2 contexts, for good? [y/N]") || agreed != (err == nil) || agreed != (len(sh.listed("--unlisted")) == 0) {
			t.Errorf("after %q: %v\n%s", keys, err, out)
		}
	}
}
