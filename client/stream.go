package client

import (
	"context"
	"errors"

	"github.com/cxstore/cxstore/internal/wire"
)

// Stream shows a turn to subscribers while it is being made. What is written to
// it is relayed and not stored; only [Stream.Commit] stores anything. A Stream
// is not safe for concurrent use.
//
// If its frontend is lost, the stream starts again on another under a new id,
// and repeats what has been written.
type Stream struct {
	client  *Client
	ctx     context.Context
	context ContextID
	typeID  string
	written []byte
	closed  bool

	conn    *conn // on which it is open, if any
	id      uint64
	relayed int // how much of written that connection has taken
}

// OpenStream starts a turn of the given type. ctx governs all calls on the
// stream, which must end with Commit or Close.
func (c *Client) OpenStream(ctx context.Context, id ContextID, typeID string) (*Stream, error) {
	s := &Stream{client: c, ctx: ctx, context: id, typeID: typeID}
	if err := c.retry(ctx, s.catchUp); err != nil {
		return nil, err
	}
	return s, nil
}

// Write sends p to the context's subscribers. After it fails, Commit can still store the turn.
func (s *Stream) Write(p []byte) (int, error) {
	if s.closed {
		return 0, ErrClosed
	}
	if size := len(s.written) + len(p); size > wire.MaxPayload {
		return 0, tooLarge("the stream", size)
	}
	before := len(s.written)
	s.written = append(s.written, p...)
	if err := s.client.retry(s.ctx, s.catchUp); err != nil {
		s.written = s.written[:max(before, min(s.relayed, len(s.written)))]
		return len(s.written) - before, err
	}
	return len(p), nil
}

// catchUp opens the stream on cn if need be, and sends what cn has not seen.
func (s *Stream) catchUp(cn *conn) error {
	var ack wire.StreamAck
	if cn != s.conn {
		open := wire.Stream{Op: wire.StreamOpen, Context: uint64(s.context), Type: s.typeID}
		if err := cn.do(s.ctx, request{kind: wire.TypeStream, body: open}, &ack); err != nil {
			return err
		}
		s.conn, s.id, s.relayed = cn, ack.ID, 0
	}
	for s.relayed < len(s.written) {
		data := s.written[s.relayed:min(s.relayed+wire.MaxChunkLen, len(s.written))]
		chunk := wire.Stream{Op: wire.StreamChunk, ID: s.id, Data: data}
		if err := cn.do(s.ctx, request{kind: wire.TypeStream, body: chunk}, &ack); err != nil {
			return err
		}
		s.relayed += len(data)
	}
	return nil
}

// Commit ends the stream and stores content as one ordinary turn. The payload
// need not be what was written: chunks are often plain text, and the turn a
// structure around it. It takes the options of [Client.Append], except [IfHead].
func (s *Stream) Commit(content Content, options ...AppendOption) (Head, error) {
	if s.closed {
		return Head{}, ErrClosed
	}
	batch, err := newBatch(s.context, []Content{content}, options)
	if err != nil {
		return Head{}, err
	}
	if batch.CheckHead {
		return Head{}, errors.New("a stream cannot be committed with IfHead")
	}
	turn := single(batch)
	var placed wire.Appended
	err = s.client.retry(s.ctx, func(cn *conn) error {
		if !s.closed && cn == s.conn {
			commit := wire.Stream{Op: wire.StreamCommit, ID: s.id, Commit: turn}
			err := cn.do(s.ctx, request{kind: wire.TypeStream, flags: turn.Flags(), body: commit, writes: true}, &placed)
			s.closed = status(err) != 0 // a commit that the server refuses still ends the stream
			if !errors.Is(err, ErrNotFound) {
				return err
			}
		}
		// The stream is gone, with its frontend or by age. The turn is not.
		return cn.do(s.ctx, turnRequest(turn), &placed)
	})
	s.closed = err == nil
	_ = s.Close() // in case the commit was never sent; its error is the one that matters
	return newHead(placed.Context, placed.Turn, placed.Depth), err
}

// Close abandons the stream, and nothing is stored. After Commit it does
// nothing, so it can be deferred. It does not wait for the server.
func (s *Stream) Close() error {
	if s.closed {
		return nil
	}
	s.closed, s.written = true, nil
	ctx, cancel := context.WithTimeout(context.WithoutCancel(s.ctx), dialTimeout)
	defer cancel()
	e, err := s.conn.send(ctx, request{kind: wire.TypeStream, body: wire.Stream{Op: wire.StreamAbandon, ID: s.id}})
	if err == nil {
		e.close()
	} else if s.conn.life.Err() != nil {
		return nil // the stream ended with its connection
	}
	return err
}
