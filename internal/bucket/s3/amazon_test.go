package s3

import (
	"bytes"
	"context"
	"crypto/rand"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/aws/aws-sdk-go-v2/aws"
	"github.com/aws/aws-sdk-go-v2/config"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/testenv"
)

const amazonDomain = "s3.us-east-1.amazonaws.com"

// An amazon is MinIO in the place of Amazon S3. With no endpoint set, the SDK
// sends what Amazon would get, and MinIO checks its signatures and checksums.
// Every connection goes to loopback, and no name is looked up.
type amazon struct {
	bucket string
	client *http.Client
	spoil  atomic.Bool // flips a bit in the next put
}

func newAmazon(t *testing.T) *amazon {
	t.Setenv("MINIO_DOMAIN", amazonDomain)
	service := testenv.MinIO(t)
	a := &amazon{bucket: service.Bucket}
	forward := forwarder(t, service)
	front := httptest.NewTLSServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if err != nil {
			return
		}
		a.checkForm(t, r, body)
		if r.Method == http.MethodPut && a.spoil.Swap(false) {
			body[len(body)/2] ^= 1
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		forward.ServeHTTP(w, r)
	}))
	t.Cleanup(front.Close)

	a.client = front.Client()
	transport := a.client.Transport.(*http.Transport)
	tune(transport)
	transport.TLSClientConfig.ServerName = "127.0.0.1"
	transport.DialContext = func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, front.Listener.Addr().String())
	}
	t.Setenv("AWS_ENDPOINT_URL", "") // which puts it back afterwards
	_ = os.Unsetenv("AWS_ENDPOINT_URL")
	return a
}

func (a *amazon) checkForm(t *testing.T, r *http.Request, body []byte) {
	if r.Host != a.bucket+"."+amazonDomain || strings.Contains(r.URL.Path, a.bucket) {
		t.Errorf("%s%s does not name the bucket in its host", r.Host, r.URL)
	}
	// An empty put has its checksum in a header, and a part has Content-MD5.
	if r.Method != http.MethodPut || len(body) == 0 || len(body) > maxChunk || r.URL.Query().Has("partNumber") {
		return
	}
	trailer := r.Header.Get("X-Amz-Trailer")
	if r.Header.Get("Content-Encoding") != "aws-chunked" || trailer == "" || !bytes.Contains(body, []byte("\r\n0\r\n"+trailer+":")) {
		t.Errorf("the put of %s is not aws-chunked with a checksum trailer: %v", r.URL, r.Header)
	}
}

func (a *amazon) open(t *testing.T) *Bucket {
	b := throughAWS(t, a.bucket, config.WithHTTPClient(a.client))
	b.prefix = asPrefix(rand.Text())
	return b
}

// maxChunk is a limit of MinIO's. The SDK sends a whole put as one chunk.
const maxChunk = 16 << 20

// withinChunkLimit sends what MinIO cannot take in a chunk by another way.
type withinChunkLimit struct {
	bucket.Bucket
	unchunked bucket.Bucket
}

func (w withinChunkLimit) Create(ctx context.Context, key string, data []byte) (bucket.Version, error) {
	if len(data) > maxChunk {
		return w.unchunked.Create(ctx, key, data)
	}
	return w.Bucket.Create(ctx, key, data)
}

// forwarder passes requests on with the Host header, which their signature covers.
func forwarder(t *testing.T, to testenv.S3) http.Handler {
	target, err := url.Parse(to.Endpoint)
	if err != nil {
		t.Fatal(err)
	}
	proxy := httputil.NewSingleHostReverseProxy(target)
	proxy.Transport = &http.Transport{DisableCompression: true}
	return proxy
}

func TestRequestsInTheFormThatAmazonGets(t *testing.T) {
	a := newAmazon(t)
	buckettest.Contract(t, func(t *testing.T) bucket.Bucket {
		b := a.open(t)
		unchunked := throughAWS(t, a.bucket, config.WithHTTPClient(a.client), config.WithRequestChecksumCalculation(aws.RequestChecksumCalculationWhenRequired))
		unchunked.prefix = b.prefix
		return bucket.WithRetries(withinChunkLimit{b, unchunked})
	})

	t.Run("uploads", func(t *testing.T) { testUploads(t, a.open(t)) })

	t.Run("a put that is damaged on its way is repeated", func(t *testing.T) {
		b, data := bucket.WithRetries(a.open(t)), buckettest.Noise(10<<10)
		a.spoil.Store(true)
		if _, err := b.Create(t.Context(), "key", data); err != nil {
			t.Fatal(err)
		}
		wantContent(t, b, "key", data)
	})
}
