package bench

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/cxstore/cxstore/internal/wire"
)

// Target is a server.
type Target struct {
	Addr  string
	Token string
	TLS   *tls.Config // nil for plain TCP
}

const (
	// bufferSize is small enough that a long reply passes through the processor's cache, not its memory.
	bufferSize = 128 << 10
	// silenceLimit is long because CXDB serves its connections in turn, under one lock.
	silenceLimit = 2 * time.Minute
	dialTimeout  = 30 * time.Second
)

// conn is one connection, with a context of its own.
type conn struct {
	socket  net.Conn
	in      *bufio.Reader
	out     []byte
	body    []byte
	context uint64
}

// open connects and creates a context. The connection closes when ctx ends.
func open(ctx context.Context, target Target) (*conn, error) {
	dialer := &net.Dialer{Timeout: dialTimeout}
	dial := dialer.DialContext
	if target.TLS != nil {
		dial = (&tls.Dialer{NetDialer: dialer, Config: target.TLS}).DialContext
	}
	socket, err := dial(ctx, "tcp", target.Addr)
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = socket.Close() }) // all that was sent has been answered, or no longer matters
	c := &conn{socket: socket, in: bufio.NewReaderSize(socket, bufferSize)}

	hello := wire.Hello{Version: wire.Version, Tag: "cxstore-bench"}
	if target.Token != "" {
		if hello.Metadata, err = json.Marshal(map[string]string{"token": target.Token}); err != nil {
			return nil, err
		}
	}
	if _, err := c.call(wire.TypeHello, hello); err != nil {
		return nil, err
	}
	body, err := c.call(wire.TypeCreate, wire.ID(0))
	if err != nil {
		return nil, err
	}
	var head wire.Head
	err = head.Decode(body)
	c.context = head.Context
	return c, err
}

// call makes one request. The reply's body lasts until the next.
func (c *conn) call(kind wire.Type, request wire.Message) ([]byte, error) {
	c.out = wire.AppendFrame(c.out, wire.Header{Type: kind, ID: 1}, request)
	if err := c.flush(); err != nil {
		return nil, fmt.Errorf("%v: %w", kind, err)
	}
	header, err := c.readHeader(kind)
	if err == nil {
		err = c.readBody(header)
	}
	if err != nil {
		return nil, fmt.Errorf("%v: %w", kind, err)
	}
	return c.body, nil
}

func (c *conn) flush() error {
	if err := c.socket.SetDeadline(time.Now().Add(silenceLimit)); err != nil {
		return err
	}
	_, err := c.socket.Write(c.out)
	c.out = c.out[:0]
	return err
}

// readHeader reads the start of a reply of the given type. An ERROR is read whole, and returned as a *wire.Error.
func (c *conn) readHeader(kind wire.Type) (wire.Header, error) {
	header, err := wire.ReadHeader(c.in)
	if err != nil || header.Type == kind {
		return header, err
	}
	if header.Type != wire.TypeError {
		return header, fmt.Errorf("the reply is %v; check that this is the protocol's port", header.Type)
	}
	refusal := new(wire.Error)
	if err := errors.Join(c.readBody(header), refusal.Decode(c.body)); err != nil {
		return header, err
	}
	return header, refusal
}

func (c *conn) readBody(header wire.Header) (err error) {
	c.body, err = wire.ReadBody(c.in, header, c.body)
	return err
}

// A job is the requests of one connection. Each request in flight has a slot.
type job interface {
	kind() wire.Type
	// request appends a frame to the connection's output.
	request(header wire.Header, slot int)
	// reply reads and checks the body that header announces.
	reply(header wire.Header, slot int) error
	// refused notes that a request got 503.
	refused()
}

const slotBits = 16 // of a request's id; the rest counts up

// drive keeps window requests in flight while more says so, and then waits for the last.
func (c *conn) drive(j job, window int, m *meter, more func() bool) error {
	var (
		epoch = time.Now()
		sent  = make([]time.Duration, window)
		ids   = make([]uint64, window)
		free  = make([]int, window)
		count uint64
	)
	for slot := range free {
		free[slot] = slot
	}
	for {
		// Replies that arrived together are answered with one write.
		for c.in.Buffered() == 0 && len(free) > 0 && more() {
			slot := free[len(free)-1]
			free = free[:len(free)-1]
			count++
			ids[slot] = count<<slotBits | uint64(slot)
			j.request(wire.Header{Type: j.kind(), ID: ids[slot]}, slot)
			sent[slot] = time.Since(epoch)
			if len(c.out) >= bufferSize {
				if err := c.flush(); err != nil {
					return err
				}
			}
		}
		if len(c.out) > 0 {
			if err := c.flush(); err != nil {
				return err
			}
		}
		if len(free) == window {
			if c.in.Buffered() > 0 {
				return errors.New("the server sent more than it was asked for")
			}
			return nil
		}

		header, err := c.readHeader(j.kind())
		refusal, _ := errors.AsType[*wire.Error](err)
		if err != nil && (refusal == nil || refusal.Status != 503) {
			return err
		}
		slot := int(header.ID & (1<<slotBits - 1))
		if slot >= window || header.ID == 0 || ids[slot] != header.ID {
			return fmt.Errorf("a reply has the id %d, which no request in flight has", header.ID)
		}
		if refusal != nil {
			j.refused()
			m.refused.Add(1)
		} else if err := j.reply(header, slot); err != nil {
			return err
		} else {
			m.record(time.Since(epoch) - sent[slot])
		}
		ids[slot], free = 0, append(free, slot)
	}
}
