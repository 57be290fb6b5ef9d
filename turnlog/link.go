package turnlog

import (
	"bufio"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"sync"
	"time"
)

const (
	heartbeatInterval = 250 * time.Millisecond
	maxMessageLen     = 128 << 20
	// maxQueuedBytes is how far a peer may fall behind before it is cut off.
	maxQueuedBytes = 96 << 20
	linkBufferLen  = 64 << 10
	linkHeaderLen  = 5
)

var (
	errSilent   = errors.New("the other frontend fell silent")
	errOverflow = errors.New("the other frontend fell too far behind")
)

// A link carries messages between a follower and the sequencer, in order:
//
//	| length of body u32 | kind | body |
type link struct {
	ctx   context.Context
	close context.CancelCauseFunc

	conn     io.ReadWriteCloser
	reader   *bufio.Reader
	patience time.Duration
	watchdog *time.Timer

	mu     sync.Mutex
	queue  []message
	bytes  int
	queued chan struct{}
	writer sync.WaitGroup
}

type message struct {
	kind messageKind
	body []byte
}

// newLink owns conn. It closes when ctx ends or the peer is silent for longer
// than patience. heartbeat gives the body of each heartbeat to send.
func newLink(ctx context.Context, conn io.ReadWriteCloser, patience time.Duration, heartbeat func() []byte) *link {
	l := &link{conn: conn, patience: patience, queued: make(chan struct{}, 1)}
	l.ctx, l.close = context.WithCancelCause(ctx)
	l.reader = bufio.NewReaderSize(l, linkBufferLen)
	l.watchdog = time.AfterFunc(patience, func() { l.close(errSilent) })
	l.writer.Go(func() { l.close(l.keepWriting(heartbeat)) })
	l.writer.Go(func() {
		<-l.ctx.Done()
		_ = conn.Close() // only to wake the reader and writer
	})
	return l
}

// shut closes the link and waits for its goroutines.
func (l *link) shut() {
	l.close(errRoleEnded)
	l.watchdog.Stop()
	l.writer.Wait()
}

// send queues a message, and never waits. body must not change afterwards.
func (l *link) send(kind messageKind, body []byte) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.bytes > maxQueuedBytes {
		l.close(errOverflow)
	}
	if l.ctx.Err() == nil {
		l.queue = append(l.queue, message{kind, body})
		l.bytes += len(body) + 64
		nudge(l.queued)
	}
}

func (l *link) keepWriting(heartbeat func() []byte) error {
	w := bufio.NewWriterSize(l.conn, linkBufferLen)
	ticker := time.NewTicker(heartbeatInterval)
	defer ticker.Stop()
	for {
		select {
		case <-l.queued:
		case <-ticker.C:
			l.send(messageHeartbeat, heartbeat())
		case <-l.ctx.Done():
			return nil
		}
		l.mu.Lock()
		messages, bytes := l.queue, l.bytes
		l.queue = nil
		l.mu.Unlock()
		for _, m := range messages {
			// Flush reports any error.
			_, _ = w.Write(append(binary.LittleEndian.AppendUint32(w.AvailableBuffer(), uint32(len(m.body))), byte(m.kind)))
			_, _ = w.Write(m.body)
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
func (l *link) Read(p []byte) (int, error) {
	l.watchdog.Reset(l.patience)
	defer l.watchdog.Stop()
	return l.conn.Read(p)
}

// receive returns the next message. After an error the link is closed, and a
// closed link gives nothing more, since a newer one may have overtaken it.
func (l *link) receive() (message, error) {
	m, err := l.readMessage()
	if err != nil {
		l.close(err)
	}
	return m, context.Cause(l.ctx)
}

func (l *link) readMessage() (message, error) {
	var header [linkHeaderLen]byte
	if _, err := io.ReadFull(l.reader, header[:]); err != nil {
		return message{}, err
	}
	length := binary.LittleEndian.Uint32(header[:])
	if length > maxMessageLen {
		return message{}, fmt.Errorf("a message of %d bytes is over the limit of %d", length, maxMessageLen)
	}
	m := message{messageKind(header[4]), make([]byte, length)}
	_, err := io.ReadFull(l.reader, m.body)
	return m, err
}
