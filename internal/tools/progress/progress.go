// Package progress shows how far a long task has come, on one line of a terminal.
package progress

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/dustin/go-humanize"
	"golang.org/x/term"
)

const (
	redrawInterval = 200 * time.Millisecond
	eraseLine      = "\r\x1b[K"
)

// A Unit is what a step counts: Bytes, or a plural noun.
type Unit string

// Bytes is the unit that is shown in KiB, MiB and so on.
const Bytes Unit = ""

// A Meter shows a task's current step, with its rate and the time left.
// It is safe for concurrent use, and a nil Meter shows nothing.
type Meter struct {
	mu             sync.Mutex
	out            io.Writer
	task           string
	unit           Unit
	done, total    uint64
	started, drawn time.Time
	visible        bool
}

// OnTerminal returns a Meter that draws on w, or nil if w is not a terminal.
func OnTerminal(w io.Writer) *Meter {
	if file, ok := w.(*os.File); !ok || !term.IsTerminal(int(file.Fd())) {
		return nil
	}
	return &Meter{out: w}
}

// Task names the work that the following steps belong to.
func (m *Meter) Task(name string) {
	m.update(func() { m.task = name })
}

// Step starts counting from zero. The total is 0 if it is unknown.
func (m *Meter) Step(total uint64, unit Unit) {
	m.update(func() {
		m.done, m.total, m.unit = 0, total, unit
		m.started = time.Now()
		m.drawn = m.started
	})
}

// Add counts n more units as done.
func (m *Meter) Add(n int) {
	m.update(func() {
		m.done += uint64(n)
		if now := time.Now(); now.Sub(m.drawn) >= redrawInterval {
			m.drawn, m.visible = now, true
			_, _ = io.WriteString(m.out, eraseLine+m.line(now.Sub(m.started))) // progress is a courtesy
		}
	})
}

// Write counts the bytes of p, so that a Meter can tap a stream.
func (m *Meter) Write(p []byte) (int, error) {
	m.Add(len(p))
	return len(p), nil
}

// Clear erases the line, to make way for other output.
func (m *Meter) Clear() {
	m.update(func() {
		if m.visible {
			m.visible = false
			_, _ = io.WriteString(m.out, eraseLine)
		}
	})
}

func (m *Meter) update(change func()) {
	if m == nil {
		return
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	change()
}

func (m *Meter) line(elapsed time.Duration) string {
	rate := float64(m.done) / elapsed.Seconds()
	if m.done == 0 || m.done > m.total {
		return fmt.Sprintf("%s: %s, %s/s", m.task, m.amount(m.done), m.amount(uint64(rate)))
	}
	left := time.Duration(float64(m.total-m.done) / rate * float64(time.Second))
	return fmt.Sprintf("%s: %d%% of %s, %s/s, %s left",
		m.task, 100*m.done/m.total, m.amount(m.total), m.amount(uint64(rate)), left.Round(time.Second))
}

func (m *Meter) amount(n uint64) string {
	if m.unit == Bytes {
		return humanize.IBytes(n)
	}
	return humanize.Comma(int64(n)) + " " + string(m.unit)
}
