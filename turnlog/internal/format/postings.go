package format

import (
	"encoding/binary"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
)

// Postings are the contexts that have a term, among a chunk of 65,536 ids. Most
// terms have few, and a list of them is smaller than a bitmap's header.
//
//	| 00 | the low 16 bits of each id, as u16 |
//	| 01 | a 64-bit Roaring bitmap, in its portable form |
const (
	formList byte = iota
	formBitmap

	chunkBits = 16
	maxListed = 64
)

// EncodePostings returns the value for ids, which must all be in one chunk.
func EncodePostings(ids *roaring64.Bitmap) []byte {
	if ids.GetCardinality() > maxListed {
		ids.RunOptimize()
		bitmap, _ := ids.ToBytes() // a buffer takes every write
		return append([]byte{formBitmap}, bitmap...)
	}
	value := []byte{formList}
	for id := range roaring64.Values(ids) {
		value = binary.LittleEndian.AppendUint16(value, uint16(id))
	}
	return value
}

// DecodePostings adds a record's contexts to ids.
func DecodePostings(record kv.Record, ids *roaring64.Bitmap) error {
	switch value := record.Value; {
	case len(value) > 0 && value[0] == formBitmap:
		stored := roaring64.New()
		if err := stored.UnmarshalBinary(value[1:]); err != nil {
			return RecordError(record.Key, err)
		}
		ids.Or(stored)
	case len(value)%2 == 1 && value[0] == formList:
		chunk := ^bigEndian.Uint64(record.Key[len(record.Key)-8:])
		for list := value[1:]; len(list) > 0; list = list[2:] {
			ids.Add(chunk<<chunkBits | uint64(binary.LittleEndian.Uint16(list)))
		}
	default:
		return RecordError(record.Key, codec.ErrMalformed)
	}
	return nil
}
