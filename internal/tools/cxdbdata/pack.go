package cxdbdata

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/progress"
)

// A packHeader starts each record of the pack. The stored bytes and a crc follow it.
//
//	0      4        6      8     12           16
//	magic  version  codec  size  stored size  hash
type packHeader [48]byte

const (
	packMagic   = 0x42534C42
	packVersion = 1
	codecRaw    = 0
	codecZstd   = 1
)

func (h *packHeader) known() bool {
	return le.Uint32(h[:]) == packMagic && le.Uint16(h[4:]) == packVersion
}
func (h *packHeader) codec() uint16     { return le.Uint16(h[6:]) }
func (h *packHeader) size() int64       { return int64(le.Uint32(h[8:])) }
func (h *packHeader) hash() cas.Hash    { return cas.Hash(h[16:]) }
func (h *packHeader) storedSize() int64 { return int64(le.Uint32(h[12:])) }
func (h *packHeader) recordSize() int64 { return int64(len(h)) + h.storedSize() + crcSize }

// held reports whether h, which may be nil, is the header of that blob.
func (h *packHeader) held(blob cas.Hash) bool { return h != nil && h.hash() == blob }

// An extent is a run of whole records.
type extent struct{ start, end int64 }

// mapPack finds the pack's whole records, and returns the header of a torn last one.
//
// CXDB never cuts a torn record off the pack: after a restart it appends behind
// it. Only its index tells such a gap from damage, since it lists a record once
// that is whole.
func (f *Folder) mapPack() (torn *packHeader, err error) {
	listed, err := f.listedOffsets()
	if err != nil {
		return nil, err
	}
	pack, size, err := f.open(packFile)
	if err != nil {
		return nil, err
	}
	defer pack.Close()

	for offset := int64(0); offset < size; {
		at, isListed := slices.BinarySearch(listed, offset)
		if isListed {
			at++
		}
		limit := size
		if at < len(listed) {
			limit = min(size, listed[at])
		}
		header := new(packHeader)
		if _, err := pack.ReadAt(header[:], offset); err != nil && !errors.Is(err, io.EOF) {
			return nil, err
		}
		end := offset + header.recordSize()
		whole := header.known() && end <= size
		if whole && (end > limit || !isListed && (end == size || len(listed) > 0)) {
			if whole, err = recordMatches(pack, offset, end); err != nil {
				return nil, err
			}
		}
		switch {
		case whole && header.storedSize() > cas.MaxSize:
			return nil, damaged(packFile, "the blob at byte %d has %d bytes, and the limit is %d", offset, header.storedSize(), cas.MaxSize)
		case whole:
			f.addExtent(offset, end)
			offset = end
		case limit < size && !isListed:
			f.noteTorn(packFile, offset)
			offset = limit
		case limit == size && (end >= size || !isListed && len(listed) > 0):
			f.noteTorn(packFile, offset)
			return header, nil
		default:
			return nil, damaged(packFile, "the record at byte %d has a bad header", offset)
		}
	}
	return nil, nil
}

func (f *Folder) addExtent(start, end int64) {
	if last := len(f.blobs) - 1; last >= 0 && f.blobs[last].end == start {
		f.blobs[last].end = end
	} else {
		f.blobs = append(f.blobs, extent{start, end})
	}
}

func recordMatches(pack io.ReaderAt, start, end int64) (bool, error) {
	sum := crc32.NewIEEE()
	if _, err := io.Copy(sum, io.NewSectionReader(pack, start, end-start-crcSize)); err != nil {
		return false, err
	}
	var stated [crcSize]byte
	_, err := pack.ReadAt(stated[:], end-crcSize)
	return sum.Sum32() == le.Uint32(stated[:]), err
}

// listedOffsets returns the offsets in the pack's index, which need not exist.
func (f *Folder) listedOffsets() ([]int64, error) {
	const entrySize, offsetAt = 52, 32
	index, err := os.ReadFile(filepath.Join(f.path, packIndexFile))
	if err != nil && !errors.Is(err, fs.ErrNotExist) {
		return nil, err
	}
	var offsets []int64
	for ; len(index) >= entrySize; index = index[entrySize:] {
		offsets = append(offsets, int64(le.Uint64(index[offsetAt:])))
	}
	slices.Sort(offsets)
	return slices.Compact(offsets), nil
}

func (f *Folder) walkPack(ctx context.Context, meter *progress.Meter,
	report func(*archive.Damage) error, deliver func(cas.Blob) error,
) error {
	pack, size, err := f.open(packFile)
	if err != nil {
		return err
	}
	defer pack.Close()
	meter.Step(uint64(size), progress.Bytes)

	for _, run := range f.blobs {
		in := bufio.NewReaderSize(io.NewSectionReader(pack, run.start, run.end-run.start), 256<<10)
		for offset := run.start; offset < run.end; {
			header, record, err := readBlobRecord(in)
			if err := errors.Join(err, ctx.Err()); err != nil {
				return fmt.Errorf("read %s at byte %d: %w", packFile, offset, err)
			}
			if blob, flaw := decodeBlob(header, record); flaw == nil {
				err = deliver(blob)
			} else {
				damage := damaged(packFile, "the record at byte %d: %w", offset, flaw)
				damage.Blob = new(header.hash())
				err = report(damage)
			}
			if err != nil {
				return err
			}
			offset += int64(len(record))
			meter.Add(len(record))
		}
	}
	return nil
}

func readBlobRecord(in *bufio.Reader) (*packHeader, []byte, error) {
	var header packHeader
	if _, err := io.ReadFull(in, header[:]); err != nil {
		return nil, nil, err
	}
	record := make([]byte, header.recordSize())
	_, err := io.ReadFull(in, record[copy(record, header[:]):])
	return &header, record, err
}

func decodeBlob(header *packHeader, record []byte) (blob cas.Blob, err error) {
	stored := record[len(header) : len(record)-crcSize]
	switch {
	case !crcMatches(record):
		err = errors.New("it fails its checksum")
	case header.size() > cas.MaxSize:
		err = fmt.Errorf("its blob has %d bytes, and the limit is %d", header.size(), cas.MaxSize)
	case header.codec() == codecRaw:
		blob = cas.NewBlob(stored)
	case header.codec() == codecZstd:
		blob, err = cas.Inflate(stored, int(header.size()))
	default:
		err = fmt.Errorf("its codec %d is unknown", header.codec())
	}
	if err == nil && blob.Hash() != header.hash() {
		err = errors.New("its content has another hash")
	}
	return blob, err
}
