package cas

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"math/bits"
	"slices"

	"github.com/cxstore/cxstore/internal/codec"
	"golang.org/x/sync/errgroup"
)

// A pack lists its blobs in a frame that zstd skips, so that it can be taken
// apart with no table, and `zstd -d` gives its blobs end to end:
//
//	| 0x184D2A50 u32 | length u32 | "CXPK" 1 | entries | CRC-32C | frame | frame | ...
//	entries: count, then for each: hash [32], size, length of its frame
const (
	skippableMagic     = 0x184D2A50
	skippableHeaderLen = 8
)

var packFormat = codec.Format{Name: "pack", Magic: "CXPK", Version: 1}

func codePackEntry(ref *Ref, c *codec.Coder) {
	c.Fixed(ref.Hash[:])
	codec.Uint(c, &ref.Size)
	codec.Uint(c, &ref.At.Length)
}

// PutPack copies Inline blobs into one pack, in order, and points refs at it.
// After an error they are unchanged.
func (s *Store) PutPack(ctx context.Context, refs []Ref) error {
	c := codec.Encoder(packFormat.AppendHeader(nil))
	codec.List(&c, &refs, codePackEntry)
	list := codec.AppendChecksum(c.Data(), 0)

	size := skippableHeaderLen + len(list)
	for i := range refs {
		size += int(refs[i].At.Length)
	}
	pack := make([]byte, size)
	binary.LittleEndian.PutUint32(pack, skippableMagic)
	binary.LittleEndian.PutUint32(pack[4:], uint32(len(list)))
	start := skippableHeaderLen + copy(pack[skippableHeaderLen:], list)
	for i, offset := 0, start; i < len(refs); i++ {
		copy(pack[offset:], refs[i].At.Frame())
		offset += int(refs[i].At.Length)
	}

	home := Location{Home: Packed, Pack: Sum(pack), Generation: s.generation}
	if err := s.put(ctx, home.packKey(), pack, func([]byte) bool { return false }); err != nil {
		return err
	}
	placeInPack(refs, home, start)
	return nil
}

// PutPacks is PutPack for any number of blobs, which it cuts into packs of about 8 MiB.
// After an error, some refs may have changed.
func (s *Store) PutPacks(ctx context.Context, refs []Ref) error {
	const packBytes, parallelPacks = 8 << 20, 3
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelPacks)
	for len(refs) > 0 {
		count := 0
		for size := 0; count < len(refs) && size < packBytes; count++ {
			size += int(refs[count].At.Length)
		}
		pack := refs[:count]
		refs = refs[count:]
		group.Go(func() error { return s.PutPack(ctx, pack) })
	}
	return group.Wait()
}

// CheckPack returns the sound blobs of a pack, and what is wrong with the rest.
func CheckPack(pack []byte) ([]Ref, error) {
	refs, err := listPack(pack, Sum(pack))
	sound := slices.DeleteFunc(refs, func(ref Ref) bool {
		blobErr := ref.Check(clip(pack, int64(ref.At.Offset), int64(ref.At.Length)))
		err = cmp.Or(err, blobErr)
		return blobErr != nil
	})
	return sound, err
}

// CheckPackList checks the list at the start of a pack, which a sound read never uses.
// It needs only the bytes before the first frame.
func CheckPackList(start []byte) error {
	_, err := listPack(start, Hash{})
	return err
}

// checkPackList reads no more of a stored pack than its list.
func (s *Store) checkPackList(ctx context.Context, key string) error {
	start, err := s.getRange(ctx, key, 0, skippableHeaderLen)
	if err == nil && len(start) == skippableHeaderLen {
		start, err = s.getRange(ctx, key, 0, skippableHeaderLen+int64(binary.LittleEndian.Uint32(start[4:])))
	}
	if err != nil {
		return err
	}
	return CheckPackList(start)
}

func listPack(pack []byte, name Hash) ([]Ref, error) {
	if len(pack) < skippableHeaderLen || binary.LittleEndian.Uint32(pack) != skippableMagic {
		return nil, errors.New("not a pack")
	}
	length := int64(binary.LittleEndian.Uint32(pack[4:]))
	sealed := clip(pack, skippableHeaderLen, length)
	if int64(len(sealed)) != length {
		return nil, errors.New("its list is cut short")
	}
	list, err := packFormat.VerifiedBody(sealed)
	if err != nil {
		return nil, err
	}
	var refs []Ref
	if err := codec.Decode(list, func(c *codec.Coder) { codec.List(c, &refs, codePackEntry) }); err != nil {
		return nil, err
	}
	placeInPack(refs, Location{Home: Packed, Pack: name}, skippableHeaderLen+len(sealed))
	return refs, nil
}

func placeInPack(refs []Ref, home Location, offset int) {
	for i := range refs {
		home.Offset, home.Length = uint32(offset), refs[i].At.Length
		refs[i].At = home
		offset += int(home.Length)
	}
}

// ListPack returns the blobs that a pack lists, without checking them.
func ListPack(pack []byte) ([]Ref, error) { return listPack(pack, Hash{}) }

// A PackSize works out how large a pack of some blobs is. Its zero value has none.
type PackSize struct {
	Blobs int
	bytes int64
}

// Add takes in a blob.
func (p *PackSize) Add(ref *Ref) {
	p.Blobs++
	p.bytes += int64(len(ref.Hash)) + varintLen(ref.Size) + varintLen(ref.At.Length) + int64(ref.At.Length)
}

// Bytes returns the size of the object.
func (p *PackSize) Bytes() int64 {
	return skippableHeaderLen + int64(packFormat.HeaderLen()) + varintLen(uint32(p.Blobs)) + p.bytes + codec.ChecksumLen
}

func varintLen(n uint32) int64 { return int64(bits.Len32(n|1)+6) / 7 }
