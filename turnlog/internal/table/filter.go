package table

import "github.com/cespare/xxhash/v2"

// With these, a filter passes about one absent key in 1,700.
const (
	filterBitsPerKey = 16
	filterProbes     = 8
)

// A filter is a Bloom filter of keys. An empty one may hold any key.
type filter []byte

func hashKey(key []byte) uint64 { return xxhash.Sum64(key) }

func newFilter(hashes []uint64) filter {
	f := make(filter, len(hashes)*filterBitsPerKey/8)
	for _, hash := range hashes {
		for probe := range uint32(filterProbes) {
			bit := f.bit(hash, probe)
			f[bit/8] |= 1 << (bit % 8)
		}
	}
	return f
}

func (f filter) mayHold(hash uint64) bool {
	for probe := uint32(0); probe < filterProbes && len(f) > 0; probe++ {
		if bit := f.bit(hash, probe); f[bit/8]&(1<<(bit%8)) == 0 {
			return false
		}
	}
	return true
}

// bit derives a probe from the hash's halves, and scales it to the filter.
func (f filter) bit(hash uint64, probe uint32) uint64 {
	return uint64(uint32(hash)+probe*uint32(hash>>32)) * uint64(8*len(f)) >> 32
}
