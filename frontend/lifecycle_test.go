package frontend_test

import (
	"context"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/frontend"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/testenv"
	"github.com/cxstore/cxstore/internal/wire"
)

func (s *server) stopInBackground() (wait func()) {
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		s.stop()
	}()
	return func() { <-stopped }
}

func TestStopAnswersWhatIsInFlight(t *testing.T) {
	slow := newGate(new(bucket.Memory))
	s := start(t, on(slow))
	idle, busy, halfway := s.dial(), s.dial(), s.dial()
	id := busy.create()
	open := slow.shut("blobs/")
	defer open()
	const count = 20
	busy.send(wire.TypeAppendTurn, 0, turn(id, noise(0, mib/2)))
	slow.awaitCalls(t, 1)
	for i := range count - 1 {
		busy.send(wire.TypeAppendTurn, 0, turn(id, numbered(i)))
	}
	begun := halfway.encode(wire.TypeAppendTurn, 0, turn(id, noise(1, 5000)))
	halfway.write(halfway.encode(wire.TypePing, 0, wire.Raw(nil)), begun[:100])
	halfway.next()
	events := s.dialHTTP()
	events.write([]byte("GET /v1/events HTTP/1.1\r\nHost: localhost\r\n\r\n"))
	must(events.reader.Peek(1))

	wait := s.stopInBackground()
	idle.awaitClose()
	open()
	for range count {
		busy.wantStatus(busy.next(), 0)
	}
	busy.awaitClose()
	halfway.write(begun[100:])
	halfway.wantStatus(halfway.next(), 0)
	halfway.awaitClose()
	wait()
	if head := start(t, on(slow)).dial().head(id); head.Depth != count {
		t.Errorf("the next frontend has depth %d, want %d", head.Depth, count)
	}
}

func TestStopEndsAClientThatNeverPauses(t *testing.T) {
	s := start(t)
	c := s.dial()
	id := c.create()
	request := c.encode(wire.TypeAppendTurn, 0, turn(id, []byte("again")))
	go func() {
		for err := error(nil); err == nil; {
			_, err = c.Write(request)
		}
	}()
	c.wantStatus(c.next(), 0)
	wait := s.stopInBackground()
	for _, err := c.reader.Peek(1); err == nil; _, err = c.reader.Peek(1) {
		c.wantStatus(c.next(), 0)
	}
	wait()
	if strings.Contains(s.log.String(), "--drain-timeout") {
		t.Error("the connection had to be cut")
	}
}

func TestStopCutsAClientThatNeverFinishes(t *testing.T) {
	s := start(t, func(c *frontend.Config) { c.DrainTimeout = 200 * time.Millisecond })
	c := s.dial()
	c.write(c.encode(wire.TypePing, 0, wire.Raw(nil)), []byte{8})
	c.next()
	s.stop()
	c.awaitClose()
	s.awaitLog("--drain-timeout")
}

func TestDrainDelayHandsOverAndGoesOnServing(t *testing.T) {
	b := new(bucket.Memory)
	old := start(t, on(b), func(c *frontend.Config) { c.DrainDelay = time.Hour })
	next := start(t, on(b))
	ctx, cancel := context.WithCancel(t.Context())
	stopped := make(chan error, 1)
	go func() { stopped <- old.Stop(ctx) }()

	next.awaitMetric(`cxstore_role{role="sequencer"}`, 1)
	old.dial().create()
	ready, _ := old.http("GET /readyz")
	if alive, _ := old.http("GET /healthz"); ready.status != http.StatusServiceUnavailable || alive.status != http.StatusOK {
		t.Errorf("/readyz is %d and /healthz %d", ready.status, alive.status)
	}
	cancel()
	if err := <-stopped; err != nil {
		t.Error(err)
	}
}

func TestBucketOutageGives503AndKeepsHealth(t *testing.T) {
	t.Parallel()
	down := newGate(new(bucket.Memory))
	s := start(t, on(down))
	c := s.dial()
	id := c.create()
	open := down.shut("")
	defer open()
	got := c.call(wire.TypeAppendTurn, 0, turn(id, nil)).refusal()
	if _, says := got.Details[wire.DetailOutcomeUnknown].(bool); got.Status != 503 || !says {
		t.Errorf("got %+v", got)
	}
	if alive, _ := s.http("GET /healthz"); alive.status != http.StatusOK {
		t.Errorf("/healthz is %d", alive.status)
	}
	open()
	testenv.Eventually(t, "writes to work again", func() bool { return c.call(wire.TypeAppendTurn, 0, turn(id, nil)).Type != wire.TypeError })
}

