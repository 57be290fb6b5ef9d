package driver

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"testing"
	"testing/iotest"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/testenv"
)

func TestStreamsSurviveAFaultyLink(t *testing.T) {
	proxy := testenv.MinIO(t).Proxy(t)
	requests := 0
	proxy.SetRule(func(r testenv.Request) testenv.Treatment {
		if requests++; requests%3 == 0 {
			return testenv.Treatment{Fault: map[string]testenv.Fault{
				http.MethodGet: testenv.Truncate, http.MethodPut: testenv.Lie, http.MethodPost: testenv.Fail,
			}[r.Method]}
		}
		return testenv.Treatment{}
	})
	eachSDK(t, func(t *testing.T, url sdk) {
		object := url(t, proxy.S3) + "/backups/archive"
		for _, size := range []int{0, 100, pieceSize, 2*pieceSize + 1} {
			data := buckettest.Noise(size)
			if err := Upload(t.Context(), object, bytes.NewReader(data)); err != nil {
				t.Fatal(err)
			}
			stream, err := Download(t.Context(), object)
			if err != nil {
				t.Fatal(err)
			}
			got, err := io.ReadAll(stream)
			if err := errors.Join(err, stream.Close()); err != nil || !bytes.Equal(got, data) {
				t.Errorf("uploaded %d bytes; downloaded %d, %v", size, len(got), err)
			}
		}
	})
}

func TestAFailedUploadLeavesNothing(t *testing.T) {
	service := testenv.MinIO(t)
	eachSDK(t, func(t *testing.T, url sdk) {
		object := url(t, service) + "/archive"
		for _, size := range []int{100, pieceSize + 100} {
			source := io.MultiReader(bytes.NewReader(make([]byte, size)), iotest.ErrReader(io.ErrUnexpectedEOF))
			if err := Upload(t.Context(), object, source); !errors.Is(err, io.ErrUnexpectedEOF) {
				t.Errorf("Upload gives %v; want the source's error", err)
			}
			if _, err := Download(t.Context(), object); !errors.Is(err, bucket.ErrNotFound) {
				t.Errorf("Download gives %v; want %v", err, bucket.ErrNotFound)
			}
		}
		for upload := range service.Client(t).ListIncompleteUploads(t.Context(), service.Bucket, "archive", true) {
			t.Errorf("parts are left: %+v", upload)
		}
		wantMessage(t, Upload(t.Context(), url(t, service)+"/backups/", bytes.NewReader(nil)), "names no object")
	})
}
