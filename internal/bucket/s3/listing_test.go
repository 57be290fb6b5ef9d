package s3

import (
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
)

// pagesOfASecond is a service with one key, which it lists on page 60. All pages
// before that are empty, as when S3 reads through delete markers.
func pagesOfASecond(next func(page int) int) sender {
	return func(r *http.Request) (*http.Response, error) {
		select {
		case <-time.After(time.Second):
		case <-r.Context().Done():
			return nil, r.Context().Err()
		}
		content := "<Contents><Key>log/1</Key></Contents>"
		if page, _ := strconv.Atoi(r.URL.Query().Get("continuation-token")); page < 60 {
			content = fmt.Sprintf("<IsTruncated>true</IsTruncated><NextContinuationToken>%d</NextContinuationToken>", next(page))
		}
		reply := httptest.NewRecorder()
		if r.URL.Query().Has("location") {
			_, _ = reply.WriteString("<LocationConstraint/>")
		} else {
			_, _ = reply.WriteString("<ListBucketResult>" + content + "</ListBucketResult>")
		}
		return reply.Result(), nil
	}
}

func TestEmptyPagesAreProgress(t *testing.T) {
	eachSDK(t, func(t *testing.T, open opener) {
		synctest.Test(t, func(t *testing.T) {
			b := bucket.WithRetries(open(t, pagesOfASecond(func(page int) int { return page + 1 })))
			if objects, err := buckettest.Collect(t.Context(), b, "log/"); err != nil || len(objects) != 1 {
				t.Errorf("got %v, %v; want the key on the last page", objects, err)
			}
		})
	})
}

func TestTheSamePageOverAndOverIsAHang(t *testing.T) {
	eachSDK(t, func(t *testing.T, open opener) {
		synctest.Test(t, func(t *testing.T) {
			b := bucket.WithRetries(open(t, pagesOfASecond(func(int) int { return 1 })))
			if _, err := buckettest.Collect(t.Context(), b, "log/"); !errors.Is(err, bucket.ErrHung) {
				t.Errorf("got %v; want %v", err, bucket.ErrHung)
			}
		})
	})
}
