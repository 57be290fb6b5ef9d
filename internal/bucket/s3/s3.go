// Package s3 keeps a bucket at an S3 service, which it reaches through either
// the AWS SDK or MinIO's. The SDKs' own retries are off: a method of [Bucket]
// is one attempt, and [bucket.WithRetries] sets the policy for both.
package s3

import (
	"context"
	"crypto/md5"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"strings"

	"github.com/cxstore/cxstore/internal/bucket"
)

// maxRead bounds one read. It is far above any object that a store reads whole,
// and keeps a wrong endpoint from deciding how much memory we take.
const maxRead = 1 << 30

// An sdk sends requests for one bucket. Its keys are whole, and its ETags bare.
type sdk interface {
	get(ctx context.Context, key, byteRange string) (download, error)
	put(ctx context.Context, key string, data []byte, when condition) (etag string, err error)
	list(ctx context.Context, prefix, after string) iter.Seq2[bucket.Object, error]
	remove(ctx context.Context, key string) error

	startUpload(ctx context.Context, key string) (id string, err error)
	putPart(ctx context.Context, key, id string, number int, data []byte) (etag string, err error)
	finishUpload(ctx context.Context, key, id string, etags []string) error
	abortUpload(ctx context.Context, key, id string) error

	// rejection finds the service's reply, if there was one, in the SDK's error.
	rejection(err error) (rejection, bool)
}

type download struct {
	body io.ReadCloser
	size int64
	etag string
}

// A condition guards a put. Its zero value lets every put through.
type condition struct {
	absent bool
	etag   string
}

// A Bucket is a [bucket.Bucket] under a prefix of an S3 bucket.
type Bucket struct {
	sdk      sdk
	name     string
	prefix   string // empty, or ending in a slash
	endpoint string // for messages
	hints    hints

	forgetKeys func() // so that the next request gets new ones, if their source has any
}

// Get implements [bucket.Bucket].
func (b *Bucket) Get(ctx context.Context, key string) ([]byte, bucket.Version, error) {
	data, etag, err := b.read(ctx, key, "", maxRead)
	return data, bucket.Version(etag), err
}

// GetRange implements [bucket.Bucket].
func (b *Bucket) GetRange(ctx context.Context, key string, offset, length int64) ([]byte, error) {
	last := offset + min(length, math.MaxInt64-offset) - 1
	data, _, err := b.read(ctx, key, fmt.Sprintf("bytes=%d-%d", offset, last), min(length, maxRead))
	if errors.Is(err, errPastEnd) {
		return nil, nil
	}
	return data, err
}

func (b *Bucket) read(ctx context.Context, key, byteRange string, limit int64) ([]byte, string, error) {
	reply, err := b.sdk.get(ctx, b.prefix+key, byteRange)
	if err != nil {
		return nil, "", b.failure(ctx, "get", key, err)
	}
	defer reply.body.Close()
	if reply.etag == "" { // a web server's page is not the object
		return nil, "", fmt.Errorf("get %s: %w", key, b.notS3("answers a read without giving an ETag"))
	}
	if reply.size < 0 || reply.size > limit {
		return nil, "", &bucket.Refusal{
			Cause: fmt.Errorf("get %s: %s sends %d bytes where at most %d were expected", key, b.endpoint, reply.size, limit),
			Hint:  b.hints.endpoint,
		}
	}
	data, err := bucket.ReadBody(ctx, reply.body, reply.size)
	if err != nil {
		return nil, "", b.failure(ctx, "get", key, err)
	}
	return data, reply.etag, nil
}

// Create implements [bucket.Bucket].
func (b *Bucket) Create(ctx context.Context, key string, data []byte) (bucket.Version, error) {
	version, err := b.write(ctx, "create", key, data, condition{absent: true})
	if errors.Is(err, errCondition) {
		err = fmt.Errorf("create %s: %w", key, bucket.ErrExists)
	}
	return version, err
}

// Swap implements [bucket.Bucket].
func (b *Bucket) Swap(ctx context.Context, key string, data []byte, old bucket.Version) (bucket.Version, error) {
	if old != "" { // without an ETag the put would have no condition at all
		version, err := b.write(ctx, "swap", key, data, condition{etag: string(old)})
		// For a missing key AWS answers 404, and some others 412.
		if !errors.Is(err, errCondition) && !errors.Is(err, bucket.ErrNotFound) {
			return version, err
		}
	}
	return "", fmt.Errorf("swap %s: %w", key, bucket.ErrChanged)
}

func (b *Bucket) write(ctx context.Context, verb, key string, data []byte, when condition) (bucket.Version, error) {
	etag, err := b.sdk.put(ctx, b.prefix+key, data, when)
	if err != nil {
		return "", b.failure(ctx, verb, key, err)
	}
	if etag == "" { // a web server that says 200 to everything has stored nothing
		return "", fmt.Errorf("%s %s: %w", verb, key, b.notS3("accepts a write without giving an ETag"))
	}
	return bucket.Version(etag), nil
}

// List implements [bucket.Bucket].
func (b *Bucket) List(ctx context.Context, prefix, after string) iter.Seq2[bucket.Object, error] {
	return func(yield func(bucket.Object, error) bool) {
		var start string
		switch { // MinIO takes no starting key from outside the prefix
		case after < prefix || after == "":
		case strings.HasPrefix(after, prefix):
			start = b.prefix + after
		default:
			return
		}
		for object, err := range b.sdk.list(ctx, b.prefix+prefix, start) {
			if err != nil {
				yield(bucket.Object{}, b.failure(ctx, "list", prefix, err))
				return
			}
			object.Key = strings.TrimPrefix(object.Key, b.prefix)
			if object.Key == "" || strings.HasSuffix(object.Key, "/") {
				continue // the marker of a folder made in a console
			}
			if !yield(object, nil) {
				return
			}
		}
	}
}

// Delete implements [bucket.Bucket].
func (b *Bucket) Delete(ctx context.Context, key string) error {
	err := b.failure(ctx, "delete", key, b.sdk.remove(ctx, b.prefix+key))
	if errors.Is(err, bucket.ErrNotFound) {
		return nil
	}
	return err
}

// digest is the Content-MD5 of a put that has no other checksum. The service
// verifies it, and S3 demands one or the other in a bucket with Object Lock.
func digest(data []byte) string {
	sum := md5.Sum(data)
	return base64.StdEncoding.EncodeToString(sum[:])
}

func asPrefix(path string) string {
	if path == "" {
		return ""
	}
	return path + "/"
}
