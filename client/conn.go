package client

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cxstore/cxstore/internal/wire"
)

const (
	bufferSize = 64 << 10
	maxReply   = 1 << 30 // CXDB does not split long replies

	// A frontend that owes a reply is pinged after each defaultPatience of
	// silence, and given up after three: well above its own 8 s limit on a request.
	defaultPatience = 5 * time.Second
	silentSpells    = 3
)

const clippedWarning = "a turn's metadata (tag 30) is over cxstore's limit of 64 KiB: the turn is stored whole, but its context lists only what fits"

// A request is a message and its header's fields.
type request struct {
	kind   wire.Type
	flags  wire.Flags
	body   wire.Message
	writes bool // so a failure may leave its outcome unknown
}

// A frame is one that was received, with its checksum checked and removed.
type frame struct {
	wire.Header
	body []byte
}

// conn multiplexes requests over one socket. It never recovers from a failure.
type conn struct {
	socket   net.Conn
	patience time.Duration
	logger   *slog.Logger    // nil for the default
	life     context.Context // its cause is why the connection failed
	fail     context.CancelCauseFunc
	outbox   chan []byte
	lastID   atomic.Uint64
	uploaded atomic.Bool // a large write has made progress
	retired  atomic.Bool // takes no new calls, and closes after the last

	mu      sync.Mutex
	pending map[uint64]*exchange
}

// An exchange is a request that has been sent, and the frames that answer it.
type exchange struct {
	conn      *conn
	id        uint64
	frames    chan frame
	abandoned chan struct{}
}

func newConn(life context.Context, socket net.Conn, patience time.Duration, logger *slog.Logger) *conn {
	c := &conn{socket: socket, patience: patience, logger: logger, outbox: make(chan []byte, 64), pending: map[uint64]*exchange{}}
	c.life, c.fail = context.WithCancelCause(life)
	return c
}

func (c *conn) usable() bool { return c != nil && c.life.Err() == nil && !c.retired.Load() }

// failure says why the connection has ended.
func (c *conn) failure() error {
	cause := context.Cause(c.life)
	if errors.Is(cause, context.Canceled) {
		return ErrClosed
	}
	if refusal, ok := errors.AsType[*Error](cause); ok {
		return refusal
	}
	return linkError{fmt.Errorf("lost the connection to %s: %w", c.socket.RemoteAddr(), cause)}
}

// run moves frames until the connection fails.
func (c *conn) run() {
	var loops sync.WaitGroup
	loops.Go(func() { c.fail(c.readLoop()) })
	loops.Go(func() { c.fail(c.writeLoop()) })
	<-c.life.Done()
	_ = c.socket.Close() // wakes the loops; nothing that was written is still owed
	loops.Wait()
}

// writeLoop sends what is waiting in as few writes as it can.
func (c *conn) writeLoop() error {
	out := bufio.NewWriterSize(c.socket, bufferSize)
	for {
		select {
		case <-c.life.Done():
			return nil
		case encoded := <-c.outbox:
			for piece := range slices.Chunk(encoded, bufferSize) {
				if _, err := out.Write(piece); err != nil {
					return err
				}
				if len(piece) == bufferSize {
					c.uploaded.Store(true)
				}
			}
		}
		if len(c.outbox) == 0 {
			if err := out.Flush(); err != nil {
				return err
			}
		}
	}
}

func (c *conn) readLoop() error {
	in := bufio.NewReaderSize(c, bufferSize)
	for {
		f, err := readFrame(in)
		if err != nil {
			return err
		}
		if f.ID == 0 && f.Type == wire.TypeError {
			return refusal(f.body) // of the whole connection
		}
		c.mu.Lock()
		e := c.pending[f.ID]
		c.mu.Unlock()
		if e == nil {
			continue // a ping's, or its caller has given up
		}
		select {
		case e.frames <- f:
		case <-e.abandoned:
		case <-c.life.Done():
			return nil
		}
	}
}

func readFrame(in *bufio.Reader) (frame, error) {
	header, err := wire.ReadHeader(in)
	if err != nil {
		return frame{}, err
	}
	if header.Len > maxReply {
		return frame{}, fmt.Errorf("a frame claims to be %d bytes long", header.Len)
	}
	body, err := wire.ReadBody(in, header, nil)
	if err == nil {
		body, err = wire.CheckCRC(header, body)
	}
	return frame{header, body}, err
}

