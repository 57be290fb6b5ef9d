package tcpserver

import (
	"sync"
	"time"

	"github.com/cxstore/cxstore/internal/wire"
)

const (
	smallBufferSize = 1 << 10
	largeBufferSize = 64 << 10
	// progressStep is how much a client must send to count as not stalled.
	progressStep = 256 << 10
)

var largeBuffers = sync.Pool{New: func() any { return new([largeBufferSize]byte) }}

// An input cuts a connection's bytes into frames. Between frames it waits with a
// small buffer of its own. It borrows a large one only while inside a frame,
// where a timeout applies.
type input struct {
	conn   *conn
	unread []byte // within small or large
	small  [smallBufferSize]byte
	large  *[largeBufferSize]byte

	started  bool          // the first header has been checked for another protocol
	signInBy time.Time     // zero once the client has access
	finishBy time.Time     // zero until the present frame has needed a wait
	armed    time.Time     // the socket's deadline, as far as we know
	idled    time.Duration // since the server began to stop
}

// hasFrame reports whether a whole frame can be had without reading.
func (in *input) hasFrame() bool {
	return len(in.unread) >= wire.HeaderLen && in.has(wire.HeaderLen+int64(wire.ParseHeader(in.unread).Len))
}

func (in *input) has(n int64) bool { return int64(len(in.unread)) >= n }

func (in *input) consume(n int) []byte {
	taken := in.unread[:n:n]
	in.unread = in.unread[n:]
	return taken
}

// header waits for the next frame, and returns its header.
func (in *input) header() (wire.Header, error) {
	if !in.signInBy.IsZero() && time.Now().After(in.signInBy) {
		return wire.Header{}, in.errNoSignIn()
	}
	in.finishBy = time.Time{}
	if len(in.unread) == 0 {
		if err := in.idle(); err != nil {
			return wire.Header{}, err
		}
	}
	if err := in.fill(wire.HeaderLen); err != nil {
		return wire.Header{}, err
	}
	if !in.started {
		in.started = true
		if err := otherProtocol(in.unread, in.conn.server.TLS != nil); err != nil {
			return wire.Header{}, err
		}
	}
	return wire.ParseHeader(in.consume(wire.HeaderLen)), nil
}

// idle waits for the first bytes of a frame.
func (in *input) idle() error {
	server := in.conn.server
	in.dropBuffer()
	in.arm(in.signInBy)
	// Checked after arming, which may have undone the deadline that Stop set.
	if server.stopped.Load() != nil {
		if server.pastCutoff() {
			return errStopping
		}
		begun := time.Now()
		in.arm(begun.Add(stopGrace - in.idled))
		defer func() { in.idled += time.Since(begun) }()
	}
	n, err := in.conn.stream.Read(in.small[:])
	in.unread = in.small[:n]
	switch {
	case n > 0:
		return nil
	case !timedOut(err):
		return err
	case server.stopped.Load() != nil:
		return errStopping
	default:
		return in.errNoSignIn()
	}
}

func (in *input) errNoSignIn() error {
	return tooSlow("present a valid token", "--frame-timeout", in.conn.server.FrameTimeout)
}

// body reads the body of req. A small one is only lent, until the next call. A
// large one gets its own memory, which req then holds. If there is none to be
// had, the body is skipped and refusal says so.
func (in *input) body(req *request) (body []byte, refusal, err error) {
	size := int(req.Len)
	if in.has(int64(size)) || size <= largeBufferSize && size <= in.room() {
		if err := in.fill(size); err != nil {
			return nil, nil, err
		}
		return in.consume(size), nil, nil
	}
	// Sizes double up to the exact one, so memory stays within twice what has arrived.
	halvings := 0
	for size>>halvings > largeBufferSize {
		halvings++
	}
	req.ownsBody = true
	for ; halvings >= 0; halvings-- {
		have, want := len(body), size>>halvings
		// What is still to come includes the zstd copy that holdWrite adds.
		if refusal := req.take(in.conn, want-have, 2*size-want); refusal != nil {
			req.release(in.conn)
			return nil, refusal, in.skip(int64(size - have))
		}
		grown := make([]byte, want)
		copy(grown, body)
		body = grown
		have += copy(body[have:], in.consume(min(want-have, len(in.unread))))
		if _, err := in.readAtLeast(body[have:], want-have); err != nil {
			return nil, nil, err
		}
	}
	return body, nil, nil
}

// skip passes over n bytes without keeping them.
func (in *input) skip(n int64) error {
	for n > 0 {
		step := int(min(n, int64(in.room())))
		if err := in.fill(step); err != nil {
			return err
		}
		in.consume(step)
		n -= int64(step)
	}
	return nil
}

// room returns the size of the best buffer that the client can have now.
func (in *input) room() int {
	if in.large == nil && in.signInBy.IsZero() && in.conn.account.TryTake(largeBufferSize) {
		in.large, _ = largeBuffers.Get().(*[largeBufferSize]byte)
	}
	return len(in.buffer())
}

func (in *input) buffer() []byte {
	if in.large != nil {
		return in.large[:]
	}
	return in.small[:]
}

func (in *input) dropBuffer() {
	in.unread = nil
	if in.large != nil {
		largeBuffers.Put(in.large)
		in.large = nil
		in.conn.account.Release(largeBufferSize)
	}
}

// fill reads until n bytes, which must fit the buffer, are unread.
func (in *input) fill(n int) error {
	if len(in.unread) >= n {
		return nil
	}
	buffer := in.buffer()
	have := copy(buffer, in.unread)
	if in.conn.server.pastCutoff() {
		buffer = buffer[:n] // begin no further frame
	}
	read, err := in.readAtLeast(buffer[have:], n-have)
	in.unread = buffer[:have+read]
	return err
}

// readAtLeast reads within a frame.
func (in *input) readAtLeast(p []byte, least int) (total int, err error) {
	server, stall := in.conn.server, &in.conn.account.Reading
	if in.finishBy.IsZero() {
		in.finishBy = time.Now().Add(server.FrameTimeout)
	}
	stall.Begin()
	defer stall.End()
	for progress := 0; total < least; {
		in.arm(in.finishBy)
		n, err := in.conn.stream.Read(p[total:])
		total += n
		if progress += n; progress >= progressStep {
			progress = 0
			stall.Begin()
		}
		switch {
		case err == nil || total >= least:
		case !timedOut(err):
			return total, err
		case time.Now().Before(in.finishBy):
			in.armed = time.Unix(0, 0) // Stop has moved the deadline, but a frame once begun may be finished
		default:
			return total, tooSlow("finish a frame", "--frame-timeout", server.FrameTimeout)
		}
	}
	return total, nil
}

func (in *input) arm(deadline time.Time) {
	if !deadline.Equal(in.armed) {
		in.armed = deadline
		_ = in.conn.socket.SetReadDeadline(deadline)
	}
}
