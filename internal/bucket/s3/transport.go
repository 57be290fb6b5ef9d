package s3

import (
	"bytes"
	"io"
	"net/http"
	"time"
)

const (
	connBufferSize = 64 << 10
	// maxWholeBody leaves room in a connection's buffer for the headers.
	maxWholeBody = connBufferSize - 4<<10
)

// tune keeps enough connections open for a frontend's parallel reads and
// writes, since a new one costs a round trip, and TLS one more.
func tune(t *http.Transport) {
	t.MaxIdleConns, t.MaxIdleConnsPerHost = 256, 256
	t.IdleConnTimeout = time.Minute
	t.WriteBufferSize, t.ReadBufferSize = connBufferSize, connBufferSize
	t.DisableCompression = true
}

// A wholeSender sends a small request's headers and body in one write.
//
// MinIO locks a key as soon as it has the headers of a conditional put. If a
// sequencer froze between two writes, its successor could not seal that slot
// until MinIO gave up on the body.
type wholeSender func(*http.Request) (*http.Response, error)

// RoundTrip implements [http.RoundTripper], for MinIO's SDK.
func (send wholeSender) RoundTrip(r *http.Request) (*http.Response, error) {
	if r.ContentLength <= 0 || r.ContentLength > maxWholeBody {
		return send(r)
	}
	body := make([]byte, r.ContentLength)
	_, err := io.ReadFull(r.Body, body)
	_ = r.Body.Close()
	if err != nil {
		return nil, err
	}
	// net/http sends the headers ahead, unless it can tell that the body is in memory.
	whole := *r
	whole.Body = io.NopCloser(bytes.NewReader(body))
	return send(&whole)
}

// Do is RoundTrip, for the AWS SDK.
func (send wholeSender) Do(r *http.Request) (*http.Response, error) { return send.RoundTrip(r) }
