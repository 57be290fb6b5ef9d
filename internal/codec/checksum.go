package codec

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
)

// ChecksumLen is the number of bytes that AppendChecksum adds.
const ChecksumLen = 4

// ErrChecksum means that bytes have changed since they were written.
var ErrChecksum = errors.New("checksum mismatch")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Checksum returns the CRC-32C of data.
func Checksum(data []byte) uint32 { return crc32.Checksum(data, castagnoli) }

// AppendChecksum appends the little-endian CRC-32C of data[from:].
func AppendChecksum(data []byte, from int) []byte {
	return binary.LittleEndian.AppendUint32(data, Checksum(data[from:]))
}

// Verify checks the checksum that ends data, and returns the bytes before it.
func Verify(data []byte) ([]byte, error) {
	end := len(data) - ChecksumLen
	if end < 0 || Checksum(data[:end]) != binary.LittleEndian.Uint32(data[end:]) {
		return nil, ErrChecksum
	}
	return data[:end], nil
}

// A Format names a kind of stored structure, which starts with Magic and then
// Version as one byte.
type Format struct {
	Name    string
	Magic   string
	Version byte
}

// HeaderLen is the number of bytes that AppendHeader adds.
func (f Format) HeaderLen() int { return len(f.Magic) + 1 }

// AppendHeader appends the magic and version.
func (f Format) AppendHeader(data []byte) []byte {
	return append(append(data, f.Magic...), f.Version)
}

// Body checks data's header and returns what follows it.
func (f Format) Body(data []byte) ([]byte, error) {
	rest, ok := bytes.CutPrefix(data, []byte(f.Magic))
	switch {
	case !ok || len(rest) == 0:
		return nil, fmt.Errorf("not a %s", f.Name)
	case rest[0] != f.Version:
		return nil, f.Unknown(int(rest[0]))
	}
	return rest[1:], nil
}

// Unknown returns the error for a version that this build cannot read.
func (f Format) Unknown(version int) error {
	return fmt.Errorf("%s format version %d is unknown to this cxstore, which reads version %d: upgrade it", f.Name, version, f.Version)
}
