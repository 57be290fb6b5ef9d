package e2e

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/cxstore/cxstore/client"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
)

const (
	// A writer stops by itself at either bound, whatever becomes of its test.
	maxWrites   = 100_000
	maxLoadTime = 10 * time.Minute
	// writePause keeps the load small enough to audit in a moment.
	writePause = 10 * time.Millisecond
)

// A link is a writer's way to the store.
type link interface {
	create() (context uint64, err error)
	append(context uint64, key string, payloads ...[]byte) (last uint64, err error)
	head(context uint64) (turn uint64, err error)
}

// A writer appends numbered writes to a context of its own, one at a time.
// After each it reads the head, which must not be older.
type writer struct {
	writes link
	reads  link // nil: the same as writes
	batch  int  // turns per write; 0 means 1
	keyed  bool
	// tolerant lets requests fail with 503 or a lost connection, and stops at the latter.
	tolerant bool

	context  uint64
	outcomes []outcome // by the write's number
	acks     atomic.Int64
	refusals atomic.Int64 // 503s
	ended    atomic.Bool
}

type outcome struct {
	turn uint64 // the last of the write
	err  error
	at   time.Time
}

// A load is writers at work.
type load struct {
	t       testing.TB
	writers []*writer
	stop    func() // waits for the requests in flight
}

func startLoad(t testing.TB, writers ...*writer) *load {
	t.Helper()
	for _, w := range writers {
		if w.reads == nil {
			w.reads = w.writes
		}
		w.batch = max(w.batch, 1)
		if w.context == 0 {
			w.context = must(w.writes.create())(t)
		}
		w.ended.Store(false)
	}
	ctx, cancel := context.WithTimeout(t.Context(), maxLoadTime)
	var running sync.WaitGroup
	for _, w := range writers {
		running.Go(func() {
			defer w.ended.Store(true)
			if err := w.run(ctx); err != nil {
				t.Errorf("writer of context %d: %v", w.context, err)
			}
		})
	}
	l := &load{t, writers, func() { cancel(); running.Wait() }}
	t.Cleanup(func() {
		for _, w := range writers {
			w.hangUp()
		}
		l.stop()
	})
	return l
}

// plainWriters returns n writers, each with a connection of its own.
func plainWriters(t testing.TB, addr string, n int, tolerant bool) []*writer {
	t.Helper()
	writers := make([]*writer, n)
	for i := range writers {
		writers[i] = &writer{writes: dialPlain(t, addr), tolerant: tolerant}
	}
	return writers
}

func (w *writer) run(ctx context.Context) error {
	for ; ctx.Err() == nil && len(w.outcomes) < maxWrites; time.Sleep(writePause) {
		turn, err := w.write(len(w.outcomes))
		w.outcomes = append(w.outcomes, outcome{turn, err, time.Now()})
		if err == nil {
			var head uint64
			if head, err = w.reads.head(w.context); err == nil && head < turn {
				return fmt.Errorf("stale read: the head is turn %d after turn %d was acknowledged", head, turn)
			}
		}
		switch code := statusCode(err); {
		case err == nil:
			w.acks.Add(1)
		case w.tolerant && code == 503:
			w.refusals.Add(1)
		case w.tolerant && code == 0:
			return nil
		default:
			return err
		}
	}
	return nil
}

func (w *writer) write(number int) (uint64, error) {
	var key string
	if w.keyed {
		key = fmt.Sprint("write ", number)
	}
	payloads := make([][]byte, w.batch)
	for part := range payloads {
		payloads[part] = w.payload(number, part)
	}
	return w.writes.append(w.context, key, payloads...)
}

// payload says which write it belongs to. Now and then it is large enough to
// become an object of its own before its record is logged.
func (w *writer) payload(number, part int) []byte {
	label := fmt.Appendf(nil, "%d %d %d\n", number, part, w.context)
	filler := make([]byte, 20+number%7*300)
	if number%40 == 7 && part == 0 {
		filler = make([]byte, 300<<10)
	}
	var seed [32]byte
	copy(seed[:], label)
	_, _ = rand.NewChaCha8(seed).Read(filler)
	return append(label, filler...)
}

// hangUp frees a writer that waits for a reply when its test has failed.
func (w *writer) hangUp() {
	for _, l := range []link{w.writes, w.reads} {
		if plain, ok := l.(*plainConn); ok {
			_ = plain.conn.Close()
		}
	}
}

