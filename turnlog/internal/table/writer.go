package table

import (
	"bytes"
	"context"
	"errors"
	"iter"
	"slices"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
)

const (
	partitionBlocks = 64
	partBlocks      = 512 // a part is cut at the size of this many blocks
)

// Options shape a new table.
type Options struct {
	BlockBytes int
	// Filtered lists the kinds of record that get Bloom filters.
	Filtered []byte
	// Warm lists the kinds whose blocks go into the cache as they are written.
	// Indexes always do.
	Warm []byte
}

// Write stores sorted records as a table, in bounded memory. It fills in info's
// size and root. After an error, parts may be left behind.
func (s Storage) Write(ctx context.Context, info Info, records iter.Seq2[kv.Record, error], options Options) (*Table, error) {
	w := &writer{ctx: ctx, table: s.Open(info), Options: options, part: partFormat.AppendHeader(nil)}
	for record, err := range records {
		if err == nil {
			err = w.add(record)
		}
		if err != nil {
			return nil, err
		}
	}
	w.endPartition()
	body := codec.Encode(w.root.codeIndex)
	w.table.Root = w.emit(levelRoot, body, false)
	w.upload()
	root, err := parseChunk(levelRoot, body)
	w.table.root.Store(root)
	s.Cache.Settle()
	return w.table, errors.Join(w.err, err)
}

type writer struct {
	Options
	ctx   context.Context
	table *Table
	err   error

	block       []byte
	first, last []byte // of the block
	partition   chunk
	hashes      []uint64 // of the partition's keys
	root        chunk
	part        []byte
	partNumber  uint32
	scratch     []byte
}

func (w *writer) add(record kv.Record) error {
	switch {
	case w.last == nil:
	case bytes.Compare(record.Key, w.last) <= 0:
		return errors.New("table records are out of order")
	case record.Key[0] != w.last[0] || len(w.partition.children) == partitionBlocks:
		w.endPartition()
	}
	if len(w.block) == 0 {
		w.first = bytes.Clone(record.Key)
	}
	w.last = append(w.last[:0], record.Key...)
	if bytes.IndexByte(w.Filtered, record.Key[0]) >= 0 {
		w.hashes = append(w.hashes, hashKey(record.Key))
	}
	if w.block = record.Append(w.block); len(w.block) >= w.BlockBytes {
		w.endBlock()
	}
	return w.err
}

func (w *writer) endBlock() {
	if len(w.block) > 0 {
		at := w.emit(levelBlock, w.block, bytes.IndexByte(w.Warm, w.first[0]) >= 0)
		w.partition.children = append(w.partition.children, child{w.first, bytes.Clone(w.last), at})
		w.block = w.block[:0]
	}
}

func (w *writer) endPartition() {
	w.endBlock()
	if blocks := w.partition.children; len(blocks) > 0 {
		w.partition.filter = newFilter(w.hashes)
		at := w.emit(levelPartition, codec.Encode(w.partition.codeIndex), true)
		w.root.children = append(w.root.children, child{blocks[0].first, blocks[len(blocks)-1].last, at})
		w.partition, w.hashes = chunk{}, w.hashes[:0]
	}
}

// emit adds a chunk to the open part.
func (w *writer) emit(level byte, body []byte, warm bool) Handle {
	if len(w.part) >= partBlocks*w.BlockBytes {
		w.upload()
	}
	start := len(w.part)
	if full := (partBlocks + 2) * w.BlockBytes; start > full/32 && cap(w.part) < full {
		w.part = slices.Grow(w.part, full-start) // append would copy it many times over
	}
	w.part, w.scratch = appendChunk(w.part, level, body, w.scratch)
	at := Handle{w.partNumber, uint32(start), uint32(len(w.part) - start)}
	if warm {
		if k, err := parseChunk(level, bytes.Clone(body)); err == nil {
			w.table.chunks().Set(w.table.cacheKey(at), k, k.size())
		}
	}
	return at
}

func (w *writer) upload() {
	if w.err == nil {
		// Nobody else writes this id, so an object there is our own earlier attempt.
		if _, err := w.table.storage.Bucket.Create(w.ctx, w.table.Key(w.partNumber), w.part); !errors.Is(err, bucket.ErrExists) {
			w.err = err
		}
	}
	w.table.Bytes += int64(len(w.part))
	w.partNumber++
	w.part = partFormat.AppendHeader(nil) // not reused: an abandoned request may still be reading it
}
