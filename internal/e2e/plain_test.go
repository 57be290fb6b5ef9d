package e2e

import (
	"bufio"
	"errors"
	"fmt"
	"net"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
)

const turnType = "e2e.Turn"

// A plainConn behaves as the simplest stock clients do. It adds no key, repeats
// nothing and never reconnects, so it hides none of a server's faults.
type plainConn struct {
	conn           net.Conn
	replies        *bufio.Reader
	sent, received uint64
}

func dialPlain(t testing.TB, addr string) *plainConn {
	t.Helper()
	conn := must(net.Dial("tcp", addr))(t)
	t.Cleanup(func() { _ = conn.Close() })
	return &plainConn{conn: conn, replies: bufio.NewReader(conn)}
}

type decoder interface{ Decode(body []byte) error }

func (c *plainConn) send(kind wire.Type, body wire.Message) error {
	c.sent++
	_ = c.conn.SetDeadline(time.Now().Add(testenv.Patience))
	_, err := c.conn.Write(wire.AppendFrame(nil, wire.Header{Type: kind, ID: c.sent}, body))
	return err
}

// receive reads the reply to the oldest request that has none yet.
func (c *plainConn) receive(into decoder) error {
	header, err := wire.ReadHeader(c.replies)
	if err != nil {
		return err
	}
	body, err := wire.ReadBody(c.replies, header, nil)
	if err != nil {
		return err
	}
	if c.received++; header.ID != c.received {
		return fmt.Errorf("the reply to request %d came in place of that to %d", header.ID, c.received)
	}
	if header.Type == wire.TypeError {
		refusal := new(wire.Error)
		return errors.Join(refusal.Decode(body), refusal)
	}
	return into.Decode(body)
}

func call[Reply any, P interface {
	*Reply
	decoder
}](c *plainConn, kind wire.Type, body wire.Message) (reply Reply, err error) {
	if err = c.send(kind, body); err == nil {
		err = c.receive(P(&reply))
	}
	return reply, err
}

func (c *plainConn) create() (uint64, error) {
	head, err := call[wire.Head](c, wire.TypeCreate, wire.ID(0))
	return head.Context, err
}

func (c *plainConn) head(context uint64) (uint64, error) {
	head, err := call[wire.Head](c, wire.TypeGetHead, wire.ID(context))
	return head.Turn, err
}

func (c *plainConn) append(context uint64, key string, payloads ...[]byte) (last uint64, err error) {
	if len(payloads) == 1 {
		request := appendOf(context, payloads[0])
		request.Key = []byte(key)
		placed, err := call[wire.Appended](c, wire.TypeAppendTurn, request)
		return placed.Turn, err
	}
	batch := wire.Batch{Context: context, Key: []byte(key)}
	for _, payload := range payloads {
		batch.Turns = append(batch.Turns, appendOf(context, payload).NewTurn)
	}
	placed, err := call[wire.BatchAppended](c, wire.TypeBatch, batch)
	if err != nil {
		return 0, err
	}
	return placed.Turns[len(placed.Turns)-1].ID, nil
}

// frontend returns the instance at the other end, which a load balancer hides.
func (c *plainConn) frontend() (string, error) {
	status, err := call[wire.Status](c, wire.TypeStatus, wire.Raw(nil))
	return status.Instance, err
}

func appendOf(context uint64, payload []byte) wire.AppendTurn {
	return wire.AppendTurn{Context: context, NewTurn: wire.NewTurn{Content: wire.Content{
		Type: turnType, TypeVersion: 1, Encoding: wire.EncodingMsgpack,
		Size: uint32(len(payload)), Hash: wire.Hash(cas.Sum(payload)), Payload: payload,
	}}}
}

// statusCode returns the code of a server's refusal, or 0 for any other error.
func statusCode(err error) uint32 {
	if refusal, ok := errors.AsType[*wire.Error](err); ok {
		return refusal.Status
	}
	return 0
}

// mayHaveLanded is false only if the server said that it stored nothing.
func mayHaveLanded(err error) bool {
	refusal, ok := errors.AsType[*wire.Error](err)
	return !ok || refusal.Details[wire.DetailOutcomeUnknown] == true
}
