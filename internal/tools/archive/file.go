package archive

import (
	"context"
	"errors"
	"fmt"
	"io"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tools/progress"
)

const blockBytes = 1 << 20

// A File is a [Source] that reads an archive as often as it is asked, and gives
// the same bytes each time. An archive's checksums come last, so without that a
// bad read would reach a sink that trusts an earlier walk.
type File struct {
	Reader io.ReaderAt
	Size   int64

	seen []cas.Hash // of each block read so far
}

// Walk implements [Source].
func (f *File) Walk(ctx context.Context, sink Sink, meter *progress.Meter) error {
	return f.Stream().Walk(ctx, sink, meter)
}

// Stream reads the file from its start.
func (f *File) Stream() Stream { return Stream{&blockReader{file: f}, f.Size} }

func (f *File) readBlock(number int, block []byte) error {
	offset := int64(number) * blockBytes
	for range 2 {
		if n, err := f.Reader.ReadAt(block, offset); n < len(block) {
			return fmt.Errorf("read the archive at byte %d: %w", offset+int64(n), err)
		}
		sum := cas.Sum(block)
		if number == len(f.seen) {
			f.seen = append(f.seen, sum)
		}
		if sum == f.seen[number] {
			return nil
		}
	}
	return &Damage{Object: "the archive", Cause: errors.New("it has changed since it was first read")}
}

type blockReader struct {
	file         *File
	next         int // block
	buffer, rest []byte
}

func (r *blockReader) Read(p []byte) (int, error) {
	if len(r.rest) == 0 {
		size := min(r.file.Size-int64(r.next)*blockBytes, blockBytes)
		if size <= 0 {
			return 0, io.EOF
		}
		if r.buffer == nil {
			r.buffer = make([]byte, size)
		}
		if err := r.file.readBlock(r.next, r.buffer[:size]); err != nil {
			return 0, err
		}
		r.rest, r.next = r.buffer[:size], r.next+1
	}
	n := copy(p, r.rest)
	r.rest = r.rest[n:]
	return n, nil
}
