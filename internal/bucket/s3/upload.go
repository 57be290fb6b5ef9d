package s3

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"time"

	"github.com/dustin/go-humanize"
	"golang.org/x/sync/errgroup"
	"golang.org/x/sync/semaphore"

	"github.com/cxstore/cxstore/internal/bucket"
)

const partsInFlight = 4

// A partPlan cuts a stream of unknown length into parts. They grow, so that a
// short stream takes little memory and a long one few enough parts.
type partPlan struct {
	smallest, usual int64
	doubleAfter     int // parts, until they have the usual size
	// After usualParts they go on doubling, which only a stream of about a TiB meets.
	usualParts int
	maxParts   int
	memory     int64 // for the parts that are being read or sent
}

// largestPart is the highest power of two under S3's limit.
const largestPart = 4 << 30

// archivePlan takes 5 TiB in the 10,000 parts that S3 allows.
var archivePlan = partPlan{smallest: 8 << 20, usual: 128 << 20, doubleAfter: 250, usualParts: 7750, maxParts: 10_000, memory: 384 << 20}

func (p partPlan) size(index int) int64 {
	size := min(p.smallest<<min(index/p.doubleAfter, 16), p.usual)
	return min(size<<min(max(index-p.usualParts, 0)/p.doubleAfter, 16), largestPart)
}

func (p partPlan) capacity() (total int64) {
	for index := range p.maxParts {
		total += p.size(index)
	}
	return total
}

// Upload stores a stream under key, replacing what is there. The object appears
// only when it is whole. Upload repeats failed requests itself.
func (b *Bucket) Upload(ctx context.Context, key string, source io.Reader) error {
	return (&upload{bucket: b, key: key, plan: archivePlan}).run(ctx, source)
}

// An upload is a stream on its way to an object.
type upload struct {
	bucket *Bucket
	key    string
	plan   partPlan
	id     string // once it has turned out to need parts
}

func (u *upload) run(ctx context.Context, source io.Reader) error {
	first, err := readPart(source, u.plan.smallest)
	if err != nil {
		return err
	}
	if int64(len(first)) < u.plan.smallest {
		return bucket.Retry(ctx, len(first), func(ctx context.Context) error {
			_, err := u.bucket.write(ctx, "upload", u.key, first, condition{})
			return err
		})
	}

	if err := u.request(ctx, 0, func(ctx context.Context) (err error) {
		u.id, err = u.bucket.sdk.startUpload(ctx, u.bucket.prefix+u.key)
		return err
	}); err != nil {
		return err
	}
	if err := u.send(ctx, io.MultiReader(bytes.NewReader(first), source)); err != nil {
		u.abort(ctx)
		return err
	}
	return nil
}

func (u *upload) send(ctx context.Context, source io.Reader) error {
	sdk, key := u.bucket.sdk, u.bucket.prefix+u.key
	etags := make([]string, u.plan.maxParts)
	memory := semaphore.NewWeighted(u.plan.memory)
	group, sending := errgroup.WithContext(ctx)
	group.SetLimit(partsInFlight)

	var count int
	var err error
	for ; ; count++ {
		index, size := count, u.plan.size(count)
		share := min(size, u.plan.memory) // a larger part goes alone
		if err = memory.Acquire(sending, share); err != nil {
			break
		}
		var part []byte
		if part, err = readPart(source, size); err != nil || len(part) == 0 {
			break
		}
		if index == u.plan.maxParts {
			err = fmt.Errorf("upload %s: the stream is longer than %s, the limit of an upload; write it to a file or to standard output",
				u.key, humanize.IBytes(uint64(u.plan.capacity())))
			break
		}
		group.Go(func() error {
			defer memory.Release(share)
			return u.request(sending, len(part), func(ctx context.Context) (err error) {
				etags[index], err = sdk.putPart(ctx, key, u.id, index+1, part)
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
func readPart(source io.Reader, size int64) ([]byte, error) {
	part := bytes.NewBuffer(make([]byte, 0, size+bytes.MinRead))
	_, err := part.ReadFrom(io.LimitReader(source, size))
	return part.Bytes(), err
}
