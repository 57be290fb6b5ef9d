package repair

import (
	"bytes"

	"github.com/klauspost/compress/zstd"

	"github.com/cxstore/cxstore/cas"
)

var frameMagic = []byte{0x28, 0xB5, 0x2F, 0xFD}

// findFrames returns the blobs that can be read in a segment whose records cannot.
// A blob is named by its bytes, so one that is spoiled passes for no other.
func findFrames(segment *cas.Object) (found []cas.Ref) {
	decoder, _ := zstd.NewReader(nil, zstd.WithDecoderConcurrency(1), zstd.WithDecoderMaxMemory(cas.MaxSize)) // the options are valid
	defer decoder.Close()
	for offset := 0; ; {
		skip := bytes.Index(segment.Data[offset:], frameMagic)
		if skip < 0 {
			return found
		}
		offset += skip
		frame := segment.Data[offset:][:frameLen(segment.Data[offset:])]
		data, err := decoder.DecodeAll(frame, nil)
		if err != nil || len(frame) == 0 {
			offset++
			continue
		}
		at := cas.Location{Home: cas.Inline, Offset: uint32(offset), Length: uint32(len(frame)), Segment: segment}
		found, offset = append(found, cas.Ref{Hash: cas.Sum(data), Size: uint32(len(data)), At: at}), offset+len(frame)
	}
}

// frameLen follows the blocks of the frame that data starts with (RFC 8878, 3.1.1).
// It returns 0 if they run past the end.
func frameLen(data []byte) int {
	const blockHeaderLen, repeatedByte, checksumLen = 3, 1, 4
	var header zstd.Header
	if header.Decode(data) != nil {
		return 0
	}
	end := header.HeaderSize
	for last := false; !last; {
		if end+blockHeaderLen > len(data) {
			return 0
		}
		block := int(data[end]) | int(data[end+1])<<8 | int(data[end+2])<<16
		size := block >> 3
		if block>>1&3 == repeatedByte {
			size = 1
		}
		end, last = end+blockHeaderLen+size, block&1 == 1
	}
	if header.HasCheckSum {
		end += checksumLen
	}
	if end > len(data) {
		return 0
	}
	return end
}
