package cxdbdata

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/cxstore/cxstore/internal/tools/archive"
)

// The files of a data folder. All numbers in them are little-endian.
const (
	turnsFile     = "turns/turns.log"
	typesFile     = "turns/turns.meta"
	headsFile     = "turns/heads.tbl"
	packFile      = "blobs/blobs.pack"
	packIndexFile = "blobs/blobs.idx"
	rootsFile     = "fs/roots.idx"
	bundleFolder  = "registry"
)

const crcSize = 4

var le = binary.LittleEndian

func damaged(name, format string, args ...any) *archive.Damage {
	return &archive.Damage{Object: name, Cause: fmt.Errorf(format, args...)}
}

// crcMatches reports whether record ends with the CRC-32 of the rest of it.
func crcMatches(record []byte) bool {
	body := len(record) - crcSize
	return crc32.ChecksumIEEE(record[:body]) == le.Uint32(record[body:])
}

// open opens a file of the folder and returns its size.
func (f *Folder) open(name string) (*os.File, int64, error) {
	file, err := os.Open(filepath.Join(f.path, name))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, 0, &archive.Damage{Object: name, Cause: fs.ErrNotExist}
	}
	if err != nil {
		return nil, 0, err
	}
	info, err := file.Stat()
	if err != nil {
		return nil, 0, errors.Join(err, file.Close())
	}
	return file, info.Size(), nil
}

// readRecords reads a file of checksummed records of one width. It skips a
// last record that is short or fails its checksum, and reports it as torn.
func (f *Folder) readRecords(name string, width int, use func(record []byte) error) (torn bool, err error) {
	file, size, err := f.open(name)
	if err != nil {
		return false, err
	}
	defer file.Close()
	in := bufio.NewReaderSize(file, 256<<10)
	record := make([]byte, width)
	for offset := int64(0); offset < size; offset += int64(width) {
		left := size - offset
		if _, err := io.ReadFull(in, record[:min(left, int64(width))]); err != nil {
			return false, fmt.Errorf("read %s: %w", name, err)
		}
		switch {
		case left >= int64(width) && crcMatches(record):
			if err := use(record); err != nil {
				return false, err
			}
		case left > int64(width):
			return false, damaged(name, "the record at byte %d fails its checksum", offset)
		default:
			f.noteTorn(name, offset)
			return true, nil
		}
	}
	return false, nil
}

func (f *Folder) noteTorn(name string, offset int64) {
	f.note("%s: skipped a torn record at byte %d", name, offset)
}

func (f *Folder) note(format string, args ...any) {
	f.notes = append(f.notes, fmt.Sprintf(format, args...))
}
