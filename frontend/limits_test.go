package frontend_test

import (
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/frontend"
	"github.com/cxstore/cxstore/frontend/internal/listener"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
)

func (s *server) dialHTTP() *conn { return dial(s.t, strings.TrimPrefix(s.URL(), "http://")) }

// from sends the PROXY header of a client at 192.0.2.host.
func (c *conn) from(host byte) *conn {
	c.write([]byte(listener.ProxySignature), []byte{0x21, 0x11, 0, 12, 192, 0, 2, host, 127, 0, 0, 1, 0, 99, 0, 1})
	return c
}

func (c *conn) ping() frame { return c.call(wire.TypePing, 0, wire.Raw(nil)) }

// status reads an HTTP reply.
func (c *conn) status() int {
	c.t.Helper()
	response, err := http.ReadResponse(c.reader, nil)
	if err != nil {
		c.t.Fatal(err)
	}
	defer response.Body.Close()
	return response.StatusCode
}

func (c *conn) get(path string) int {
	c.t.Helper()
	c.write([]byte("GET " + path + " HTTP/1.1\r\nHost: localhost\r\n\r\n"))
	return c.status()
}

func TestConnectionsAreBoundedInAllAndByAddress(t *testing.T) {
	s := start(t, func(c *frontend.Config) { c.ProxyProtocol, c.MaxConnections = true, 4 })
	var open []*conn
	for i, test := range []struct {
		host   byte
		status uint32
	}{{1, 0}, {1, 0}, {1, 503}, {2, 0}, {3, 0}, {4, 503}} {
		c := s.dial().from(test.host)
		if got := c.ping().refusal(); got.Status != test.status {
			t.Fatalf("connection %d: %+v", i, got)
		}
		open = append(open, c)
	}
	s.awaitLog("client=192.0.2.1:99")
	open[0].Close()
	s.awaitMetric(`cxstore_connections{port="binary"}`, 3)
	again := s.dial().from(1)
	again.wantStatus(again.ping(), 0)

	again.Close()
	s.awaitMetric(`cxstore_connections{port="binary"}`, 3)
	direct := s.dial()
	direct.send(wire.TypePing, 0, wire.Raw(nil))
	direct.awaitClose()
	s.awaitLog("no PROXY protocol v2 header")
}

func TestHealthIsAnsweredAtTheConnectionLimit(t *testing.T) {
	s := start(t, func(c *frontend.Config) { c.ProxyProtocol, c.MaxConnections = true, 2 })
	got := [...]int{
		s.dialHTTP().from(1).get("/v1/stats"), s.dialHTTP().get("/v1/stats"),
		s.dialHTTP().from(2).get("/v1/stats"), s.dialHTTP().get("/healthz"),
	}
	if got != [...]int{200, 200, 503, 200} {
		t.Errorf("got %v", got)
	}
}

func TestRateIsSharedByAnAddressOnBothPorts(t *testing.T) {
	s := start(t, func(c *frontend.Config) { c.ProxyProtocol, c.MaxRate = true, 1 })
	c, web := s.dial().from(1), s.dialHTTP().from(1)
	testenv.Eventually(t, "a refusal", func() bool { return c.ping().refusal().Status == 0 && web.get("/v1/stats") == 503 })
	testenv.Eventually(t, "a refusal", func() bool { return c.ping().refusal().Details[wire.DetailOutcomeUnknown] == false })
	other := s.dial().from(2)
	other.wantStatus(other.ping(), 0)
}

func TestOnlyUnfinishedBusinessTimesOut(t *testing.T) {
	s := start(t, withTokens, func(c *frontend.Config) { c.FrameTimeout, c.ReplyTimeout = 2*time.Second, 2*time.Second })
	idle := s.dial().signIn("writer-secret")
	hash := idle.append(turn(idle.create(), make([]byte, mib))).Hash

	stranger, halfHeader, halfBody, deaf := s.dial(), s.dial().signIn("writer-secret"), s.dial().signIn("writer-secret"), s.dial().signIn("reader-secret")
	halfHeader.write([]byte{8, 0, 0})
	halfBody.write(wire.Header{Len: mib, Type: wire.TypePutBlob}.Encode(nil))
	for range 100 {
		deaf.send(wire.TypeGetBlob, 0, hash)
	}
	web := s.dialHTTP()
	web.write([]byte("POST /v1/contexts HTTP/1.1\r\nHost: any\r\nAuthorization: Bearer writer-secret\r\nContent-Length: 9\r\n\r\n{"))

	for _, c := range []*conn{stranger, halfHeader, halfBody} {
		c.awaitClose()
	}
	if status := web.status(); status < 400 {
		t.Errorf("half a body got %d", status)
	}
	for _, reason := range []string{"present a valid token", "finish a frame", "take its reply"} {
		s.awaitLog("did not " + reason)
	}
	idle.head(1)
	s.awaitMetric("cxstore_buffered_bytes", 0)
}

