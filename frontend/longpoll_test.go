package frontend_test

import (
	"fmt"
	"net/http"
	"path/filepath"
	"testing"
	"time"

	"github.com/cxstore/cxstore/frontend"
	"github.com/cxstore/cxstore/internal/bucket"
)

const longPolls = "cxstore_long_polls"

// A poll is a request that the server is holding.
type poll struct {
	*conn
	timeUp time.Time
}

func (s *server) poll(id, after uint64) poll {
	s.t.Helper()
	p := poll{s.dialHTTP(), time.Now().Add(time.Minute)}
	p.write(fmt.Appendf(nil, "GET /v1/contexts/%d/turns?after_turn_id=%d&wait=60 HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer poller-secret\r\n\r\n", id, after))
	s.awaitMetric(longPolls, 1)
	return p
}

func (p poll) wantAnswer(status int) {
	p.t.Helper()
	if got := p.status(); got != status {
		p.t.Errorf("the status is %d, want %d", got, status)
	}
	p.wantWoken()
}

func (p poll) wantWoken() {
	p.t.Helper()
	if time.Now().After(p.timeUp) {
		p.t.Error("the poll ended only because its time was up")
	}
}

func TestALongPollHoldsNoMemoryAndEndsWithItsClient(t *testing.T) {
	s := start(t)
	c := s.poll(s.dial().create(), 0)
	s.awaitMetric("cxstore_buffered_bytes", 0)
	c.Close()
	s.awaitMetric(longPolls, 0)
	c.wantWoken()
}

func TestALongPollsWaitIsNoLatency(t *testing.T) {
	s := start(t)
	writer := s.dial()
	id := writer.create()
	c := s.poll(id, 0)
	time.Sleep(100 * time.Millisecond)
	woken := time.Now()
	writer.append(turn(id, numbered(0)))
	c.wantAnswer(http.StatusOK)
	const series = `{name="GET /v1/contexts/{id}/turns",port="http"}`
	s.awaitMetric("cxstore_requests_total"+series, 1)
	if took, most := s.metric("cxstore_request_duration_seconds_sum"+series), time.Since(woken); took < 0 || took > most.Seconds() {
		t.Errorf("the poll counts as %v s, and was woken %v ago", took, most)
	}
}

func TestALongPollIsWokenOnAFollowerAndAfterATakeover(t *testing.T) {
	b := new(bucket.Memory)
	sequencer, other, follower := start(t, on(b)), start(t, on(b)), start(t, on(b))
	writer := other.dial()
	id := writer.create()
	for after, between := range []func(){func() {}, sequencer.stop} {
		c := follower.poll(id, uint64(after))
		between()
		writer.append(turn(id, numbered(after)))
		c.wantAnswer(http.StatusOK)
	}
}

func TestStopAnswersALongPoll(t *testing.T) {
	s := start(t)
	c := s.poll(s.dial().create(), 0)
	s.stop() // which would cut the poll at the end of the drain
	c.wantAnswer(http.StatusOK)
}

func TestAWithdrawnTokenEndsALongPoll(t *testing.T) {
	file := filepath.Join(t.TempDir(), "tokens")
	save(t, file, "write poller-secret\nread reader-secret\n")
	s := start(t, func(c *frontend.Config) { c.TokenFile = file })
	c := s.poll(s.dial().signIn("poller-secret").create(), 0)
	save(t, file, "read reader-secret\n")
	s.Reload()
	c.wantAnswer(http.StatusUnauthorized)
}
