package driver

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"strings"
	"sync"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/s3"
)

const (
	pieceSize   = 8 << 20
	piecesAhead = 3
)

// Upload stores a stream of up to 1.1 TiB as the object that url names, replacing
// what is there. If source fails, nothing is stored. See [IsURL].
func Upload(ctx context.Context, url string, source io.Reader) error {
	b, key, err := openObject(ctx, url)
	if err != nil {
		return err
	}
	return b.Upload(ctx, key, source)
}

// Download streams the object that url names, or returns [bucket.ErrNotFound].
// It reads ahead in ranges, so a broken connection costs one range and not the
// whole. The object must not be replaced meanwhile. See [IsURL].
func Download(ctx context.Context, url string) (io.ReadCloser, error) {
	b, key, err := openObject(ctx, url)
	if err != nil {
		return nil, err
	}
	d := &download{bucket: bucket.WithRetries(b), key: key}
	d.ctx, d.cancel = context.WithCancel(ctx)
	if err := d.advance(1); err != nil {
		_ = d.Close()
		return nil, err
	}
	return d, nil
}

func openObject(ctx context.Context, url string) (b *s3.Bucket, key string, err error) {
	at, err := parse(url)
	if err != nil {
		return nil, "", err
	}
	if at.path == "" || strings.HasSuffix(url, "/") {
		return nil, "", fmt.Errorf("%q names no object; add a file name to it", url)
	}
	key, at.path = at.path, ""
	b, err = at.open(ctx)
	return b, key, err
}

type download struct {
	bucket bucket.Bucket
	key    string

	ctx      context.Context
	cancel   context.CancelFunc
	fetchers sync.WaitGroup

	current bytes.Reader
	queue   []chan piece // the ranges asked for, in order
	offset  int64        // of the next range to ask for
	err     error        // what follows current, once nothing else does
}

type piece struct {
	data []byte
	err  error
}

func (d *download) Read(p []byte) (int, error) {
	for d.current.Len() == 0 {
		if d.err != nil {
			return 0, d.err
		}
		if err := d.advance(piecesAhead); err != nil {
			d.err = err
		}
	}
	return d.current.Read(p)
}

// advance moves on to the next piece, with up to window of them on their way.
func (d *download) advance(window int) error {
	for len(d.queue) < window {
		result, offset := make(chan piece, 1), d.offset
		d.queue, d.offset = append(d.queue, result), offset+pieceSize
		d.fetchers.Go(func() {
			data, err := d.bucket.GetRange(d.ctx, d.key, offset, pieceSize)
			result <- piece{data, err}
		})
	}
	next := <-d.queue[0]
	d.queue = d.queue[1:]
	d.current.Reset(next.data)
	if len(next.data) < pieceSize {
		d.err = io.EOF
	}
	return next.err
}

func (d *download) Close() error {
	d.cancel()
	d.fetchers.Wait()
	return nil
}
