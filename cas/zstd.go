package cas

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"

	"github.com/klauspost/compress/zstd"
)

const (
	// minCompressed is the size under which zstd costs far more than it saves.
	minCompressed = 512
	// maxScratch bounds the buffers that are kept between uses.
	maxScratch = 1 << 20
)

var (
	// Frames carry no checksum of their own, because every read is hashed.
	encoder = must(zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest), zstd.WithEncoderCRC(false), zstd.WithWindowSize(1<<20)))
	decoder = must(zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecodeAllCapLimit(true),
		zstd.WithDecoderMaxMemory(2*MaxSize), zstd.WithDecoderMaxWindow(2*MaxSize)))

	scratch = sync.Pool{New: func() any { return new([]byte) }}
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err) // the options above are constants
	}
	return value
}

// Compress returns data as one zstd frame.
func Compress(data []byte) []byte {
	switch {
	case len(data) < minCompressed:
		return rawFrame(data)
	case len(data) > maxScratch:
		return encoder.EncodeAll(data, make([]byte, 0, encoder.MaxEncodedSize(len(data)))) // growing it would hold two copies
	}
	buffer, _ := scratch.Get().(*[]byte)
	defer scratch.Put(buffer)
	*buffer = encoder.EncodeAll(data, (*buffer)[:0])
	return bytes.Clone(*buffer)
}

// rawFrame wraps a little data in a frame without compressing it (RFC 8878, 3.1.1).
func rawFrame(data []byte) []byte {
	const (
		magic        = 0xFD2FB528
		noOptions    = 0
		smallWindow  = 0 // 1 KiB
		lastRawBlock = 1
	)
	frame := binary.LittleEndian.AppendUint32(make([]byte, 0, 9+len(data)), magic)
	block := len(data)<<3 | lastRawBlock
	frame = append(frame, noOptions, smallWindow, byte(block), byte(block>>8), 0)
	return append(frame, data...)
}

// maxFrameLen is more than any frame that we store for size bytes.
func maxFrameLen(size uint32) int64 { return int64(size) + int64(size)/128 + 1024 }

// decompress uses buffer if it has room.
func decompress(frame []byte, size int, buffer []byte) ([]byte, error) {
	if size < 0 || size > MaxSize {
		return nil, fmt.Errorf("%w: %d bytes is over the limit of %d", ErrWrongSize, size, MaxSize)
	}
	if cap(buffer) < size || buffer == nil {
		buffer = make([]byte, 0, size)
	}
	data, err := decoder.DecodeAll(frame, buffer[:0:size])
	switch {
	case errors.Is(err, zstd.ErrDecoderSizeExceeded):
		return nil, fmt.Errorf("%w: the frame holds more than the %d bytes declared", ErrWrongSize, size)
	case err != nil:
		return nil, fmt.Errorf("%w: %w", ErrBadFrame, err)
	case len(data) != size:
		return nil, fmt.Errorf("%w: the frame holds %d bytes, not the %d declared", ErrWrongSize, len(data), size)
	}
	return data, nil
}
