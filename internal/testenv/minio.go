package testenv

import (
	"crypto/rand"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
)

// An S3 is a bucket at an S3 service that accepts [AccessKey] and [SecretKey].
type S3 struct {
	Endpoint string // such as http://127.0.0.1:9000
	Bucket   string
}

// MinIO starts a MinIO server for the length of the test, and returns an empty
// bucket on it. It finds the program as [Need] does.
func MinIO(t testing.TB) S3 {
	t.Helper()
	program := Need(t, "minio")
	env := []string{
		"MINIO_ROOT_USER=" + AccessKey, "MINIO_ROOT_PASSWORD=" + SecretKey,
		"MINIO_UPDATE=off", "MINIO_BROWSER=off", "MINIO_CI_CD=on",
	}
	addr := FreeAddr(t)
	process := Start(t, env, program, "server", "--quiet", "--address", addr, "--certs-dir", t.TempDir(), t.TempDir())
	service := S3{Endpoint: "http://" + addr}
	process.Await("MinIO to be ready", func() bool { return answersOK(service.Endpoint + "/minio/health/cluster") })
	return service.NewBucket(t)
}

// OtherS3 returns an empty bucket at the service that CXSTORE_TEST_S3_ENDPOINT
// names, such as LocalStack. Without that variable the test is skipped.
func OtherS3(t testing.TB) S3 {
	t.Helper()
	endpoint := os.Getenv("CXSTORE_TEST_S3_ENDPOINT")
	if endpoint == "" {
		t.Skip("set CXSTORE_TEST_S3_ENDPOINT to run this against another S3 service")
	}
	return S3{Endpoint: strings.TrimSuffix(endpoint, "/")}.NewBucket(t)
}

// NewBucket returns another empty bucket at the same service.
func (s S3) NewBucket(t testing.TB) S3 {
	t.Helper()
	s.Bucket = "test-" + strings.ToLower(rand.Text())
	if err := s.Client(t).MakeBucket(t.Context(), s.Bucket, minio.MakeBucketOptions{}); err != nil {
		t.Fatalf("create a bucket at %s: %v", s.Endpoint, err)
	}
	return s
}

// URL names the bucket for the MinIO driver.
func (s S3) URL() string {
	return "minio+" + s.Endpoint + "/" + s.Bucket
}

// AWSURL names the bucket for the AWS driver, which also needs [S3.Env].
func (s S3) AWSURL() string { return "s3://" + s.Bucket }

// Env returns the setting that leads a process's AWS SDK to the service.
func (s S3) Env() []string { return []string{"AWS_ENDPOINT_URL=" + s.Endpoint} }

// Client returns a client of the service, for what a [bucket.Bucket] cannot do.
func (s S3) Client(t testing.TB) *minio.Client {
	t.Helper()
	endpoint, err := url.Parse(s.Endpoint)
	if err != nil {
		t.Fatal(err)
	}
	client, err := minio.New(endpoint.Host, &minio.Options{
		Creds:  credentials.NewStaticV4(AccessKey, SecretKey, ""),
		Secure: endpoint.Scheme == "https",
		Region: "us-east-1",
	})
	if err != nil {
		t.Fatal(err)
	}
	return client
}
