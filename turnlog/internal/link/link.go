// Package link is the protocol between a follower and the sequencer: its
// framing, its heartbeats and its messages.
package link

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

const (
	// HeartbeatInterval is the longest that a healthy peer is silent.
	HeartbeatInterval = 250 * time.Millisecond
	// MaxQueuedBytes is how far a peer may fall behind before it is cut off.
	MaxQueuedBytes = 96 << 20

	maxMessageLen = 128 << 20
	bufferLen     = 64 << 10
	headerLen     = 5
)

// ErrOverflow ends a link whose queue has passed MaxQueuedBytes.
var ErrOverflow = errors.New("the other frontend fell too far behind")

var (
	errSilent = errors.New("the other frontend fell silent")
	errShut   = errors.New("this frontend closed the link")
)

// A Network carries streams between the frontends of one store, and no others.
type Network interface {
	// Addr is where the other frontends can dial this one.
	Addr() string
	Dial(ctx context.Context, addr string) (io.ReadWriteCloser, error)
	// Accept fails only when ctx ends or the network is closed.
	Accept(ctx context.Context) (io.ReadWriteCloser, error)
}

// A Link carries messages between a follower and the sequencer, in order:
//
//	| length of body u32 | kind | body |
type Link struct {
	ctx   context.Context
	close context.CancelCauseFunc

	conn     io.ReadWriteCloser
	reader   *bufio.Reader
	patience time.Duration
	watchdog *time.Timer

	mu     sync.Mutex
	queue  []Message
	bytes  int
	queued chan struct{}
	writer sync.WaitGroup
}

// A Message is read-only.
type Message struct {
	Kind Kind
	Body []byte
}

// New owns conn. It closes when ctx ends or the peer is silent for longer
// than patience. heartbeat gives the body of each heartbeat to send, and none
// comes before or between the opening messages.
func New(ctx context.Context, conn io.ReadWriteCloser, patience time.Duration, heartbeat func() []byte, opening ...Message) *Link {
	l := &Link{conn: conn, patience: patience, queued: make(chan struct{}, 1)}
	l.ctx, l.close = context.WithCancelCause(ctx)
	for _, m := range opening {
		l.Send(m.Kind, m.Body)
	}
	l.reader = bufio.NewReaderSize(l, bufferLen)
	l.watchdog = time.AfterFunc(patience, func() { l.close(errSilent) })
	l.writer.Go(func() { l.close(l.keepWriting(heartbeat)) })
	l.writer.Go(func() {
		<-l.ctx.Done()
		_ = conn.Close() // only to wake the reader and writer
	})
	return l
}

// Context ends, with the cause, when the link does.
func (l *Link) Context() context.Context { return l.ctx }

// Close ends the link for a cause, without waiting.
func (l *Link) Close(cause error) { l.close(cause) }

// Shut closes the link and waits for its goroutines.
func (l *Link) Shut() {
	l.close(errShut)
	l.watchdog.Stop()
	l.writer.Wait()
}

// Send queues a message, and never waits. body must not change afterwards.
func (l *Link) Send(kind Kind, body []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.bytes > MaxQueuedBytes {
		l.close(ErrOverflow)
	}
	if l.ctx.Err() == nil {
		l.queue = append(l.queue, Message{kind, body})
		l.bytes += len(body) + 64
		wait.Nudge(l.queued)
	}
}

func (l *Link) keepWriting(heartbeat func() []byte) error {
	w := bufio.NewWriterSize(l.conn, bufferLen)
	ticker := time.NewTicker(HeartbeatInterval)
	defer ticker.Stop()
	for {
		select {
		case <-l.queued:
		case <-ticker.C:
			l.Send(KindHeartbeat, heartbeat())
		case <-l.ctx.Done():
			return nil
		}
		l.mu.Lock()
		messages, bytes := l.queue, l.bytes
		l.queue = nil
		l.mu.Unlock()
		for _, m := range messages {
			// Flush reports any error.
			_, _ = w.Write(append(binary.LittleEndian.AppendUint32(w.AvailableBuffer(), uint32(len(m.Body))), byte(m.Kind)))
			_, _ = w.Write(m.Body)
		}
		if err := w.Flush(); err != nil {
			return err
		}
		l.mu.Lock()
		l.bytes -= bytes
		l.mu.Unlock()
	}
}

// Read counts as silence only the time spent waiting for the peer.
func (l *Link) Read(p []byte) (int, error) {
	l.watchdog.Reset(l.patience)
	defer l.watchdog.Stop()
	return l.conn.Read(p)
}

// Receive returns the next message. After an error the link is closed, and a
// closed link gives nothing more, since a newer one may have overtaken it.
func (l *Link) Receive() (Message, error) {
	m, err := l.readMessage()
	if err != nil {
		l.close(err)
	}
	return m, context.Cause(l.ctx)
}

func (l *Link) readMessage() (Message, error) {
	var header [headerLen]byte
	if _, err := io.ReadFull(l.reader, header[:]); err != nil {
		return Message{}, err
	}
	length := binary.LittleEndian.Uint32(header[:])
	if length > maxMessageLen {
		return Message{}, fmt.Errorf("a message of %d bytes is over the limit of %d", length, maxMessageLen)
	}
	m := Message{Kind(header[4]), make([]byte, length)}
	_, err := io.ReadFull(l.reader, m.Body)
	return m, err
}