// Read reads the socket, and notices a frontend that is frozen or cut off,
// which TCP would not report for minutes, if ever.
func (c *conn) Read(p []byte) (int, error) {
	for spells := 0; spells < silentSpells; {
		if err := c.socket.SetReadDeadline(time.Now().Add(c.patience)); err != nil {
			return 0, err
		}
		n, err := c.socket.Read(p)
		if !errors.Is(err, os.ErrDeadlineExceeded) {
			return n, err
		}
		if n > 0 {
			return n, nil
		}
		// Once pinged, the frontend owes a reply even if every caller has given up.
		if c.uploaded.Swap(false) || spells == 0 && c.idle() {
			spells = 0
			continue
		}
		spells++
		select {
		case c.outbox <- wire.Header{Type: wire.TypePing, ID: c.lastID.Add(1)}.Encode(nil):
		default:
		}
	}
	return 0, fmt.Errorf("it has been silent for %v", silentSpells*c.patience)
}

func (c *conn) idle() bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return len(c.pending) == 0
}

// send queues a request. If it fails, the request has not been sent. Otherwise
// the caller must close the exchange.
func (c *conn) send(ctx context.Context, r request) (*exchange, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	e := &exchange{conn: c, id: c.lastID.Add(1), frames: make(chan frame, 1), abandoned: make(chan struct{})}
	// The flag also tells cxstore, with no message that CXDB lacks, that replies may overtake.
	encoded := wire.AppendFrame(nil, wire.Header{Type: r.kind, Flags: r.flags | wire.FlagCRC, ID: e.id}, r.body)
	if size := len(encoded) - wire.HeaderLen; size > wire.MaxBody {
		return nil, tooLarge("the request", size) // the server would hang up on every call
	}
	c.mu.Lock()
	c.pending[e.id] = e
	c.mu.Unlock()
	select {
	case c.outbox <- encoded:
		return e, nil
	case <-ctx.Done():
		e.close()
		return nil, ctx.Err()
	case <-c.life.Done():
		e.close()
		return nil, c.failure()
	}
}

// call sends a request and returns the frames of its reply.
func (c *conn) call(ctx context.Context, r request) ([]frame, error) {
	e, err := c.send(ctx, r)
	if err != nil {
		return nil, err
	}
	defer e.close()
	var frames []frame
	for {
		f, err := e.next(ctx)
		if err != nil && r.writes && mayHaveLanded(err) {
			return nil, outcomeUnknown{err}
		} else if err != nil {
			return nil, err
		}
		if f.Type != r.kind {
			return nil, fmt.Errorf("the server answered %v with %v", r.kind, f.Type)
		}
		if f.Flags.Has(wire.FlagClipped) {
			cmp.Or(c.logger, slog.Default()).WarnContext(ctx, clippedWarning)
		}
		if frames = append(frames, f); !f.Flags.Has(wire.FlagMore) {
			return frames, nil
		}
	}
}

// next waits for a frame, and turns an ERROR into an error.
func (e *exchange) next(ctx context.Context) (frame, error) {
	var f frame
	select {
	case f = <-e.frames:
	case <-ctx.Done():
		return f, ctx.Err()
	case <-e.conn.life.Done():
		select {
		case f = <-e.frames: // a stopping frontend answers, and then hangs up
		default:
			return f, e.conn.failure()
		}
	}
	if f.Type == wire.TypeError {
		return f, refusal(f.body)
	}
	return f, nil
}

func (e *exchange) close() {
	close(e.abandoned)
	e.conn.mu.Lock()
	delete(e.conn.pending, e.id)
	e.conn.mu.Unlock()
	e.conn.closeIfDone()
}

// retire makes the client dial again, while the calls under way here finish.
func (c *conn) retire() {
	c.retired.Store(true)
	c.closeIfDone()
}

func (c *conn) closeIfDone() {
	if c.retired.Load() && c.idle() {
		c.fail(net.ErrClosed)
	}
}
