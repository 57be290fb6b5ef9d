package table

import (
	"bytes"
	"context"
	"sync"

	"github.com/cxstore/cxstore/turnlog/internal/kv"
)

// Scan returns a cursor over keys for each table. Those that need requests to
// find their first record make them in parallel.
func (s Set) Scan(ctx context.Context, keys kv.Range) []kv.Cursor {
	const firstReadAhead = 4 // a page of contexts
	return s.scan(ctx, keys, firstReadAhead)
}

// ScanWhole is Scan for a range that will be read to its end, in the fewest requests.
func (s Set) ScanWhole(ctx context.Context, keys kv.Range) []kv.Cursor {
	return s.scan(ctx, keys, partitionBlocks)
}

func (s Set) scan(ctx context.Context, keys kv.Range, firstReadAhead int) []kv.Cursor {
	cursors := make([]kv.Cursor, len(s))
	var cold sync.WaitGroup
	for i, t := range s {
		c := &cursor{ctx: ctx, table: t, keys: keys, readAhead: firstReadAhead, keep: true}
		if cursors[i] = c; !c.seek(false) {
			cold.Go(func() { c.seek(true) })
		}
	}
	cold.Wait()
	return cursors
}

// WarmEnd caches what a scan of the last few records of a range will read.
// That scan will report any error.
func (s Set) WarmEnd(ctx context.Context, keys kv.Range) {
	const lastBlocks = 2
	var group sync.WaitGroup
	for _, t := range s {
		group.Go(func() {
			root, err := t.loadRoot(ctx)
			if err != nil {
				return
			}
			for _, partition := range t.load(ctx, last(root.overlapping(keys), 1), true) {
				if partition.err == nil {
					t.load(ctx, last(partition.overlapping(keys), lastBlocks), true)
				}
			}
		})
	}
	group.Wait()
}

func last(children []child, count int) []child { return children[max(len(children)-count, 0):] }

// Stream returns a cursor over each whole table, which leaves the cache alone.
func (s Set) Stream(ctx context.Context) []kv.Cursor { return s.StreamRange(ctx, kv.Everything) }

// StreamRange is Stream for some keys.
func (s Set) StreamRange(ctx context.Context, keys kv.Range) []kv.Cursor {
	cursors := make([]kv.Cursor, len(s))
	for i, t := range s {
		cursors[i] = &cursor{ctx: ctx, table: t, keys: keys, readAhead: partitionBlocks}
	}
	return cursors
}

// A cursor walks down the tree. Each field holds what is left at its level.
type cursor struct {
	ctx       context.Context
	table     *Table
	keys      kv.Range
	readAhead int // blocks in the next request; it grows as the scan goes on
	keep      bool

	started    bool
	partitions []child
	blocks     []child
	fetched    []loaded
	block      *chunk
	next       int
	err        error
}

func (c *cursor) Next() (kv.Record, error) {
	if c.seek(true); c.err != nil || c.block == nil {
		return kv.Record{}, c.err
	}
	record := c.block.record(c.next)
	if bytes.Compare(record.Key, c.keys.To) >= 0 {
		return kv.Record{}, nil
	}
	c.next++
	return record, nil
}

// seek moves to the next record, the end or an error. If it may not fetch,
// it reports whether it got there.
func (c *cursor) seek(fetch bool) bool {
	for c.err == nil && (c.block == nil || c.next == len(c.block.starts)) {
		c.block = nil
		switch {
		case len(c.fetched) > 0:
			if c.block, c.err = c.fetched[0].chunk, c.fetched[0].err; c.err == nil {
				c.next = c.block.seekRecord(c.keys.From)
			}
			c.fetched = c.fetched[1:]
		case len(c.blocks) > 0:
			if c.fetched = c.read(c.blocks[:min(len(c.blocks), c.readAhead)], fetch); c.fetched == nil {
				return false
			}
			c.blocks = c.blocks[len(c.fetched):]
			c.readAhead = min(c.readAhead*len(c.fetched), partitionBlocks)
		case len(c.partitions) > 0:
			partition := c.read(c.partitions[:1], fetch)
			if partition == nil {
				return false
			}
			if c.partitions, c.err = c.partitions[1:], partition[0].err; c.err == nil {
				c.blocks = partition[0].overlapping(c.keys)
			}
		case c.started:
			return true
		case !fetch && c.table.root.Load() == nil:
			return false
		default:
			root, err := c.table.loadRoot(c.ctx)
			if c.started, c.err = true, err; err == nil {
				c.partitions = root.overlapping(c.keys)
			}
		}
	}
	return true
}

// read returns the first child alone if it is cached, and otherwise all of them.
func (c *cursor) read(children []child, fetch bool) []loaded {
	if k := c.table.cached(children[0].at); k != nil {
		return []loaded{{chunk: k}}
	}
	if !fetch {
		return nil
	}
	return c.table.load(c.ctx, children, c.keep)
}
