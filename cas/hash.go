// Package cas stores blobs under the BLAKE3 hash of their bytes: each as a zstd
// object of its own, or many together in a pack. Every blob read is hashed.
package cas

import (
	"encoding/hex"
	"fmt"

	"github.com/zeebo/blake3"
)

// A Hash is the BLAKE3-256 of a blob's bytes, and its name.
type Hash [32]byte

// Sum hashes data.
func Sum(data []byte) Hash { return blake3.Sum256(data) }

// ParseHash reads 64 hexadecimal digits.
func ParseHash(text string) (Hash, error) {
	var h Hash
	err := h.UnmarshalText([]byte(text))
	return h, err
}

// String returns 64 hexadecimal digits.
func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// MarshalText implements [encoding.TextMarshaler].
func (h Hash) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, h[:]), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (h *Hash) UnmarshalText(text []byte) error {
	if len(text) != hex.EncodedLen(len(h)) {
		return fmt.Errorf("a hash has 64 hexadecimal digits, not %d characters", len(text))
	}
	if _, err := hex.Decode(h[:], text); err != nil {
		return fmt.Errorf("a hash has only hexadecimal digits: %w", err)
	}
	return nil
}
