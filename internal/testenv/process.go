package testenv

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

// logTail is how much of a process's log a failed test shows.
const logTail = 8 << 10

// A Process is a running program. It is killed when its test ends.
type Process struct {
	t              testing.TB
	cmd            *exec.Cmd
	stdout, stderr output
	exited         chan struct{}
	err            error // set before exited is closed
}

// Start runs a program in an empty folder, with env added to the environment.
// The test fails if the program reports a data race or a panic.
func Start(t testing.TB, env []string, program string, args ...string) *Process {
	t.Helper()
	p := &Process{t: t, cmd: exec.Command(program, args...), exited: make(chan struct{})}
	p.cmd.Dir = t.TempDir()
	// The race detector would otherwise add a second to every exit.
	p.cmd.Env = slices.Concat([]string{"GORACE=atexit_sleep_ms=0"}, os.Environ(), env)
	p.cmd.Stdout, p.cmd.Stderr = &p.stdout, &p.stderr
	dieWithParent(p.cmd)
	if err := p.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	go func() {
		p.err = p.cmd.Wait()
		close(p.exited)
	}()
	t.Cleanup(p.finish)
	return p
}

// PID returns the process id.
func (p *Process) PID() int { return p.cmd.Process.Pid }

// Stdout returns what the process has printed so far.
func (p *Process) Stdout() string { return p.stdout.String() }

// Logs returns what the process has written to standard error so far.
func (p *Process) Logs() string { return p.stderr.String() }

// Exited reports whether the process has ended.
func (p *Process) Exited() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// Signal sends a signal to the process, which must be running.
func (p *Process) Signal(signal os.Signal) {
	p.t.Helper()
	if err := p.cmd.Process.Signal(signal); err != nil {
		p.t.Fatalf("send %v to process %d: %v", signal, p.PID(), err)
	}
}

// Wait waits for the process to end, and returns an error unless it succeeded.
func (p *Process) Wait() error {
	p.t.Helper()
	select {
	case <-p.exited:
	case <-time.After(Patience):
		p.t.Fatalf("process %d still runs after %v", p.PID(), Patience)
	}
	return p.err
}

// Stop sends SIGTERM, and fails the test unless the process then ends cleanly.
func (p *Process) Stop() {
	p.t.Helper()
	p.Signal(syscall.SIGTERM)
	if err := p.Wait(); err != nil {
		p.t.Fatalf("process %d after SIGTERM: %v", p.PID(), err)
	}
}

// Kill ends the process without warning, and waits until it is gone.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // it may have ended already
	<-p.exited
}

// Await waits until ready reports true, and fails the test if the process ends first.
func (p *Process) Await(what string, ready func() bool) {
	p.t.Helper()
	Eventually(p.t, what, func() bool {
		p.t.Helper()
		if p.Exited() {
			p.t.Fatalf("waiting for %s, process %d ended: %v", what, p.PID(), p.err)
		}
		return ready()
	})
}

// AwaitPort waits until the process accepts connections at addr.
func (p *Process) AwaitPort(addr string) {
	p.t.Helper()
	p.Await("a listener at "+addr, func() bool {
		conn, err := net.Dial("tcp", addr)
		return err == nil && conn.Close() == nil
	})
}

func (p *Process) finish() {
	p.Kill()
	logs := p.Logs()
	name := filepath.Base(p.cmd.Path)
	for _, alarm := range []string{"WARNING: DATA RACE", "\npanic: ", "\nfatal error: "} {
		if at := strings.Index("\n"+logs, alarm); at >= 0 {
			p.t.Errorf("%s (process %d) reported:\n%s", name, p.PID(), logs[at:min(len(logs), at+logTail)])
			return
		}
	}
	if p.t.Failed() && logs != "" {
		p.t.Logf("log of %s (process %d):\n%s", name, p.PID(), logs[max(0, len(logs)-logTail):])
	}
}

const firstPort, portCount = 12000, 20000

// Each test process walks the ports from a place of its own, so that it never
// hands out one twice before that is bound.
var (
	portOffset = rand.Int64N(portCount)
	portsTried atomic.Int64
)

// FreeAddr returns a free loopback address, for a program that cannot pick a
// port and report it, or that must come back on the same one. The port is below
// those that the system hands out, so no connection takes it meanwhile.
func FreeAddr(t testing.TB) string {
	t.Helper()
	var err error
	for range 100 {
		var listener net.Listener
		port := firstPort + (portOffset+portsTried.Add(1))%portCount
		if listener, err = net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", port)); err == nil {
			defer listener.Close()
			return listener.Addr().String()
		}
	}
	t.Fatalf("found no free port: %v", err)
	return ""
}

// An output collects a stream while tests read it.
type output struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (o *output) Write(data []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(data)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}