func TestMemoryFollowsTheBytesThatArrive(t *testing.T) {
	s := start(t, withTokens)
	announce := wire.Header{Len: 60 * mib, Type: wire.TypePutBlob}.Encode(nil)
	stranger := s.dial()
	stranger.write(announce, make([]byte, 8*mib))
	stranger.wantStatus(stranger.next(), 401)
	s.awaitMetric("cxstore_buffered_bytes", 0)
	long := s.dial()
	long.wantStatus(long.call(wire.TypeHello, 0, wire.Raw(make([]byte, 9<<10))), 413)

	s.dial().signIn("writer-secret").write(announce, make([]byte, mib))
	testenv.Eventually(t, "the bytes to be read", func() bool { return s.metric("cxstore_buffered_bytes") > mib })
	if held := s.metric("cxstore_buffered_bytes"); held > 2.2*mib {
		t.Errorf("1 MiB of a frame holds %.0f bytes", held)
	}
}

func TestStalledClientsAreEvictedOnBothPorts(t *testing.T) {
	s := start(t, func(c *frontend.Config) { c.MaxBuffered, c.FrameTimeout, c.ReplyTimeout = 16*mib, time.Hour, time.Hour })
	honest := s.dial()
	id := honest.create()
	hash := honest.append(turn(id, noise(0, 17*mib))).Hash
	honest.append(turn(id, nil))
	for name, stall := range map[string]func() *conn{
		"half a frame": func() *conn {
			c := s.dial()
			c.write(wire.Header{Len: 17 * mib, Type: wire.TypePutBlob}.Encode(nil), make([]byte, 16*mib))
			return c
		},
		"an untaken reply": func() *conn {
			c := s.dial()
			c.send(wire.TypeGetBlob, 0, hash)
			return c
		},
		"an untaken HTTP reply": func() *conn {
			c := s.dialHTTP()
			c.write([]byte("GET /v1/blobs/" + cas.Hash(hash).String() + " HTTP/1.1\r\nHost: localhost\r\n\r\n"))
			return c
		},
		"an untaken page of turns": func() *conn {
			c := s.dialHTTP()
			c.write([]byte("GET /v1/contexts/1/turns?view=raw&before_turn_id=2 HTTP/1.1\r\nHost: localhost\r\n\r\n"))
			return c
		},
		"half an HTTP body": func() *conn {
			c := s.dialHTTP()
			c.write([]byte("POST /v1/contexts/1/append HTTP/1.1\r\nHost: localhost\r\nContent-Length: 7000000\r\n\r\n"), make([]byte, 6*mib))
			return c
		},
	} {
		evictions := s.metric("cxstore_evictions_total")
		stalled := stall()
		testenv.Eventually(t, name+" to be evicted", func() bool {
			honest.append(turn(id, make([]byte, mib-1000)))
			return s.metric("cxstore_evictions_total") > evictions
		})
		if n, _ := io.Copy(io.Discard, stalled); n >= 17*mib {
			t.Errorf("%s: the evicted client got its whole reply", name)
		}
	}
}

// A load balancer may hold the PROXY header back until the client's first bytes.
func TestAProxiedClientMayBeSilentAtFirst(t *testing.T) {
	t.Parallel()
	s := start(t, func(c *frontend.Config) { c.ProxyProtocol, c.FrameTimeout = true, testenv.Patience })
	silent, silentHTTP, neverSpeaks := s.dial(), s.dialHTTP(), s.dial()
	s.awaitMetric(`cxstore_connections{port="binary"}`, 2)
	s.awaitMetric(`cxstore_connections{port="http"}`, 2)

	// When this one's time for a header is up, so would theirs be.
	halfway := s.dial()
	halfway.write([]byte(listener.ProxySignature))
	halfway.awaitClose()
	silent.wantStatus(silent.from(1).ping(), 0)
	if status := silentHTTP.from(1).get("/v1/stats"); status != http.StatusOK {
		t.Errorf("got %d", status)
	}

	s.stop()
	neverSpeaks.awaitClose()
	if strings.Contains(s.log.String(), "--drain-timeout") {
		t.Error("a silent connection held up the stop")
	}
}

func TestAProxiedStrangerMayNotBeSilentForever(t *testing.T) {
	s := start(t, withTokens, func(c *frontend.Config) { c.ProxyProtocol, c.FrameTimeout = true, time.Millisecond })
	s.dial().awaitClose()
	s.dialHTTP().awaitClose()
}
