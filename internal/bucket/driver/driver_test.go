package driver

import (
	"bytes"
	"crypto/rand"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/testenv"
)

// An sdk gives the URL that reaches a bucket through one of the two SDKs.
type sdk func(*testing.T, testenv.S3) string

func eachSDK(t *testing.T, test func(*testing.T, sdk)) {
	t.Run("aws", func(t *testing.T) {
		test(t, func(t *testing.T, s testenv.S3) string {
			t.Setenv("AWS_ENDPOINT_URL", s.Endpoint)
			return s.AWSURL()
		})
	})
	t.Run("minio", func(t *testing.T) {
		test(t, func(_ *testing.T, s testenv.S3) string { return s.URL() })
	})
}

func open(t *testing.T, url string) bucket.Bucket {
	t.Helper()
	b, err := Open(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	return b
}

func wantMessage(t *testing.T, err error, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if err == nil || !strings.Contains(err.Error(), part) {
			t.Errorf("got error %v; want one with %q", err, part)
		}
	}
}

func TestContractOnMinIO(t *testing.T)   { testContract(t, testenv.MinIO(t)) }
func TestContractOnOtherS3(t *testing.T) { testContract(t, testenv.OtherS3(t)) }

func testContract(t *testing.T, service testenv.S3) {
	eachSDK(t, func(t *testing.T, url sdk) {
		// All clauses share one bucket, so prefixes must keep them apart.
		buckettest.Contract(t, func(t *testing.T) bucket.Bucket { return open(t, url(t, service)+"/stores/"+rand.Text()) })
	})
}

func TestURLs(t *testing.T) {
	for url, want := range map[string]location{
		"s3://b":                      {"s3", "", "b", ""},
		"s3://b/":                     {"s3", "", "b", ""},
		" S3://b/Team a/x%20y/\r\n":   {"s3", "", "b", "Team a/x%20y"},
		"minio://host/b/p":            {"minio", "host", "b", "p"},
		"minio+http://[::1]:9000/b/p": {"minio+http", "[::1]:9000", "b", "p"},
	} {
		if got, err := parse(url); !IsURL(url) || err != nil || got != want {
			t.Errorf("parse(%q) = %+v, %v; want %+v", url, got, err, want)
		}
	}
	for _, path := range []string{"data", "./s3://x", `C:\data`, "C://data", "/var/lib/cx:1", "minio-data"} {
		if IsURL(path) {
			t.Errorf("%q is taken for a URL", path)
		}
	}
}

func TestBadURLsAreExplained(t *testing.T) {
	file := filepath.Join(t.TempDir(), "file")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	for url, want := range map[string]string{
		"":                                   "is empty",
		file:                                 "is a file",
		"s3:/b":                              "lacks the //",
		"s3://":                              "names no bucket",
		"s3://127.0.0.1:0/b":                 "AWS_ENDPOINT_URL",
		"s3://b/a//c":                        "empty",
		"s3://b/../c":                        `".."`,
		"s3://b?secret=hunter2":              "in the environment",
		"s3://b--use1-az4--x-s3/p":           "S3 Express One Zone",
		"s3://b--use1-az4--xa-s3":            "S3 Express One Zone",
		"gs://b":                             "unknown scheme",
		"http://127.0.0.1:0/b":               "minio+http://",
		"minio:///b":                         "names no host",
		"minio://127.0.0.1:0":                "names no bucket",
		"minio://127.0.0.1:0/b":              "shorter than 3",
		"minio://me:hunter2/x@127.0.0.1:0/b": "in the environment",
	} {
		_, err := Open(t.Context(), url)
		if wantMessage(t, err, want); err != nil && strings.Contains(err.Error(), "hunter2") {
			t.Errorf("the error shows the secret: %v", err)
		}
	}
}

// webServer answers every request with a page, as the wrong port of a host may.
func webServer(t *testing.T, status int) testenv.S3 {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, "<html>Welcome</html>")
	}))
	t.Cleanup(server.Close)
	return testenv.S3{Endpoint: server.URL, Bucket: "any"}
}

