package codec

import (
	"encoding/binary"
	"errors"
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
