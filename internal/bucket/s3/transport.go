package s3

import (
	"bytes"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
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

// A sender carries an SDK's requests, and does for them what neither SDK can be told to.
type sender func(*http.Request) (*http.Response, error)

// RoundTrip implements [http.RoundTripper], for MinIO's SDK.
func (send sender) RoundTrip(r *http.Request) (*http.Response, error) {
	r, err := inOneWrite(r)
	if err != nil {
		return nil, err
	}
	response, err := send(r)
	// S3 sends empty pages while it reads through delete markers, and MinIO's SDK hides them.
	if err == nil && strings.Contains(r.URL.RawQuery, "list-type=") {
		bucket.PageArrived(r.Context(), r.URL.RawQuery)
	}
	return response, err
}

// Do is RoundTrip, for the AWS SDK.
func (send sender) Do(r *http.Request) (*http.Response, error) { return send.RoundTrip(r) }

// inOneWrite makes a small request's headers and body leave together.
//
// MinIO locks a key as soon as it has the headers of a conditional put. If a
// sequencer froze between two writes, its successor could not seal that slot
// until MinIO gave up on the body.
func inOneWrite(r *http.Request) (*http.Request, error) {
	if r.ContentLength <= 0 || r.ContentLength > maxWholeBody {
		return r, nil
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
	return &whole, nil
}
