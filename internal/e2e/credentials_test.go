package e2e

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/internal/testenv"
)

func TestAbsentCredentialsEndACommandBeforeAnyRequest(t *testing.T) {
	t.Parallel()
	// It stands for both the bucket and the metadata service, which testenv has turned off.
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		t.Errorf("got a request: %s %s", r.Method, r.URL)
		w.WriteHeader(http.StatusForbidden)
	}))
	defer service.Close()
	s3 := testenv.S3{Endpoint: service.URL, Bucket: "any"}

	for url, want := range map[string]string{s3.AWSURL(): "found no AWS credentials", s3.URL(): "found no credentials for MinIO"} {
		for _, id := range []string{"", testenv.AccessKey} { // half a pair is none
			env := append(s3.Env(), "AWS_EC2_METADATA_SERVICE_ENDPOINT="+service.URL, "AWS_ACCESS_KEY_ID="+id, "AWS_SECRET_ACCESS_KEY=")
			for _, process := range []*testenv.Process{
				testenv.Launch(t, env, "--bucket", url).Process,
				testenv.Start(t, env, testenv.Binary(t), "verify", "--bucket", url),
			} {
				err := process.Wait()
				if logs := process.Logs(); err == nil || !strings.Contains(logs, want) || !strings.Contains(logs, "AWS_SECRET_ACCESS_KEY") {
					t.Errorf("%s: it ended with %v and said %q; want %q and the variables to set", url, err, logs, want)
				}
			}
		}
	}
}
