package cas

import (
	"strconv"
	"strings"
)

// These start the keys of loose blobs and of packs.
const (
	LoosePrefix = "blobs/"
	PackPrefix  = "packs/"
)

// looseKey is also where a repair of a packed blob lies.
func (r *Ref) looseKey() string {
	name := r.Hash.String()
	return LoosePrefix + name[:2] + "/" + name + suffixOf(r.At.Generation) + ".zst"
}

func (l *Location) packKey() string { return PackPrefix + l.Pack.String() + suffixOf(l.Generation) }

func suffixOf(generation uint32) string {
	if generation == 0 {
		return ""
	}
	return "." + strconv.FormatUint(uint64(generation), 10)
}

// ParseKey is the inverse of [Ref.Key], for a loose blob or a pack. A pack's ref has only At.
func ParseKey(key string) (ref Ref, ok bool) {
	name, suffix, _ := strings.Cut(strings.TrimSuffix(key[strings.LastIndexByte(key, '/')+1:], ".zst"), ".")
	hash, _ := ParseHash(name) // what is malformed gives another key
	generation, _ := strconv.ParseUint(suffix, 10, 32)
	ref = Ref{Hash: hash, At: Location{Home: Loose}}
	if strings.HasPrefix(key, PackPrefix) {
		ref = Ref{At: Location{Home: Packed, Pack: hash}}
	}
	ref.At.Generation = uint32(generation)
	return ref, ref.Key() == key
}
