package tcpserver

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/cxstore/cxstore/frontend/internal/limits"
	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/turnlog"
)

const (
	maxConnStreams = 256
	maxStreams     = 10_000
	maxStreamSize  = wire.MaxPayload
)

// streams are a connection's turns in progress. Their chunks are relayed and not kept.
type streams struct {
	mu   sync.Mutex
	open map[uint64]*stream
}

type stream struct {
	next   turnlog.Chunk // all of the next chunk but its data
	expiry *time.Timer
}

func (w *worker) streamStep(req *request, body []byte) error {
	var m wire.Stream
	err := m.Decode(body, req.Flags)
	switch {
	case m.Op == wire.StreamCommit:
		return w.commitStream(req, &m, err)
	case err != nil:
		return err
	case m.Op == wire.StreamOpen:
		w.openStream(req, turnlog.ContextID(m.Context), m.Type)
		return nil
	}

	var size uint32
	if m.Op == wire.StreamChunk {
		size, err = w.relayChunk(m.ID, m.Data)
	} else {
		size, err = w.abandonStream(m.ID)
	}
	if err == nil {
		replyTo(w, req, wire.StreamAck{ID: m.ID, Size: size})
		w.settle(req, nil)
	}
	return err
}

func (w *worker) openStream(req *request, contextID turnlog.ContextID, typeID string) {
	w.queryView(req, scope(contextID), func(ctx context.Context, w *worker, view *turnlog.View) error {
		if _, err := view.Head(ctx, contextID); err != nil {
			return err
		}
		// Random, to be distinct across frontends, and exact as a JSON number.
		id := 1 + rand.Uint64N(1<<53-1)
		if err := w.addStream(turnlog.Chunk{Context: contextID, Stream: id, Type: typeID, End: turnlog.ChunkMore}); err != nil {
			return err
		}
		replyTo(w, req, wire.StreamAck{ID: id})
		return nil
	})
}

func (c *conn) addStream(first turnlog.Chunk) error {
	s := &c.streams
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.open) >= maxConnStreams {
		return wire.Errorf(413, "a connection may have %d open streams; commit or abandon one", maxConnStreams)
	}
	if c.server.streams.Add(1) > maxStreams {
		c.server.streams.Add(-1)
		return fmt.Errorf("%w: it has %d open streams", limits.ErrOverloaded, maxStreams)
	}
	if s.open == nil {
		s.open = make(map[uint64]*stream)
	}
	expire := func() { _, _ = c.abandonStream(first.Stream) }
	s.open[first.Stream] = &stream{first, time.AfterFunc(c.server.StreamTimeout, expire)}
	return nil
}

func errNoStream(id uint64) error {
	return wire.Errorf(404, "stream %d is not open on this connection; a stream ends at its commit, at 64 MiB, or at --stream-timeout", id)
}

// relayChunk returns the stream's new size.
func (c *conn) relayChunk(id uint64, data []byte) (uint32, error) {
	c.streams.mu.Lock()
	defer c.streams.mu.Unlock()
	s := c.streams.open[id]
	if s == nil {
		return 0, errNoStream(id)
	}
	if int(s.next.Offset)+len(data) > maxStreamSize {
		c.endStream(c.removeStream(s), 0)
		return 0, wire.Errorf(413, "the stream has passed 64 MiB, and is abandoned")
	}
	chunk := s.next
	chunk.Data = data
	c.server.Store.Relay(chunk)
	s.next.Offset += uint32(len(data))
	return s.next.Offset, nil
}

// removeStream returns the last chunk, for endStream. The caller holds the mutex.
func (c *conn) removeStream(s *stream) turnlog.Chunk {
	s.expiry.Stop()
	delete(c.streams.open, s.next.Stream)
	c.server.streams.Add(-1)
	return s.next
}

func (c *conn) takeStream(id uint64) (last turnlog.Chunk, err error) {
	c.streams.mu.Lock()
	defer c.streams.mu.Unlock()
	if s := c.streams.open[id]; s != nil {
		return c.removeStream(s), nil
	}
	return last, errNoStream(id)
}

// endStream tells subscribers which turn a stream has become, if any.
func (c *conn) endStream(last turnlog.Chunk, turn turnlog.TurnID) {
	last.End, last.Turn = turnlog.ChunkCommitted, turn
	if turn == 0 {
		last.End = turnlog.ChunkAbandoned
	}
	c.server.Store.Relay(last)
}

func (c *conn) abandonStream(id uint64) (size uint32, err error) {
	last, err := c.takeStream(id)
	if err == nil {
		c.endStream(last, 0)
	}
	return last.Offset, err
}

func (c *conn) abandonStreams() {
	c.streams.mu.Lock()
	defer c.streams.mu.Unlock()
	for _, s := range c.streams.open {
		c.endStream(c.removeStream(s), 0)
	}
}

// commitStream ends the stream even if the commit is malformed or refused.
func (w *worker) commitStream(req *request, m *wire.Stream, malformed error) error {
	last, err := w.takeStream(m.ID)
	if err != nil {
		return cmp.Or(malformed, err)
	}
	if err = malformed; err == nil && m.Commit.Context != uint64(last.Context) {
		err = wire.Errorf(400, "stream %d belongs to context %d, not %d", m.ID, last.Context, m.Commit.Context)
	}
	if err == nil {
		err = w.submitTurn(req, &m.Commit, func(w *worker, req *request, result turnlog.Result, err error) {
			var turn turnlog.TurnID
			if err == nil {
				turn = result.Turns[0].ID
			}
			w.endStream(last, turn)
			ackTurn(w, req, result, err)
		})
	}
	if err != nil {
		w.endStream(last, 0)
	}
	return err
}
