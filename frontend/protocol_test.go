package frontend_test

import (
	"bytes"
	"net"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/wire"
)

func TestHelloIsAnsweredInKind(t *testing.T) {
	s := start(t)
	sessions := make(map[uint64]bool)
	for _, test := range []struct {
		body       wire.Message
		documented bool
		tag        string
	}{
		{wire.Raw(nil), false, ""},
		{wire.Hello{Version: 1, Tag: "usual", Metadata: []byte(`{"host":"a"}`)}, false, "usual"},
		{wire.Hello{Version: 1, Tag: "documented", Documented: true}, true, "documented"},
		{wire.Hello{Version: 1, Tag: "suffixed;token=unneeded"}, false, "suffixed"},
	} {
		c := s.dial()
		c.ping() // HELLO need not come first
		f := c.call(wire.TypeHello, 0, test.body)
		welcome := as(c, wire.TypeHello, f, wire.Welcome{Documented: test.documented})
		if welcome.Version != 1 || welcome.Session == 0 || sessions[welcome.Session] || test.documented == (len(f.body) == 10) {
			t.Errorf("%+v was answered with %+v in %d bytes", test.body, welcome, len(f.body))
		}
		sessions[welcome.Session] = true
		_, page := s.http("GET /v1/contexts/" + string(numbered(int(c.create()))))
		_, list := s.http("GET /v1/contexts?limit=0")
		for _, shown := range []string{page, list} {
			if test.tag != "" && !strings.Contains(shown, `"`+test.tag+`"`) || strings.Contains(shown, "unneeded") {
				t.Errorf("the client %q is shown as %s", test.tag, shown)
			}
		}
	}
}

func TestRefusalsStoreNothingAndKeepTheConnection(t *testing.T) {
	s := start(t)
	c := s.dial()
	id := c.create()
	first := c.append(turn(id, []byte("first")))
	text := bytes.Repeat([]byte("text "), 1000)
	altered := func(alter func(*wire.AppendTurn)) []byte {
		m := turn(id, text)
		alter(&m)
		return c.encode(wire.TypeAppendTurn, m.Flags(), m)
	}
	badCRC := c.encode(wire.TypeGetHead, wire.FlagCRC, wire.ID(id))
	badCRC[len(badCRC)-1]++
	missing := wire.Hash{1}

	for name, test := range map[string]struct {
		request []byte
		status  uint32
	}{
		"unknown message":     {c.encode(77, 0, wire.Raw(text)), 400},
		"ERROR as a request":  {c.encode(wire.TypeError, 0, wire.Raw(nil)), 400},
		"short body":          {c.encode(wire.TypeGetLast, 0, wire.ID(id)), 400},
		"later version":       {c.encode(wire.TypeHello, 0, wire.Hello{Version: 2, Tag: "x"}), 400},
		"wrong checksum":      {badCRC, 400},
		"unknown compression": {altered(func(m *wire.AppendTurn) { m.Compression = 2 }), 400},
		"bad zstd":            {altered(func(m *wire.AppendTurn) { m.Compression = 1 }), 400},
		"head of nothing":     {c.encode(wire.TypeGetHead, 0, wire.ID(99)), 404},
		"turns of nothing":    {c.encode(wire.TypeGetLast, 0, wire.GetLast{Context: 99, Limit: 1}), 404},
		"before nothing":      {c.encode(wire.TypeGetBefore, 0, wire.GetBefore{Context: id, Before: 99, Limit: 1}), 404},
		"append to nothing":   {altered(func(m *wire.AppendTurn) { m.Context = 99 }), 404},
		"fork of nothing":     {c.encode(wire.TypeFork, 0, wire.ID(99)), 404},
		"missing blob":        {c.encode(wire.TypeGetBlob, 0, missing), 404},
		"missing root":        {altered(func(m *wire.AppendTurn) { m.Root = &missing }), 404},
		"attach to nothing":   {c.encode(wire.TypeAttachFS, 0, wire.AttachFS{Turn: 99, Root: first.Hash}), 404},
		"wrong hash":          {altered(func(m *wire.AppendTurn) { m.Hash = missing }), 409},
		"wrong blob hash":     {c.encode(wire.TypePutBlob, 0, wire.PutBlob{Hash: missing, Data: text}), 409},
		"wrong length":        {altered(func(m *wire.AppendTurn) { m.Size++ }), 409},
		"inflates too far":    {altered(func(m *wire.AppendTurn) { m.Compression, m.Payload, m.Size = 1, cas.Compress(text), 10 }), 409},
		"unknown parent":      {altered(func(m *wire.AppendTurn) { m.Parent = 99 }), 409},
		"unexpected head":     {c.encode(wire.TypeBatch, 0, wire.Batch{Context: id, CheckHead: true, Turns: []wire.NewTurn{content(text)}}), 409},
		"long key":            {altered(func(m *wire.AppendTurn) { m.Key = text }), 413},
		"long tag":            {c.encode(wire.TypeHello, 0, wire.Hello{Version: 1, Tag: string(text)}), 413},
		"large claim":         {altered(func(m *wire.AppendTurn) { m.Compression, m.Size = 1, 65*mib }), 413},
		"large frame":         {c.encode(wire.TypePutBlob, 0, wire.Raw(make([]byte, wire.MaxBody+1))), 413},
		"type not UTF-8":      {altered(func(m *wire.AppendTurn) { m.Type = "\xff" }), 422},
	} {
		c.write(test.request)
		if f := c.next(); f.refusal().Status != test.status || f.ID != wire.ParseHeader(test.request).ID {
			t.Errorf("%s: got %v for %d: %+v; want %d", name, f.Type, f.ID, f.refusal(), test.status)
		}
		if head := c.head(id); head.Turn != first.Turn {
			t.Fatalf("%s moved the head to %d", name, head.Turn)
		}
	}
	c.wantStatus(c.call(wire.TypeGetBlob, 0, content(text).Hash), 404)
	s.awaitMetric("cxstore_buffered_bytes", 0)
}

