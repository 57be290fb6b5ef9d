//go:build unix

package deploytest

import (
	"net"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/cxstore/cxstore/internal/testenv"
)

// A terminal runs "make dev" in a process group of its own, as a shell does.
type terminal struct {
	t      *testing.T
	group  int
	screen string // a file
	exited chan struct{}
}

func makeDev(t *testing.T, dir string, ports ...string) *terminal {
	t.Helper()
	if signal.Ignored(syscall.SIGINT) {
		// A script's background jobs ignore Ctrl-C, and make would inherit that. It does not inherit a handler.
		signal.Notify(make(chan os.Signal, 1), syscall.SIGINT)
	}
	screen, err := os.Create(filepath.Join(t.TempDir(), "screen"))
	check(t, err)
	defer screen.Close()
	cmd := exec.Command(testenv.Need(t, "make"), "--old-file=build", "dev", "DEV_CXSTORE="+testenv.Binary(t),
		"MINIO="+testenv.Need(t, "minio"), "DEV_DIR="+dir, "DEV_PORTS="+strings.Join(ports, " "))
	cmd.Dir, cmd.Stdout, cmd.Stderr = testenv.Root(t), screen, screen
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
	check(t, cmd.Start())

	term := &terminal{t, cmd.Process.Pid, screen.Name(), make(chan struct{})}
	go func() {
		_ = cmd.Wait()
		close(term.exited)
	}()
	t.Cleanup(term.pressCtrlC)
	return term
}

func (term *terminal) hasExited() bool {
	select {
	case <-term.exited:
		return true
	default:
		return false
	}
}

func (term *terminal) pressCtrlC() {
	if !term.hasExited() {
		_ = syscall.Kill(-term.group, syscall.SIGINT)
	}
	testenv.Eventually(term.t, "make to end", term.hasExited)
}

// await returns the screen once it shows text.
func (term *terminal) await(text string) (screen string) {
	term.t.Helper()
	testenv.Eventually(term.t, "make dev to print "+text, func() bool {
		exited := term.hasExited()
		shown, err := os.ReadFile(term.screen)
		check(term.t, err)
		screen = string(shown)
		if exited && !strings.Contains(screen, text) {
			term.t.Fatalf("make dev ended without printing %q:\n%s", text, screen)
		}
		return strings.Contains(screen, text)
	})
	return screen
}

func TestMakeDev(t *testing.T) {
	dir := filepath.Join(t.TempDir(), "a folder")
	ports := []string{freePort(t), freePort(t), freePort(t), freePort(t), freePort(t)}
	term := makeDev(t, dir, ports...)
	screen := term.await("Ctrl-C")

	suggested := regexp.MustCompile(`(?m)^ .* --addr .*$`).FindAllString(screen, -1)
	output, err := exec.Command("sh", "-ec", strings.Join(suggested, "\n")).CombinedOutput()
	if err != nil || !strings.Contains(string(output), "hello") {
		t.Fatalf("the suggested commands %q: %v\n%s", suggested, err, output)
	}
	id := write(t, dial(t, ports[1], ""), "kept")

	term.pressCtrlC()
	processes := regexp.MustCompile(`process (\d+)`).FindAllStringSubmatch(screen, -1)
	if len(processes) != 3 {
		t.Fatalf("want three processes on the screen:\n%s", screen)
	}
	for _, match := range processes {
		if pid, _ := strconv.Atoi(match[1]); syscall.Kill(pid, 0) == nil {
			t.Errorf("process %d outlived make", pid)
		}
	}

	makeDev(t, dir, ports...).await("Ctrl-C")
	wantPayload(t, dial(t, ports[3], ""), id, "kept")
}

func TestMakeDevExplainsBadPorts(t *testing.T) {
	taken, err := net.Listen("tcp", loopback("0"))
	check(t, err)
	defer taken.Close()
	_, port, _ := net.SplitHostPort(taken.Addr().String())

	makeDev(t, t.TempDir(), freePort(t), freePort(t), port, freePort(t), freePort(t)).await("Port " + port + " is in use")
	makeDev(t, t.TempDir(), port).await("DEV_PORTS takes five ports")
}
