// Package table stores sorted records in a bucket, shaped for slow reads: a
// lookup takes three rounds of range reads however large the table, and fewer
// as the upper levels stay in the cache.
//
// A table is a tree of chunks. Its root lists partitions, a partition lists up
// to 64 blocks of one kind and carries their Bloom filter, and a block holds
// records. Chunks are laid end to end in parts, which bound a writer's memory:
//
//	part:  | "CXTB" 1 | chunk | chunk | ...
//	chunk: | length u32 | level | body, as Snappy | CRC-32C |
package table

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"sort"

	"github.com/klauspost/compress/s2"

	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
)

var partFormat = codec.Format{Name: "table", Magic: "CXTB", Version: 1}

// The levels of the tree. The values are stored.
const (
	levelBlock byte = iota
	levelPartition
	levelRoot
)

const (
	chunkHeaderLen = 5
	maxChunkBody   = 256 << 20
	usualRecordLen = 64
)

// A Handle locates a chunk.
type Handle struct {
	Part   uint32 `json:"part"`
	Offset uint32 `json:"offset"`
	Length uint32 `json:"length"`
}

// A chunk is a decoded node of the tree: a block, or an index of its children.
type chunk struct {
	level byte
	body  []byte
	// starts has the offset in body of each record of a block.
	starts   []uint32
	children []child
	filter   filter
}

// A child is an index's entry for the chunk that holds the keys first to last.
type child struct {
	first, last []byte
	at          Handle
}

func (ch *child) code(c *codec.Coder) {
	c.Bytes(&ch.first)
	c.Bytes(&ch.last)
	codec.Uint(c, &ch.at.Part)
	codec.Uint(c, &ch.at.Offset)
	codec.Uint(c, &ch.at.Length)
}

func (k *chunk) codeIndex(c *codec.Coder) {
	codec.List(c, &k.children, (*child).code)
	c.Bytes((*[]byte)(&k.filter))
}

// size estimates the chunk's memory.
func (k *chunk) size() int { return cap(k.body) + 4*cap(k.starts) + 64*cap(k.children) }

func (k *chunk) record(i int) kv.Record {
	record, _ := kv.Cut(k.body[k.starts[i]:])
	return record
}

// seekRecord returns the index of the first record at or after key.
func (k *chunk) seekRecord(key []byte) int {
	return sort.Search(len(k.starts), func(i int) bool { return bytes.Compare(k.record(i).Key, key) >= 0 })
}

// value returns a block's value for key, or nil.
func (k *chunk) value(key []byte) []byte {
	if i := k.seekRecord(key); i < len(k.starts) {
		if record := k.record(i); bytes.Equal(record.Key, key) {
			return record.Value
		}
	}
	return nil
}

// from returns the children that hold keys at or after key.
func (k *chunk) from(key []byte) []child {
	return k.children[sort.Search(len(k.children), func(i int) bool { return bytes.Compare(k.children[i].last, key) >= 0 }):]
}

// overlapping returns the children that may hold keys of a range.
func (k *chunk) overlapping(keys kv.Range) []child {
	rest := k.from(keys.From)
	return rest[:sort.Search(len(rest), func(i int) bool { return bytes.Compare(rest[i].first, keys.To) >= 0 })]
}

// childFor returns the child that may hold key, or nil.
func (k *chunk) childFor(key []byte, hash uint64) *child {
	if !k.filter.mayHold(hash) {
		return nil
	}
	if rest := k.from(key); len(rest) > 0 && bytes.Compare(rest[0].first, key) <= 0 {
		return &rest[0]
	}
	return nil
}

// appendChunk appends a chunk's stored form, and returns scratch for reuse.
func appendChunk(part []byte, level byte, body, scratch []byte) (_, _ []byte) {
	scratch = s2.EncodeSnappy(scratch[:cap(scratch)], body)
	start := len(part)
	part = binary.LittleEndian.AppendUint32(part, uint32(chunkHeaderLen+len(scratch)+codec.ChecksumLen))
	part = append(append(part, level), scratch...)
	return codec.AppendChecksum(part, start), scratch
}

func decodeChunk(stored []byte) (*chunk, error) {
	stored, err := codec.Verify(stored)
	if err != nil {
		return nil, err
	}
	if len(stored) < chunkHeaderLen {
		return nil, codec.ErrMalformed
	}
	if size, err := s2.DecodedLen(stored[chunkHeaderLen:]); err != nil || size > maxChunkBody {
		return nil, codec.ErrMalformed
	}
	body, err := s2.Decode(nil, stored[chunkHeaderLen:])
	if err != nil {
		return nil, err
	}
	return parseChunk(stored[chunkHeaderLen-1], body)
}

func parseChunk(level byte, body []byte) (*chunk, error) {
	k := &chunk{level: level, body: body}
	switch level {
	case levelBlock:
		k.starts = make([]uint32, 0, len(body)/usualRecordLen)
		for rest := body; len(rest) > 0; {
			k.starts = append(k.starts, uint32(len(body)-len(rest)))
			var record kv.Record
			if record, rest = kv.Cut(rest); record.Key == nil {
				return nil, codec.ErrMalformed
			}
		}
		return k, nil
	case levelPartition, levelRoot:
		return k, codec.Decode(body, k.codeIndex)
	}
	return nil, fmt.Errorf("unknown kind %d of chunk", level)
}

// Records yields the records of one part, checking every byte of it.
func Records(part []byte) iter.Seq2[kv.Record, error] {
	return func(yield func(kv.Record, error) bool) {
		rest, err := partFormat.Body(part)
		for err == nil && len(rest) > 0 {
			var k *chunk
			offset := len(part) - len(rest)
			if k, rest, err = cutChunk(rest); err != nil {
				err = fmt.Errorf("chunk at byte %d: %w", offset, err)
				break
			}
			for i := range k.starts {
				if !yield(k.record(i), nil) {
					return
				}
			}
		}
		if err != nil {
			yield(kv.Record{}, err)
		}
	}
}

var errCutShort = errors.New("it is cut short")

func cutChunk(data []byte) (k *chunk, rest []byte, err error) {
	if len(data) < chunkHeaderLen || int64(binary.LittleEndian.Uint32(data)) > int64(len(data)) {
		return nil, nil, errCutShort
	}
	length := binary.LittleEndian.Uint32(data)
	k, err = decodeChunk(data[:length])
	return k, data[length:], err
}