func TestHealthFailsUntilTheStoreHasOpened(t *testing.T) {
	slow, addr := newGate(new(bucket.Memory)), testenv.FreeAddr(t)
	open := slow.shut("")
	defer open()
	config := frontend.DefaultConfig()
	config.Listen, config.HTTP, config.Store.Bucket = "127.0.0.1:0", addr, slow
	started := make(chan *frontend.Frontend)
	go func() { started <- must(frontend.Start(context.Background(), config)) }()
	wantHealth := func(want int) {
		t.Helper()
		for _, path := range []string{"/healthz", "/health"} {
			if got := dial(t, addr).get(path); got != want {
				t.Errorf("%s is %d, want %d", path, got, want)
			}
		}
	}

	slow.awaitCalls(t, 1)
	wantHealth(http.StatusServiceUnavailable)
	open()
	s := &server{Frontend: <-started, t: t}
	defer s.stop()
	wantHealth(http.StatusOK)
}

func TestWrongSettingsLeaveTheBucketUntouched(t *testing.T) {
	taken := must(net.Listen("tcp", "127.0.0.1:0"))
	defer taken.Close()
	for want, wrong := range map[string]option{
		"--listen 0.0.0.0:0 would let": func(c *frontend.Config) { c.Listen = "0.0.0.0:0" },
		"--http :0 would let":          func(c *frontend.Config) { c.HTTP = ":0" },
		"give --http another":          func(c *frontend.Config) { c.HTTP = taken.Addr().String() },
		"--no-auth contradicts":        func(c *frontend.Config) { c.NoAuth, c.TokenList = true, "read x" },
		"line 2":                       func(c *frontend.Config) { c.TokenList = "read x\nowner y" },
		"both --tls-cert and":          func(c *frontend.Config) { c.TLSClientCA = "ca.pem" },
		"--allow-origin takes":         func(c *frontend.Config) { c.AllowOrigins = []string{"*"} },
		"--max-in-flight must be":      func(c *frontend.Config) { c.MaxInFlight = 0 },
	} {
		config, b := frontend.DefaultConfig(), new(bucket.Memory)
		config.Listen, config.HTTP, config.Store.Bucket = "127.0.0.1:0", "127.0.0.1:0", b
		wrong(&config)
		if _, err := frontend.Start(t.Context(), config); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
		for _, object := range must(buckettest.Collect(t.Context(), b, "")) {
			t.Errorf("%s: the bucket has %s", want, object.Key)
		}
	}
}

func TestMetricsCountWhatHappened(t *testing.T) {
	s := start(t)
	c := s.dial()
	id := c.create()
	c.append(turn(id, []byte("payload")))
	c.turns(wire.TypeGetLast, 0, wire.GetLast{Context: id, Limit: 1, Payloads: true}, true)
	c.call(wire.TypeGetLast, 0, wire.GetLast{Context: 99})
	s.http("GET /v1/contexts/99")
	for series, want := range map[string]float64{
		`cxstore_requests_total{name="GET_LAST",port="binary"}`:                    2,
		`cxstore_request_failures_total{name="GET_LAST",port="binary"}`:            1,
		`cxstore_request_duration_seconds_count{name="APPEND_TURN",port="binary"}`: 1,
		`cxstore_request_failures_total{name="GET /v1/contexts/{id}",port="http"}`: 1,
		`cxstore_errors_total{port="binary",status="404"}`:                         1,
		`cxstore_errors_total{port="binary",status="500"}`:                         0,
		`cxstore_segment_writes_bucket{le="1"}`:                                    2,
		`cxstore_role{role="sequencer"}`:                                           1,
		`cxstore_format`:                                                           2,
		`cxstore_epoch`:                                                            1,
		`cxstore_lag_segments`:                                                     0,
	} {
		if got := s.metric(series); got != want {
			t.Errorf("%s is %v, want %v", series, got, want)
		}
	}
	for _, series := range []string{`cxstore_bucket_requests_total{op="create"}`, "cxstore_checkpoint_age_seconds"} {
		if got := s.metric(series); got <= 0 {
			t.Errorf("%s is %v", series, got)
		}
	}
	if got, _ := s.http("GET /debug/pprof/"); got.status != http.StatusNotFound {
		t.Errorf("profiles answer %d unasked", got.status)
	}
}
