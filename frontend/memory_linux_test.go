package frontend_test

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"net"
	"os"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
)

// These measure a real process's memory, which the race detector would multiply.
func serveMeasured(t *testing.T, args ...string) *testenv.Server {
	info, _ := debug.ReadBuildInfo()
	if slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"}) {
		t.Skip("memory is measured without the race detector")
	}
	return testenv.Serve(t, args...)
}

func wantPeakUnder(t *testing.T, s *testenv.Server, limitMiB int) {
	t.Helper()
	_, rest, _ := strings.Cut(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/status", s.PID())))), "VmHWM:")
	var kib int
	must(fmt.Sscan(rest, &kib))
	if t.Logf("peak memory: %d MiB", kib>>10); kib>>10 >= limitMiB {
		t.Errorf("that is not under %d MiB", limitMiB)
	}
}

func TestMemoryOfIdleConnections(t *testing.T) {
	const count = 10_000
	var files syscall.Rlimit
	if _ = syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files); files.Cur < count+100 {
		t.Skipf("only %d files may be open", files.Cur)
	}
	s := serveMeasured(t)
	first := dial(t, s.Addr)
	id := first.create()
	first.fill(id, 10, func(depth int) []byte { return noise(depth, 1000) })
	for range count {
		c := dial(t, s.Addr).signIn("")
		c.turns(wire.TypeGetLast, 0, wire.GetLast{Context: id, Limit: 10, Payloads: true}, true)
	}
	first.head(id)
	wantPeakUnder(t, s, 300)
}

func TestMemoryAmongBrokenClients(t *testing.T) {
	s := serveMeasured(t)
	honest := dial(t, s.Addr)
	id, large := honest.create(), honest.create()
	honest.fill(large, 8, func(depth int) []byte { return noise(depth, 5*mib) })

	huge := dial(t, s.Addr)
	huge.write(wire.Header{Len: math.MaxUint32, Type: wire.TypeAppendTurn}.Encode(nil))
	huge.wantStatus(huge.next(), 413)

	bomb := turn(id, []byte("small"))
	bomb.Compression, bomb.Payload = wire.CompressionZstd, bytes.Repeat(cas.Compress(make([]byte, 32*mib)), 128)
	honest.wantStatus(honest.call(wire.TypeAppendTurn, 0, bomb), 409)

	// In one write, since the server may close on it at any time after the first request.
	deaf := dial(t, s.Addr)
	deaf.write(bytes.Repeat(deaf.encode(wire.TypeGetLast, 0, wire.GetLast{Context: large, Limit: 8, Payloads: true}), 1000))

	// Each sends nearly all of its frame, if it is let, and goes quiet.
	var stallers sync.WaitGroup
	most := append(wire.Header{Len: 60 * mib, Type: wire.TypePutBlob}.Encode(nil), make([]byte, 59*mib)...)
	end := time.Now().Add(5 * time.Second)
	for range 200 {
		c := dial(t, s.Addr)
		_ = c.Conn.(*net.TCPConn).SetWriteBuffer(256 << 10)
		_ = c.SetWriteDeadline(end)
		stallers.Go(func() { _, _ = c.Write(most) })
	}
	var slowest time.Duration
	for i := 0; time.Now().Before(end) || i < 20; i++ {
		begun := time.Now()
		c := dial(t, s.Addr)
		c.append(turn(id, noise(i, []int{10 << 10, 2 * mib}[i%10/9])))
		c.turns(wire.TypeGetLast, 0, wire.GetLast{Context: id, Limit: 10, Payloads: true}, true)
		c.Close()
		slowest = max(slowest, time.Since(begun))
		time.Sleep(50 * time.Millisecond)
	}
	stallers.Wait()
	t.Logf("the honest client's slowest connect, append and read: %v", slowest)
	wantPeakUnder(t, s, 700)
}

func TestMemoryOfLongReplies(t *testing.T) {
	args := []string{"--cache-size", "16MiB", "--bucket", t.TempDir()}
	s := serveMeasured(t, args...)
	c := dial(t, s.Addr)
	for _, shape := range []struct{ count, size int }{{64, 5 * mib}, {100_000, 2000}} {
		id := c.create()
		c.fill(id, shape.count, func(depth int) []byte { return append(numbered(1e6+depth), make([]byte, shape.size-7)...) })
	}
	s.Stop()

	s = testenv.Serve(t, args...)
	c = dial(t, s.Addr)
	for id, least := range map[uint64]uint32{1: 64 * 5 * mib, 2: 100_000 * 2000} {
		c.send(wire.TypeGetLast, 0, wire.GetLast{Context: id, Limit: math.MaxUint32, Payloads: true})
		header := must(wire.ReadHeader(c.reader))
		if must(io.CopyN(io.Discard, c.reader, int64(header.Len))); header.Len < least {
			t.Errorf("context %d gave %+v", id, header)
		}
		c.head(id)
	}
	wantPeakUnder(t, s, 300)
}
