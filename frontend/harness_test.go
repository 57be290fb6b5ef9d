package frontend_test

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"net"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/frontend"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
)

const mib = 1 << 20

// A server is a frontend in this process, on real sockets.
type server struct {
	*frontend.Frontend
	t   testing.TB
	log *syncBuffer
}

type option = func(*frontend.Config)

func on(b bucket.Bucket) option { return func(c *frontend.Config) { c.Store.Bucket = b } }

func withTokens(c *frontend.Config) { c.TokenList = "read reader-secret\nwrite writer-secret" }

func noCache(c *frontend.Config) { c.Store.CacheSize = 0 }

func start(t testing.TB, options ...option) *server {
	t.Helper()
	s := &server{t: t, log: new(syncBuffer)}
	config := frontend.DefaultConfig()
	config.Listen, config.HTTP, config.Store.Bucket = "127.0.0.1:0", "127.0.0.1:0", new(bucket.Memory)
	config.Logger = slog.New(slog.NewTextHandler(s.log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	for _, apply := range options {
		apply(&config)
	}
	s.Frontend = must(frontend.Start(t.Context(), config))
	t.Cleanup(s.stop)
	return s
}

func (s *server) stop() {
	if err := s.Stop(context.Background()); err != nil {
		s.t.Errorf("stop: %v", err)
	}
}

func (s *server) dial() *conn { return dial(s.t, s.Addr()) }

func (s *server) awaitLog(text string) {
	s.t.Helper()
	testenv.Eventually(s.t, "a log line with "+text, func() bool { return strings.Contains(s.log.String(), text) })
}

// metric returns the value of one series of /metrics, or -1.
func (s *server) metric(series string) float64 {
	_, page := s.http("GET /metrics", "Authorization: Bearer reader-secret")
	_, rest, _ := strings.Cut(page, "\n"+series+" ")
	line, _, _ := strings.Cut(rest, "\n")
	if value, err := strconv.ParseFloat(line, 64); err == nil {
		return value
	}
	return -1
}

func (s *server) awaitMetric(series string, want float64) {
	s.t.Helper()
	testenv.Eventually(s.t, series+" to settle", func() bool { return s.metric(series) == want })
}

// A reply is what a test needs of an HTTP response, besides its body.
type reply struct {
	status int
	http.Header
}

// http sends a request such as "GET /v1/stats", with headers such as "Origin: null".
func (s *server) http(line string, headers ...string) (reply, string) {
	return fetch(s.t, &http.Transport{DisableKeepAlives: true}, s.URL(), line, headers...)
}

func fetch(t testing.TB, transport http.RoundTripper, root, line string, headers ...string) (reply, string) {
	method, path, _ := strings.Cut(line, " ")
	request := must(http.NewRequestWithContext(t.Context(), method, root+path, nil))
	for _, header := range headers {
		name, value, _ := strings.Cut(header, ": ")
		request.Header.Set(name, value)
	}
	request.Host = request.Header.Get("Host")
	response, err := transport.RoundTrip(request)
	if err != nil {
		t.Fatalf("%s: %v", line, err)
	}
	defer response.Body.Close()
	var body []byte
	if response.Header.Get("Content-Type") != "text/event-stream" {
		body = must(io.ReadAll(response.Body))
	}
	return reply{response.StatusCode, response.Header}, string(body)
}

type syncBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *syncBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *syncBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A gate holds back chosen bucket calls while it is shut.
type gate struct {
	bucket.Bucket
	mu      sync.Mutex
	prefix  string
	opened  chan struct{} // nil while open
	waiting int
}

func newGate(b bucket.Bucket) *gate {
	g := new(gate)
	g.Bucket = buckettest.Intercept(b, func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
		g.mu.Lock()
		opened := g.opened
		held := opened != nil && strings.HasPrefix(call.Key, g.prefix)
		if held {
			g.waiting++
		}
		g.mu.Unlock()
		if held {
			select {
			case <-opened:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		return send(ctx)
	})
	return g
}

func (g *gate) shut(prefix string) (open func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	opened := make(chan struct{})
	g.prefix, g.opened, g.waiting = prefix, opened, 0
	return sync.OnceFunc(func() { close(opened) })
}

func (g *gate) awaitCalls(t testing.TB, count int) {
	testenv.Eventually(t, "calls to reach the bucket", func() bool {
		g.mu.Lock()
		defer g.mu.Unlock()
		return g.waiting >= count
	})
}

// A conn speaks the protocol frame by frame, as a client in any language might.
type conn struct {
	net.Conn
	t      testing.TB
	reader *bufio.Reader
	lastID uint64
}

type frame struct {
	wire.Header
	body []byte
}

func dial(t testing.TB, addr string) *conn { return speak(t, must(net.Dial("tcp", addr))) }

func speak(t testing.TB, socket net.Conn) *conn {
	t.Cleanup(func() { socket.Close() })
	_ = socket.SetDeadline(time.Now().Add(testenv.Patience))
	return &conn{Conn: socket, t: t, reader: bufio.NewReaderSize(socket, 64)}
}

func (c *conn) encode(kind wire.Type, flags wire.Flags, body wire.Message) []byte {
	c.lastID++
	return wire.AppendFrame(nil, wire.Header{Type: kind, Flags: flags, ID: c.lastID}, body)
}

func (c *conn) write(frames ...[]byte) { must(c.Write(bytes.Join(frames, nil))) }

func (c *conn) send(kind wire.Type, flags wire.Flags, body wire.Message) uint64 {
	c.write(c.encode(kind, flags, body))
	return c.lastID
}

func (c *conn) next() frame {
	c.t.Helper()
	header, err := wire.ReadHeader(c.reader)
	if err != nil {
		c.t.Fatalf("no reply: %v", err)
	}
	return frame{header, must(wire.CheckCRC(header, must(wire.ReadBody(c.reader, header, nil))))}
}

func (c *conn) call(kind wire.Type, flags wire.Flags, body wire.Message) frame {
	c.t.Helper()
	id := c.send(kind, flags, body)
	f := c.next()
	if f.ID != id {
		c.t.Fatalf("request %d was answered by a %v for %d", id, f.Type, f.ID)
	}
	return f
}

// awaitClose fails if anything more arrives.
func (c *conn) awaitClose() {
	c.t.Helper()
	if rest, err := io.ReadAll(c.reader); len(rest) > 0 || errors.Is(err, os.ErrDeadlineExceeded) {
		c.t.Fatalf("expected the end of the connection; got %d bytes and %v", len(rest), err)
	}
}

// refusal returns the frame's error, whose status is 0 if it is none.
func (f frame) refusal() (refusal wire.Error) {
	if f.Type == wire.TypeError {
		_ = refusal.Decode(f.body)
	}
	return refusal
}

func (c *conn) wantStatus(f frame, status uint32) {
	c.t.Helper()
	if got := f.refusal(); got.Status != status {
		c.t.Fatalf("request %d got %v with status %d (%s), want %d", f.ID, f.Type, got.Status, got.Message, status)
	}
}

// as decodes a frame that must be of the given type.
func as[M any, P interface {
	*M
	Decode([]byte) error
}](c *conn, kind wire.Type, f frame, m M) M {
	c.t.Helper()
	if f.Type != kind {
		c.t.Fatalf("got %v %s, want %v", f.Type, f.refusal().Message, kind)
	}
	if err := P(&m).Decode(f.body); err != nil {
		c.t.Fatal(err)
	}
	return m
}

func (c *conn) signIn(token string) *conn {
	c.t.Helper()
	c.wantStatus(c.call(wire.TypeHello, 0, wire.Hello{Version: 1, Tag: "app;token=" + token}), 0)
	return c
}

func (c *conn) create() uint64 {
	c.t.Helper()
	return as(c, wire.TypeCreate, c.call(wire.TypeCreate, 0, wire.ID(0)), wire.Head{}).Context
}

func (c *conn) head(id uint64) wire.Head {
	c.t.Helper()
	return as(c, wire.TypeGetHead, c.call(wire.TypeGetHead, 0, wire.ID(id)), wire.Head{})
}

func content(payload []byte) wire.NewTurn {
	return wire.NewTurn{Content: wire.Content{
		Type: "test.Turn", TypeVersion: 1, Encoding: 1, Size: uint32(len(payload)), Hash: wire.Hash(cas.Sum(payload)), Payload: payload,
	}}
}

func turn(id uint64, payload []byte) wire.AppendTurn {
	return wire.AppendTurn{Context: id, NewTurn: content(payload)}
}

func (c *conn) append(m wire.AppendTurn) wire.Appended {
	c.t.Helper()
	return as(c, wire.TypeAppendTurn, c.call(wire.TypeAppendTurn, m.Flags(), m), wire.Appended{})
}

// fill appends count turns whose payloads are payload(depth).
func (c *conn) fill(id uint64, count int, payload func(depth int) []byte) {
	c.t.Helper()
	batch, size := wire.Batch{Context: id}, 0
	for depth := range count {
		batch.Turns = append(batch.Turns, content(payload(depth)))
		if size += len(payload(depth)); len(batch.Turns) == wire.MaxBatchTurns || size > 4*mib || depth == count-1 {
			c.wantStatus(c.call(wire.TypeBatch, 0, batch), 0)
			batch.Turns, size = nil, 0
		}
	}
}

// turns returns the turns of a reply, and the number of its frames.
func (c *conn) turns(kind wire.Type, flags wire.Flags, body wire.Message, payloads bool) (all []wire.Turn, frames int) {
	c.t.Helper()
	for f := c.call(kind, flags, body); ; f = c.next() {
		layout := wire.LayoutOf(f.Flags, payloads)
		all = append(all, as(c, kind, f, wire.Turns{Layout: layout}).Turns...)
		if frames++; f.Flags.Has(wire.FlagCRC) != flags.Has(wire.FlagCRC) {
			c.t.Fatalf("a request with flags %#x got a reply with %#x", flags, f.Flags)
		}
		if !f.Flags.Has(wire.FlagMore) {
			return all, frames
		}
	}
}

func numbered(n int) []byte { return []byte(strconv.Itoa(n)) }

// noise returns bytes that do not compress.
func noise(seed, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(data)
	return data
}
