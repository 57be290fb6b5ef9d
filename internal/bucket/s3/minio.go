package s3

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"iter"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/s3utils"

	"github.com/cxstore/cxstore/internal/bucket"
)

var minioHints = hints{
	endpoint:  "check the host and port in the bucket URL (the port of MinIO's API, not of its console), and that it starts with minio:// for TLS or minio+http:// without",
	keys:      "check MINIO_ACCESS_KEY and MINIO_SECRET_KEY, or AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY",
	plainHTTP: "start the bucket URL with minio+http://",
}

// OpenMinIO returns the bucket under path in the bucket name at host, which may
// have a port. Credentials come from the environment alone.
func OpenMinIO(host string, useTLS bool, name, path string) (*Bucket, error) {
	transport, err := minio.DefaultTransport(useTLS)
	if err != nil {
		return nil, err
	}
	tune(transport)
	return openMinIO(host, useTLS, name, path, transport.RoundTrip)
}

func openMinIO(host string, useTLS bool, name, path string, send sender) (*Bucket, error) {
	if err := s3utils.CheckValidBucketName(name); err != nil {
		return nil, &bucket.Refusal{Cause: fmt.Errorf("%q: %w", name, err), Hint: "correct the bucket URL"}
	}
	keys, variable, err := minioKeys()
	if err != nil {
		return nil, err
	}
	hints := minioHints
	hints.keys += " (the keys are now from " + variable + ")"
	// Core sends exactly the request asked for. Client would turn a large put
	// into a multipart upload, and drop its condition.
	core, err := minio.NewCore(host, &minio.Options{
		Creds: keys, Secure: useTLS, Transport: send, BucketLookup: minio.BucketLookupPath, MaxRetries: 1,
	})
	if err != nil {
		return nil, &bucket.Refusal{Cause: err, Hint: minioHints.endpoint}
	}
	return &Bucket{sdk: minioSDK{core, name}, name: name, prefix: asPrefix(path), endpoint: core.EndpointURL().String(), hints: hints, forgetKeys: keys.Expire}, nil
}

type minioSDK struct {
	core   *minio.Core
	bucket string
}

func (m minioSDK) get(ctx context.Context, key, byteRange string) (download, error) {
	var options minio.GetObjectOptions
	if byteRange != "" {
		options.Set("Range", byteRange)
	}
	body, info, _, err := m.core.GetObject(ctx, m.bucket, key, options)
	return download{body, info.Size, info.ETag}, err
}

func (m minioSDK) put(ctx context.Context, key string, data []byte, when condition) (string, error) {
	// With no body there is nothing to sign in chunks, and MinIO wants a length.
	options := minio.PutObjectOptions{DisableContentSha256: len(data) == 0}
	if when.absent {
		options.SetMatchETagExcept("*")
	}
	if when.etag != "" {
		options.SetMatchETag(when.etag)
	}
	info, err := m.core.PutObject(ctx, m.bucket, key, bytes.NewReader(data), int64(len(data)), digest(data), "", options)
	return info.ETag, err
}

func (m minioSDK) list(ctx context.Context, prefix, after string) iter.Seq2[bucket.Object, error] {
	return func(yield func(bucket.Object, error) bool) {
		for object := range m.core.ListObjectsIter(ctx, m.bucket, minio.ListObjectsOptions{Prefix: prefix, StartAfter: after, Recursive: true}) {
			if !yield(bucket.Object{Key: object.Key, Size: object.Size}, object.Err) || object.Err != nil {
				return
			}
		}
		if err := ctx.Err(); err != nil { // the SDK ends a cancelled listing as if it were whole
			yield(bucket.Object{}, err)
		}
	}
}

func (m minioSDK) remove(ctx context.Context, key string) error {
	return m.core.RemoveObject(ctx, m.bucket, key, minio.RemoveObjectOptions{})
}

func (m minioSDK) startUpload(ctx context.Context, key string) (string, error) {
	return m.core.NewMultipartUpload(ctx, m.bucket, key, minio.PutObjectOptions{})
}

func (m minioSDK) putPart(ctx context.Context, key, id string, number int, data []byte) (string, error) {
	part, err := m.core.PutObjectPart(ctx, m.bucket, key, id, number, bytes.NewReader(data), int64(len(data)), minio.PutObjectPartOptions{Md5Base64: digest(data)})
	return part.ETag, err
}

func (m minioSDK) finishUpload(ctx context.Context, key, id string, etags []string) error {
	parts := make([]minio.CompletePart, len(etags))
	for i, etag := range etags {
		parts[i] = minio.CompletePart{PartNumber: i + 1, ETag: etag}
	}
	_, err := m.core.CompleteMultipartUpload(ctx, m.bucket, key, id, parts, minio.PutObjectOptions{})
	return err
}

func (m minioSDK) abortUpload(ctx context.Context, key, id string) error {
	return m.core.AbortMultipartUpload(ctx, m.bucket, key, id)
}

func (minioSDK) rejection(err error) (rejection, bool) {
	response, ok := errors.AsType[minio.ErrorResponse](err)
	if !ok || response.StatusCode < 300 {
		return rejection{}, false
	}
	r := rejection{status: response.StatusCode, region: response.Region}
	// Without an error document the SDK makes up a code from the status, and a
	// proxy's 404 would pass for a missing object.
	if response.XMLName.Local == "Error" {
		r.code, r.message = response.Code, response.Message
	}
	return r, true
}
