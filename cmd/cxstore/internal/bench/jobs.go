package bench

import (
	"bytes"
	"fmt"

	"github.com/zeebo/blake3"

	"github.com/cxstore/cxstore/internal/wire"
)

// appender appends to its connection's context, and checks every acknowledgement.
type appender struct {
	*conn
	payloads *payloads
	keys     bool
	hashes   []wire.Hash     // by slot
	acked    int             // how many
	recent   []wire.Appended // a ring of the last acknowledgements
	unsure   bool            // a refused append may have landed
}

func newAppender(c *conn, w Workload, window, remember int) *appender {
	return &appender{conn: c, payloads: newPayloads(w.Size), keys: w.Keys, hashes: make([]wire.Hash, window), recent: make([]wire.Appended, remember)}
}

func (a *appender) kind() wire.Type { return wire.TypeAppendTurn }
func (a *appender) refused()        { a.unsure = true }

func (a *appender) request(header wire.Header, slot int) {
	payload, id := a.payloads.next()
	a.hashes[slot] = blake3.Sum256(payload)
	turn := wire.AppendTurn{Context: a.context}
	turn.Content = wire.Content{
		Type: "cxdb.ConversationItem", TypeVersion: 3, Encoding: wire.EncodingMsgpack,
		Size: uint32(len(payload)), Hash: a.hashes[slot], Payload: payload,
	}
	if a.keys {
		turn.Key = id
	}
	a.out = wire.AppendFrame(a.out, header, turn)
}

func (a *appender) reply(header wire.Header, slot int) error {
	var ack wire.Appended
	if err := a.readBody(header); err != nil {
		return err
	}
	if err := ack.Decode(a.body); err != nil {
		return err
	}
	previous := a.recent[(a.acked+len(a.recent)-1)%len(a.recent)]
	switch depth := int(ack.Depth); {
	case ack.Context != a.context || ack.Hash != a.hashes[slot]:
		return fmt.Errorf("turn %d is acknowledged with the wrong context or hash", ack.Turn)
	case ack.Turn <= previous.Turn:
		return fmt.Errorf("turn %d is acknowledged after turn %d", ack.Turn, previous.Turn)
	case depth < a.acked || depth > a.acked && !a.unsure:
		return fmt.Errorf("turn %d is at depth %d, not %d", ack.Turn, depth, a.acked)
	}
	a.recent[a.acked%len(a.recent)] = ack
	a.acked++
	return nil
}

// readBack checks that the last turns are the ones acknowledged, and returns the reply's body.
func (a *appender) readBack() ([]byte, error) {
	count := min(a.acked, len(a.recent))
	body, err := a.call(wire.TypeGetLast, wire.GetLast{Context: a.context, Limit: uint32(count), Payloads: true})
	if err != nil {
		return nil, err
	}
	list := wire.Turns{Layout: wire.Layout{Payloads: true}}
	if err := list.Decode(body); err != nil {
		return nil, err
	}
	if len(list.Turns) != count {
		return nil, fmt.Errorf("context %d reads back %d turns, not %d", a.context, len(list.Turns), count)
	}
	for i, turn := range list.Turns {
		if blake3.Sum256(turn.Payload) != turn.Hash {
			return nil, fmt.Errorf("the payload of turn %d does not match its hash", turn.ID)
		}
		if ack := a.recent[(a.acked-count+i)%len(a.recent)]; !a.unsure && (turn.ID != ack.Turn || turn.Hash != ack.Hash) {
			return nil, fmt.Errorf("turn %d of context %d does not read back as it was acknowledged", ack.Turn, a.context)
		}
	}
	return body, nil
}

// reader asks again and again for the same turns, whose reply readBack has checked.
//
// To compare every byte would cost a fast server's load a good part of what the
// reply costs the server. So one reply in thoroughEvery is compared whole, and
// of the others the length, and the start of each piece that the socket delivers.
type reader struct {
	*conn
	get     wire.GetLast
	want    []byte
	replies int
}

const (
	thoroughEvery = 16
	sampleLen     = 128
)

func (r *reader) kind() wire.Type { return wire.TypeGetLast }
func (r *reader) refused()        {}

func (r *reader) request(header wire.Header, _ int) { r.out = wire.AppendFrame(r.out, header, r.get) }

func (r *reader) reply(header wire.Header, _ int) error {
	if int(header.Len) != len(r.want) {
		return fmt.Errorf("the turns of context %d take %d bytes, where they took %d", r.context, header.Len, len(r.want))
	}
	r.replies++
	for want := r.want; len(want) > 0; {
		if _, err := r.in.Peek(1); err != nil {
			return err
		}
		size := min(r.in.Buffered(), len(want))
		compared := size
		if r.replies%thoroughEvery != 0 {
			compared = min(size, sampleLen)
		}
		if got, _ := r.in.Peek(compared); !bytes.Equal(got, want[:compared]) {
			return fmt.Errorf("the turns of context %d have changed between two reads", r.context)
		}
		if _, err := r.in.Discard(size); err != nil {
			return err
		}
		want = want[size:]
	}
	return nil
}
