package frontend_test

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"io"
	"slices"
	"testing"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/frontend"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
)

const buffered = "cxstore_buffered_bytes"

// compressed returns an append of size bytes, which zstd makes a quarter as long.
func compressed(id uint64, seed, size int) wire.AppendTurn {
	m := turn(id, slices.Concat(noise(seed, size/4), make([]byte, size-size/4)))
	m.Compression, m.Payload = wire.CompressionZstd, cas.Compress(m.Payload)
	return m
}

func httpRequest(line, body string) []byte {
	return fmt.Appendf(nil, "%s HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s", line, len(body), body)
}

func TestZstdCopiesCountAsBuffered(t *testing.T) {
	const size = 2 * mib
	slow := newGate(new(bucket.Memory))
	s := start(t, on(slow), noCache)
	c := s.dial()
	id := c.create()
	stored := c.append(turn(id, noise(0, size)))
	first := wire.GetRange{Context: id, Limit: 1, Payloads: true}
	asJSON := `{"type_id":"t","type_version":1,"payload_base64":"` + base64.StdEncoding.EncodeToString(noise(4, size)) + `"}`
	// The payload is no directory, but that shows only once it has been read.
	c.wantStatus(c.call(wire.TypeAttachFS, 0, wire.AttachFS{Turn: stored.Turn, Root: stored.Hash}), 0)

	for _, test := range []struct {
		name    string
		dial    func() *conn
		request []byte
		least   int
	}{
		{"GET_RANGE", s.dial, c.encode(wire.TypeGetRange, 0, first), 2 * size},
		{"GET_RANGE with COMPRESSED", s.dial, c.encode(wire.TypeGetRange, wire.FlagCompressed, first), 2 * size},
		{"GET_BLOB", s.dial, c.encode(wire.TypeGetBlob, 0, stored.Hash), 2 * size},
		{"SUBSCRIBE", s.dial, c.encode(wire.TypeSubscribe, wire.FlagCompressed, wire.Subscribe{Context: id, Payloads: true}), 2 * size},
		{"a blob over HTTP", s.dialHTTP, httpRequest("GET /v1/blobs/"+cas.Hash(stored.Hash).String(), ""), 2 * size},
		{"turns over HTTP", s.dialHTTP, httpRequest("GET /v1/contexts/1/turns", ""), 2 * size},
		{"a directory over HTTP", s.dialHTTP, httpRequest("GET /v1/turns/1/fs", ""), 2 * size},
		{"APPEND_TURN", s.dial, c.encode(wire.TypeAppendTurn, 0, turn(id, noise(1, size))), 2 * size},
		{"APPEND_TURN as zstd", s.dial, c.encode(wire.TypeAppendTurn, 0, compressed(id, 2, size)), size + 2*size/4},
		{"PUT_BLOB", s.dial, c.encode(wire.TypePutBlob, 0, wire.PutBlob{Hash: content(noise(3, size)).Hash, Data: noise(3, size)}), 2 * size},
		{"an append over HTTP", s.dialHTTP, httpRequest("POST /v1/contexts/1/append", asJSON), 4 * len(asJSON)},
	} {
		open := slow.shut("blobs/")
		t.Cleanup(open)
		client := test.dial()
		client.write(test.request)
		slow.awaitCalls(t, 1)
		if held := int(s.metric(buffered)); held < test.least || held > test.least+mib/4 {
			t.Errorf("%s holds %d bytes while the bucket works; want about %d", test.name, held, test.least)
		}
		open()
		must(client.reader.Peek(1))
		client.Close()
		s.awaitMetric(buffered, 0)
	}
}

func TestAReplyThatIsReadyCountsOnce(t *testing.T) {
	const size = 32 * mib // more than the sockets hold
	s := start(t)
	c := s.dial()
	hash := c.append(turn(c.create(), bytes.Repeat([]byte("x"), size))).Hash
	web := s.dialHTTP()
	for client, request := range map[*conn][]byte{
		c: c.encode(wire.TypeGetBlob, 0, hash), web: httpRequest("GET /v1/blobs/"+cas.Hash(hash).String(), ""),
	} {
		client.write(request)
		must(client.reader.Peek(1))
		if held := s.metric(buffered); held < size || held > size+mib {
			t.Errorf("%d bytes on their way hold %.0f", size, held)
		}
		must(io.CopyN(io.Discard, client.reader, size))
		s.awaitMetric(buffered, 0)
	}
}

// Each body fits beside the others, but none has room to be inflated until another has gone.
func TestWritesThatFillTheBudgetTogetherAllLand(t *testing.T) {
	const writers, size = 4, 12 * mib
	s := start(t, func(c *frontend.Config) { c.MaxBuffered, c.FrameTimeout = 20*mib, testenv.Patience })
	id := s.dial().create()
	conns, requests := make([]*conn, writers), make([][]byte, writers)
	for i := range conns {
		conns[i] = s.dial()
		requests[i] = conns[i].encode(wire.TypeAppendTurn, 0, compressed(id, i, size))
	}
	for i, c := range conns {
		c.write(requests[i][:len(requests[i])-1])
	}
	testenv.Eventually(t, "the bodies to be read", func() bool { return s.metric(buffered) >= writers*size/4 })
	for i, c := range conns {
		c.write(requests[i][len(requests[i])-1:])
	}
	for _, c := range conns {
		c.wantStatus(c.next(), 0)
	}
	s.awaitMetric(buffered, 0)
}