func TestFramesMayArriveAByteAtATime(t *testing.T) {
	c := start(t).dial()
	m := turn(c.create(), bytes.Repeat([]byte("zstd"), 500))
	m.Compression, m.Payload, m.Key = wire.CompressionZstd, cas.Compress(m.Payload), []byte("key")
	for _, b := range c.encode(wire.TypeAppendTurn, wire.FlagCRC, m) {
		c.write([]byte{b})
	}
	first := as(c, wire.TypeAppendTurn, c.next(), wire.Appended{})
	other := turn(m.Context, []byte("other"))
	other.Key = m.Key
	if again := c.append(other); again != first || first.Hash != m.Hash {
		t.Errorf("got %+v, and for the same key %+v", first, again)
	}
}

func TestOtherProtocolsAreNamedAndClosedOn(t *testing.T) {
	s := start(t)
	for opening, mistake := range map[string]string{
		"POST / HTTP/1.1\r\nHost: localhost\r\n\r\n":                    "sent HTTP",
		"\x16\x03\x01\x02\x00\x01\x00\x01\xfc\x03\x03random bytes":      "started TLS",
		"\r\n\r\n\x00\r\nQUIT\n\x20\x00\x00\x00":                        "PROXY protocol",
		string(wire.Header{Len: 1<<32 - 1, Type: 5, ID: 9}.Encode(nil)): "the limit is",
	} {
		c := s.dial()
		c.write([]byte(opening))
		if opening[0] == 0xff {
			c.wantStatus(c.next(), 413)
		}
		c.awaitClose()
		s.awaitLog(mistake)
	}
}

// FuzzRequest checks that any frame is answered, and leaves the connection usable.
func FuzzRequest(f *testing.F) {
	one := turn(1, []byte("payload"))
	for kind, body := range map[wire.Type]wire.Message{
		wire.TypeHello: wire.Hello{Version: 1, Tag: "x"}, wire.TypeFork: wire.ID(1), wire.TypeAppendTurn: one,
		wire.TypeGetLast: wire.GetLast{Context: 1, Limit: 3, Payloads: true}, wire.TypeGetBlob: one.Hash,
		wire.TypeGetBefore: wire.GetBefore{Before: 1, Limit: 9}, wire.TypeGetRange: wire.GetRange{Context: 1, From: 5, Limit: 2},
		wire.TypeAttachFS: wire.AttachFS{Turn: 1, Root: one.Hash}, wire.TypePutBlob: wire.PutBlob{Hash: one.Hash, Data: one.Payload},
		wire.TypeBatch: wire.Batch{Context: 1, Turns: []wire.NewTurn{one.NewTurn}}, wire.TypeStream: wire.Stream{Context: 1},
		wire.TypeSubscribe: wire.Subscribe{Context: 1, FromEnd: true, Last: 2}, wire.TypeUnsubscribe: wire.ID(1), wire.TypeStatus: wire.Raw(nil),
	} {
		f.Add(uint16(kind), uint16(0), body.Encode(nil))
	}
	s := start(f)
	setUp := s.dial()
	setUp.append(turn(setUp.create(), one.Payload))
	f.Fuzz(func(t *testing.T, kind, flags uint16, body []byte) {
		c := dial(t, s.Addr())
		_ = c.Conn.(*net.TCPConn).SetLinger(0) // or the ports run out
		c.head(1)
		c.send(wire.Type(kind), wire.Flags(flags), wire.Raw(body))
		c.send(wire.TypePing, 0, wire.Raw(nil))
		for waiting := map[uint64]bool{2: true, 3: true}; len(waiting) > 0; {
			reply := c.next()
			if delete(waiting, reply.ID); reply.refusal().Status >= 500 {
				t.Fatalf("%+v", reply.refusal())
			}
		}
	})
}
