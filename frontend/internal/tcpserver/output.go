package tcpserver

import (
	"bufio"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/cxstore/cxstore/internal/wire"
)

const (
	// flushSize is how much output may gather while more requests are ready.
	flushSize = 256 << 10
	// copyBelow is the size under which copying a payload beats another iovec.
	copyBelow = 512
	// sendStep is how much a client must take to count as not stalled.
	sendStep = 1 << 20
)

// An output is a run of frames. Small parts are copied into scratch; payloads
// stay where they lie.
type output struct {
	pieces  [][]byte
	pieced  int // their total length
	scratch []byte
	cut     int // scratch[cut:] follows the pieces

	// For the frame in progress, if it has a checksum.
	summing bool
	summed  int // scratch[:summed] is in crc, or belongs to earlier frames
	crc     wire.CRC

	step net.Buffers // a field, so that sending does not allocate
}

var outputs = sync.Pool{New: func() any { return new(output) }}

func (o *output) size() int {
	if o == nil {
		return 0
	}
	return o.pieced + len(o.scratch) - o.cut
}

func (o *output) begin(header wire.Header) {
	o.summing, o.summed, o.crc = header.Flags.Has(wire.FlagCRC), len(o.scratch), 0
	o.scratch = header.Encode(o.scratch)
}

// attach adds bytes that will not change before they are sent.
func (o *output) attach(payload []byte) {
	if len(payload) < copyBelow {
		o.scratch = append(o.scratch, payload...)
		return
	}
	o.cutScratch()
	o.addPiece(payload)
	if o.summing {
		o.crc = o.crc.Add(payload)
	}
}

func (o *output) end() {
	if o.summing {
		o.scratch = o.crc.Add(o.scratch[o.summed:]).Encode(o.scratch)
		o.summing = false
	}
}

func (o *output) cutScratch() {
	if o.summing {
		o.crc, o.summed = o.crc.Add(o.scratch[o.summed:]), len(o.scratch)
	}
	o.addPiece(o.scratch[o.cut:])
	o.cut = len(o.scratch)
}

func (o *output) addPiece(p []byte) {
	o.pieces = slices.AppendSeq(o.pieces, slices.Chunk(p, sendStep))
	o.pieced += len(p)
}

// reset empties the output. A frame in progress goes on.
func (o *output) reset() {
	clear(o.pieces)
	o.pieces, o.pieced, o.scratch, o.cut, o.summed = o.pieces[:0], 0, o.scratch[:0], 0, 0
}

func (o *output) recycle() {
	if cap(o.scratch) <= flushSize {
		o.summing = false
		outputs.Put(o)
	}
}

// A sender is the right to write to a connection.
type sender struct {
	mu    sync.Mutex
	armed time.Time // when the socket's deadline was last set
}

// send writes and empties the output. The caller holds the sender's mutex. A
// failure ends the connection, which shows in its context.
func (w *worker) send() {
	out := w.out
	out.cutScratch()
	scratch := cap(out.scratch)
	w.account.Charge(scratch)
	for rest := out.pieces; len(rest) > 0; {
		count, size := 0, 0
		for ; count < len(rest) && size < sendStep; count++ {
			size += len(rest[count])
		}
		out.step, rest = rest[:count], rest[count:]
		if err := w.write(&out.step); timedOut(err) {
			w.cut(tooSlow("take its reply", "--reply-timeout", w.server.ReplyTimeout))
			break
		} else if err != nil {
			w.cut(nil)
			break
		}
	}
	w.account.Release(scratch)
	out.reset()
}

var recordBuffers = sync.Pool{New: func() any { return bufio.NewWriterSize(nil, 16<<10) }}

func (c *conn) write(pieces *net.Buffers) error {
	// The deadline has some slack, so that a busy connection rarely resets its timer.
	if slack := c.server.ReplyTimeout / 16; time.Since(c.sender.armed) > slack {
		c.sender.armed = time.Now()
		_ = c.socket.SetWriteDeadline(c.sender.armed.Add(c.server.ReplyTimeout + slack))
	}
	c.account.Writing.Begin()
	defer c.account.Writing.End()
	if c.server.TLS == nil {
		_, err := pieces.WriteTo(c.socket.TCPConn)
		return err
	}
	// TLS would make a record, and a system call, of each piece.
	records, _ := recordBuffers.Get().(*bufio.Writer)
	defer recordBuffers.Put(records)
	defer records.Reset(nil)
	records.Reset(c.stream)
	if _, err := pieces.WriteTo(records); err != nil {
		return err
	}
	return records.Flush()
}