func TestWrongSettingsSayWhatToDo(t *testing.T) {
	service := testenv.MinIO(t)
	cases := map[string]struct {
		spoil func(*testing.T, *testenv.S3)
		want  []string
	}{
		"missing bucket": {func(_ *testing.T, s *testenv.S3) { s.Bucket = "absent" }, []string{`bucket "absent" does not exist`, "create it"}},
		"closed port":    {func(t *testing.T, s *testenv.S3) { s.Endpoint = "http://" + testenv.FreeAddr(t) }, []string{"cannot reach", "service is running"}},
		"wrong secret":   {func(t *testing.T, _ *testenv.S3) { t.Setenv("AWS_SECRET_ACCESS_KEY", "wrong") }, []string{"does not accept the credentials", "AWS_SECRET_ACCESS_KEY"}},
		"no TLS there":   {func(_ *testing.T, s *testenv.S3) { s.Endpoint = "https" + s.Endpoint[4:] }, []string{"does not speak TLS", "http://"}},
		"a 404 page":     {func(t *testing.T, s *testenv.S3) { *s = webServer(t, http.StatusNotFound) }, []string{"does not look like an S3 service", "check the"}},
		"a welcome page": {func(t *testing.T, s *testenv.S3) { *s = webServer(t, http.StatusOK) }, []string{"does not look like an S3 service", "check the"}},
		"denied access": {func(t *testing.T, s *testenv.S3) {
			proxy := s.Proxy(t)
			proxy.TreatAll(testenv.Treatment{Reply: testenv.S3Error(http.StatusForbidden, "AccessDenied")})
			*s = proxy.S3
		}, []string{"is denied", "s3:ListBucket"}},
	}
	eachSDK(t, func(t *testing.T, url sdk) {
		for name, c := range cases {
			t.Run(name, func(t *testing.T) {
				spoiled := service
				c.spoil(t, &spoiled)
				b, err := Open(t.Context(), url(t, spoiled))
				if err == nil {
					err = bucket.Check(t.Context(), b)
				}
				t.Log(err)
				wantMessage(t, err, c.want...)
			})
		}
	})
}

func TestAWebPageIsNotTakenForAnObject(t *testing.T) {
	for _, status := range []int{http.StatusOK, http.StatusNotFound} {
		eachSDK(t, func(t *testing.T, url sdk) {
			_, _, err := open(t, url(t, webServer(t, status))).Get(t.Context(), "manifest")
			wantMessage(t, err, "check the")
		})
	}
}

// once treats the first request for an object, and passes the rest.
func once(treatment testenv.Treatment) func(testenv.Request) testenv.Treatment {
	return func(r testenv.Request) (next testenv.Treatment) {
		if r.Key != "" {
			next, treatment = treatment, next
		}
		return next
	}
}

func TestPassingFaultsAreRiddenOut(t *testing.T) {
	proxy := testenv.MinIO(t).Proxy(t)
	data := buckettest.Noise(100 << 10)
	eachSDK(t, func(t *testing.T, url sdk) {
		b := open(t, url(t, proxy.S3))
		for name, c := range map[string]struct {
			treatment testenv.Treatment
			want      error
		}{
			"503":          {testenv.Treatment{Fault: testenv.Fail}, nil},
			"409":          {testenv.Treatment{Reply: testenv.S3Error(http.StatusConflict, "ConditionalRequestConflict")}, nil},
			"cut":          {testenv.Treatment{Fault: testenv.Cut}, nil},
			"hang":         {testenv.Treatment{Fault: testenv.Hang}, nil},
			"landed a 500": {testenv.Treatment{Fault: testenv.Lie}, bucket.ErrExists},
		} {
			key := rand.Text()
			proxy.SetRule(once(c.treatment))
			if _, err := b.Create(t.Context(), key, data); !errors.Is(err, c.want) {
				t.Errorf("%s: Create gives %v; want %v", name, err, c.want)
			}
			proxy.SetRule(once(testenv.Treatment{Fault: testenv.Truncate}))
			if got, _, err := b.Get(t.Context(), key); err != nil || !bytes.Equal(got, data) {
				t.Errorf("%s: Get gives %d bytes, %v; want the object", name, len(got), err)
			}
		}
	})
}
