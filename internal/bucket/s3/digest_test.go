package s3

import (
	"bytes"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/minio/minio-go/v7"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/testenv"
)

func TestWritesToABucketWithObjectLock(t *testing.T) {
	service := testenv.MinIO(t)
	admin := service.Client(t)
	if err := admin.MakeBucket(t.Context(), "locked", minio.MakeBucketOptions{ObjectLocking: true}); err != nil {
		t.Fatal(err)
	}
	if err := admin.SetObjectLockConfig(t.Context(), "locked", new(minio.Governance), new(uint(1)), new(minio.Days)); err != nil {
		t.Fatal(err)
	}
	// MinIO verifies a digest, but unlike Amazon S3 does not insist on one.
	forward := forwarder(t, service)
	front := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPut && r.Header.Get("Content-MD5") == "" {
			testenv.S3Error(http.StatusBadRequest, "InvalidRequest")(w)
			return
		}
		forward.ServeHTTP(w, r)
	}))
	defer front.Close()
	t.Setenv("AWS_ENDPOINT_URL", front.URL)

	viaMinIO, err := OpenMinIO(strings.TrimPrefix(front.URL, "http://"), false, "locked", "minio")
	if err != nil {
		t.Fatal(err)
	}
	for name, b := range map[string]*Bucket{"aws": throughAWS(t, "locked"), "minio": viaMinIO} {
		t.Run(name, func(t *testing.T) {
			testUploads(t, b)
			_, until, err := admin.GetObjectRetention(t.Context(), "locked", b.prefix+"archive", "")
			if err != nil || until.Before(time.Now()) {
				t.Errorf("the archive is locked until %v, %v", until, err)
			}
			if err := bucket.Check(t.Context(), bucket.WithRetries(b)); err != nil {
				t.Error(err)
			}
		})
	}
}

// testUploads stores an archive in parts, and in one put.
func testUploads(t *testing.T, b *Bucket) {
	for _, size := range []int{9 << 20, 0, 100} {
		data := buckettest.Noise(size)
		if err := b.Upload(t.Context(), "archive", bytes.NewReader(data)); err != nil {
			t.Fatalf("%d bytes: %v", size, err)
		}
		wantContent(t, b, "archive", data)
	}
}

func wantContent(t *testing.T, b bucket.Bucket, key string, want []byte) {
	t.Helper()
	if got, _, err := b.Get(t.Context(), key); err != nil || !bytes.Equal(got, want) {
		t.Errorf("Get(%s) gives %d bytes, %v; want the %d that were stored", key, len(got), err, len(want))
	}
}