// progress waits until each of the writers has had n more writes acknowledged.
// With no writers given it waits for all.
func (l *load) progress(n int64, writers ...*writer) {
	l.t.Helper()
	if len(writers) == 0 {
		writers = l.writers
	}
	goals := make([]int64, len(writers))
	for i, w := range writers {
		goals[i] = w.acks.Load() + n
	}
	for i, w := range writers {
		testenv.Eventually(l.t, "writes to be acknowledged", func() bool { return w.acks.Load() >= goals[i] || w.ended.Load() })
		if w.ended.Load() {
			l.t.Fatalf("the writer of context %d has stopped; its last write gave %v", w.context, w.outcomes[len(w.outcomes)-1].err)
		}
	}
}

// audit holds what the store has against what the writers were told.
func audit(t testing.TB, addr string, writers ...*writer) {
	t.Helper()
	c := connect(t, addr)
	defer c.Close()
	for _, w := range writers {
		turns := must(c.Last(t.Context(), client.ContextID(w.context), maxWrites*w.batch))(t)
		if err := w.audit(turns); err != nil {
			t.Fatalf("context %d: %v", w.context, err)
		}
	}
}

func (w *writer) audit(turns []client.Turn) error {
	stored := make(map[int]uint64) // a write's last turn, by its number
	previous := -1
	for i, turn := range turns {
		var number int
		_, _ = fmt.Sscan(string(turn.Payload[:min(len(turn.Payload), 16)]), &number)
		switch part := i % w.batch; {
		case number >= len(w.outcomes) || !bytes.Equal(turn.Payload, w.payload(number, part)):
			return fmt.Errorf("turn %d is not part %d of any write: %.20q", turn.ID, part, turn.Payload)
		case part > 0 && number != previous:
			return fmt.Errorf("only part of write %d is stored", previous)
		case part == 0 && number <= previous:
			return fmt.Errorf("write %d is stored after write %d: doubled, or out of order", number, previous)
		}
		stored[number], previous = uint64(turn.ID), number
	}
	if len(turns)%w.batch != 0 {
		return fmt.Errorf("only part of write %d is stored", previous)
	}
	for number, o := range w.outcomes {
		if o.err == nil && stored[number] != o.turn {
			return fmt.Errorf("write %d was acknowledged as turn %d, but the store has it as turn %d (0 is lost)", number, o.turn, stored[number])
		}
		if o.err != nil && !mayHaveLanded(o.err) && stored[number] != 0 {
			return fmt.Errorf("write %d is stored although it was refused: %w", number, o.err)
		}
	}
	return nil
}

// ownClient is the link through our Go client.
type ownClient struct {
	ctx context.Context
	*client.Client
}

func (c ownClient) create() (uint64, error) {
	head, err := c.Create(c.ctx)
	return uint64(head.Context), err
}

func (c ownClient) append(context uint64, _ string, payloads ...[]byte) (uint64, error) {
	head, err := c.Append(c.ctx, client.ContextID(context), content(payloads[0]))
	return uint64(head.Turn), err
}

func (c ownClient) head(context uint64) (uint64, error) {
	head, err := c.Head(c.ctx, client.ContextID(context))
	return uint64(head.Turn), err
}

func content(payload []byte) client.Content {
	return client.Content{Type: turnType, TypeVersion: 1, Payload: payload}
}

// TestTheAuditCatches keeps the judge of the other tests honest.
func TestTheAuditCatches(t *testing.T) {
	w := &writer{context: 1, batch: 2, outcomes: []outcome{
		{turn: 2}, {err: errors.New("connection lost")}, {err: &wire.Error{Status: 503}}, {turn: 8},
	}}
	history := func(numbers ...int) (turns []client.Turn) {
		for _, number := range numbers {
			for part := range w.batch {
				turns = append(turns, client.Turn{ID: client.TurnID(2*number + part + 1), Content: content(w.payload(number, part))})
			}
		}
		return turns
	}
	for _, sound := range [][]client.Turn{history(0, 3), history(0, 1, 3)} {
		if err := w.audit(sound); err != nil {
			t.Errorf("a sound history: %v", err)
		}
	}
	for fault, turns := range map[string][]client.Turn{
		"a lost write":    history(0, 1),
		"a doubled write": history(0, 1, 1, 3),
		"a wrong order":   history(0, 3, 1),
		"a refused write": history(0, 2, 3),
		"half a batch":    append(history(0, 1)[:3], history(3)...),
	} {
		if w.audit(turns) == nil {
			t.Errorf("%s passes the audit", fault)
		}
	}
}
