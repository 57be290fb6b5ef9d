package s3

import (
	"bytes"
	"context"
	"crypto/md5"
	"encoding/base64"
	"fmt"
	"io"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/internal/bucket"
)

const (
	firstPartSize = 8 << 20
	maxParts      = 10_000 // S3's limit
	partsInFlight = 4
)

// partSize doubles every thousand parts, so that a small upload takes little
// memory and the largest still reaches S3's limit of 5 TiB.
func partSize(index int) int64 { return firstPartSize << (index / 1000) }

// partDigest is a part's Content-MD5, without which a bucket with Object Lock refuses it.
func partDigest(data []byte) string {
	sum := md5.Sum(data)
	return base64.StdEncoding.EncodeToString(sum[:])
}

// Upload stores a stream of any length under key, replacing what is there. The
// object appears only when it is whole. Upload repeats failed requests itself.
func (b *Bucket) Upload(ctx context.Context, key string, source io.Reader) error {
	first, err := readPart(source, 0)
	if err != nil {
		return err
	}
	if int64(len(first)) < partSize(0) {
		return bucket.Retry(ctx, len(first), func(ctx context.Context) error {
			_, err := b.write(ctx, "upload", key, first, condition{})
			return err
		})
	}

	u := &upload{bucket: b, key: key}
	if err := u.request(ctx, 0, func(ctx context.Context) (err error) {
		u.id, err = b.sdk.startUpload(ctx, b.prefix+key)
		return err
	}); err != nil {
		return err
	}
	if err := u.send(ctx, first, source); err != nil {
		u.abort(ctx)
		return err
	}
	return nil
}

// An upload is a multipart upload in progress.
type upload struct {
	bucket  *Bucket
	key, id string
}

func (u *upload) send(ctx context.Context, part []byte, rest io.Reader) error {
	sdk, key := u.bucket.sdk, u.bucket.prefix+u.key
	etags := make([]string, maxParts)
	group, sending := errgroup.WithContext(ctx)
	group.SetLimit(partsInFlight)

	var count int
	var err error
	for ; len(part) > 0 && err == nil; part, err = readPart(rest, count) {
		if err = sending.Err(); err != nil {
			break
		}
		if count == maxParts {
			err = fmt.Errorf("upload %s: the stream is longer than one object can be", u.key)
			break
		}
		index, data := count, part
		count++
		group.Go(func() error {
			return u.request(sending, len(data), func(ctx context.Context) (err error) {
				etags[index], err = sdk.putPart(ctx, key, u.id, index+1, data)
				return err
			})
		})
	}
	if sendErr := group.Wait(); sendErr != nil {
		return sendErr
	}
	if err != nil {
		return err
	}
	// Joining the parts can take the service a while, so each counts as a MiB.
	return u.request(ctx, (count+30)<<20, func(ctx context.Context) error {
		return sdk.finishUpload(ctx, key, u.id, etags[:count])
	})
}

// abort frees the parts, which are billed until someone does.
func (u *upload) abort(ctx context.Context) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 10*time.Second)
	defer cancel()
	_ = u.request(ctx, 0, func(ctx context.Context) error { // the upload's own failure is the one to report
		return u.bucket.sdk.abortUpload(ctx, u.bucket.prefix+u.key, u.id)
	})
}

func (u *upload) request(ctx context.Context, size int, send func(context.Context) error) error {
	return bucket.Retry(ctx, size, func(ctx context.Context) error {
		return u.bucket.failure(ctx, "upload", u.key, send(ctx))
	})
}

// readPart does not use io.ReadFull, whose io.ErrUnexpectedEOF for a short last
// part would look just like a source that was cut off.
func readPart(source io.Reader, index int) ([]byte, error) {
	part := bytes.NewBuffer(make([]byte, 0, partSize(index)+bytes.MinRead))
	_, err := part.ReadFrom(io.LimitReader(source, partSize(index)))
	return part.Bytes(), err
}
