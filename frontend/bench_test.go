package frontend_test

import (
	"bufio"
	"encoding/binary"
	"fmt"
	"io"
	"testing"
	"time"

	"github.com/cxstore/cxstore/internal/wire"
)

// These have the client in the same process and the bucket in memory, so they
// show what the frontend and the store cost. "cxstore bench" measures the whole.

func BenchmarkGetLast(b *testing.B) {
	for _, count := range []int{10, 64} {
		b.Run(fmt.Sprintf("%dx10KiB", count), func(b *testing.B) {
			c := start(b).dial()
			_ = c.SetDeadline(time.Time{})
			id := c.create()
			c.fill(id, count, func(depth int) []byte { return noise(depth, 10<<10) })
			request := c.encode(wire.TypeGetLast, 0, wire.GetLast{Context: id, Limit: uint32(count), Payloads: true})
			c.write(request)
			reply := make([]byte, wire.HeaderLen+c.next().Len)
			b.SetBytes(int64(len(reply)))
			b.ReportAllocs()
			for b.Loop() {
				must(c.Write(request))
				must(io.ReadFull(c.Conn, reply))
			}
		})
	}
}

func BenchmarkPipelinedAppend(b *testing.B) {
	const burst = 512
	c := start(b).dial()
	_ = c.SetDeadline(time.Time{})
	id, payload, count := c.create(), noise(0, 256), b.N
	b.ReportAllocs()
	b.ResetTimer()
	go func() {
		var frames []byte
		for i := range count {
			binary.LittleEndian.PutUint64(payload, uint64(i))
			frames = wire.AppendFrame(frames, wire.Header{Type: wire.TypeAppendTurn}, turn(id, payload))
			if i%burst == 0 || i == count-1 {
				_, _ = c.Write(frames)
				frames = frames[:0]
			}
		}
	}()
	replies := bufio.NewReaderSize(c.Conn, 64<<10)
	for range count {
		header := must(wire.ReadHeader(replies))
		if must(replies.Discard(int(header.Len))); header.Type != wire.TypeAppendTurn {
			b.Fatalf("got %v", header.Type)
		}
	}
}
