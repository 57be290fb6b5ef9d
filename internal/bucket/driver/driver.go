// Package driver opens the bucket that a URL names:
//
//	./data                              a folder
//	s3://bucket/prefix                  S3, through the AWS SDK and its usual settings
//	minio://host:port/bucket/prefix     MinIO, through its own SDK
//	minio+http://host:port/bucket/...   the same without TLS
package driver

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"strings"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/folder"
	"github.com/cxstore/cxstore/internal/bucket/s3"
)

const forms = "write a folder, s3://BUCKET/PREFIX, minio://HOST:PORT/BUCKET/PREFIX or minio+http://HOST:PORT/BUCKET/PREFIX"

// schemePattern also takes a known scheme with too few slashes, so that a typing
// mistake is an error and not a new store in a local folder called "s3:".
var schemePattern = regexp.MustCompile(`^\s*(?i:[a-z][a-z0-9+.-]+://|(s3|minio|minio\+https?):)`)

// IsURL reports whether name is meant as a URL, and not as a local path.
func IsURL(name string) bool { return schemePattern.MatchString(name) }

// Open returns the bucket at url, with retries where it is remote. It creates
// nothing until the first write. Observers hear of each attempt at a request.
func Open(ctx context.Context, url string, observers ...func(bucket.Request)) (bucket.Bucket, error) {
	if url == "" {
		return nil, errors.New("the bucket URL is empty; " + forms)
	}
	if !IsURL(url) {
		b, err := folder.New(url)
		if err != nil {
			return nil, err
		}
		return observe(b, observers), nil
	}
	at, err := parse(url)
	if err != nil {
		return nil, err
	}
	if at.isExpress() {
		return nil, &bucket.Refusal{
			Cause: fmt.Errorf("%q is a directory bucket of S3 Express One Zone, which cannot list keys as a store needs", at.bucket),
			Hint:  "use a general purpose bucket",
		}
	}
	b, err := at.open(ctx)
	if err != nil {
		return nil, err
	}
	return bucket.WithRetries(observe(b, observers)), nil
}

func observe(b bucket.Bucket, observers []func(bucket.Request)) bucket.Bucket {
	for _, report := range observers {
		b = bucket.Observe(b, report)
	}
	return b
}

// A location is a parsed URL. Its path is taken as written, with no escapes, as
// the AWS command line takes it.
type location struct{ scheme, host, bucket, path string }

func parse(url string) (location, error) {
	url = strings.TrimSpace(url)
	scheme, rest, complete := strings.Cut(url, "://")
	// This comes first, and does not quote the URL, to keep a secret out of logs.
	if strings.ContainsAny(url, "@?") {
		return location{}, errors.New("a bucket URL takes no credentials or options, so no @ or ?; set them in the environment, as in AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and AWS_REGION")
	}
	at := location{scheme: strings.ToLower(scheme)}
	wrong := func(problem string) (location, error) {
		return location{}, fmt.Errorf("bucket URL %q %s; %s", url, problem, forms)
	}
	switch {
	case !complete:
		return wrong("lacks the // after its scheme")
	case at.scheme == "minio", at.scheme == "minio+http", at.scheme == "minio+https":
		if at.host, rest, _ = strings.Cut(rest, "/"); at.host == "" {
			return wrong("names no host")
		}
	case at.scheme != "s3":
		return wrong("has an unknown scheme")
	}
	at.bucket, at.path, _ = strings.Cut(strings.TrimRight(rest, "/"), "/")
	switch {
	case at.bucket == "":
		return wrong("names no bucket")
	case strings.Contains(at.bucket, ":"):
		return wrong("has a host where the bucket's name belongs (with s3://, the host goes in AWS_ENDPOINT_URL)")
	case at.path != "" && (!fs.ValidPath(at.path) || at.path == "."):
		return wrong(`has an empty, "." or ".." part in its path`)
	}
	return at, nil
}

// isExpress goes by the suffixes that Amazon reserves for directory buckets and
// their access points. They list only whole folders, and never after a key.
func (at location) isExpress() bool {
	return at.scheme == "s3" && (strings.HasSuffix(at.bucket, "--x-s3") || strings.HasSuffix(at.bucket, "--xa-s3"))
}

func (at location) open(ctx context.Context) (*s3.Bucket, error) {
	if at.scheme == "s3" {
		return s3.OpenAWS(ctx, at.bucket, at.path)
	}
	return s3.OpenMinIO(at.host, at.scheme != "minio+http", at.bucket, at.path)
}
