// Package memtable keeps recent records sorted in memory. Each carries the log
// slot that wrote it, and a reader sees only those up to the slot that it names.
// So the sequencer can build on records that no reader may see yet.
package memtable

import (
	"bytes"
	"encoding/binary"
	"iter"
	"sync"
	"sync/atomic"

	"github.com/tidwall/btree"

	"github.com/cxstore/cxstore/turnlog/internal/kv"
)

const (
	versionOverhead = 96 // a version, and its share of a tree
	maxArenaChunk   = 64 << 10
)

// A Table is safe for concurrent use. Its zero value is empty and ready.
type Table struct {
	size atomic.Int64

	mu    sync.RWMutex
	trees [256]*btree.BTreeG[item] // by kind, which keeps each shallow
	hints [256]btree.PathHint      // a kind's next record is often beside its last
	arena []byte                   // where the next keys and values go
	spare []version                // and the next versions
}

// An item repeats the start of its key, so that a search follows few pointers.
type item struct {
	prefix uint64
	newest *version
}

type version struct {
	kv.Record
	slot  uint64
	older *version
}

func newItem(v *version) item {
	var prefix [8]byte
	copy(prefix[:], v.Key[1:])
	return item{binary.BigEndian.Uint64(prefix[:]), v}
}

func less(a, b item) bool {
	if a.prefix != b.prefix {
		return a.prefix < b.prefix
	}
	return bytes.Compare(a.newest.Key, b.newest.Key) < 0
}

// at returns the newest version that slot can see, or nil.
func (v *version) at(slot uint64) *version {
	for v != nil && v.slot > slot {
		v = v.older
	}
	return v
}

// Size estimates the memory in use.
func (t *Table) Size() int64 { return t.size.Load() }

// Add copies in records that slot wrote. Slots must not decrease.
func (t *Table) Add(slot uint64, records []kv.Record) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, record := range records {
		tree := &t.trees[record.Key[0]]
		if *tree == nil {
			*tree = btree.NewBTreeGOptions(less, btree.Options{NoLocks: true})
		}
		v := t.newVersion(slot, record)
		if replaced, ok := (*tree).SetHint(newItem(v), &t.hints[record.Key[0]]); ok {
			v.older = replaced.newest.at(slot - 1)
		}
	}
}

func (t *Table) newVersion(slot uint64, record kv.Record) *version {
	length := len(record.Key) + len(record.Value)
	size := int(t.size.Add(int64(length + versionOverhead)))
	if length > cap(t.arena)-len(t.arena) {
		t.arena = make([]byte, 0, max(length, min(size, maxArenaChunk)))
	}
	if len(t.spare) == 0 {
		t.spare = make([]version, 64)
	}
	v := &t.spare[0]
	t.spare = t.spare[1:]
	*v = version{Record: kv.Record{Key: t.keep(record.Key), Value: t.keep(record.Value)}, slot: slot}
	return v
}

func (t *Table) keep(data []byte) []byte {
	start := len(t.arena)
	t.arena = append(t.arena, data...)
	return t.arena[start:len(t.arena):len(t.arena)]
}

// probes saves a search from allocating the version that it compares with.
var probes = sync.Pool{New: func() any { return new(version) }}

// Get returns the value of key as slot sees it, or nil, and the slot that wrote it.
func (t *Table) Get(key []byte, slot uint64) (value []byte, writer uint64) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	tree := t.trees[key[0]]
	if tree == nil {
		return nil, 0
	}
	probe, _ := probes.Get().(*version)
	probe.Key = append(probe.Key[:0], key...)
	found, _ := tree.Get(newItem(probe))
	probes.Put(probe)
	if v := found.newest.at(slot); v != nil {
		return v.Value, v.slot
	}
	return nil, 0
}

// Truncate forgets what the slots after slot wrote.
func (t *Table) Truncate(slot uint64) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, tree := range t.trees {
		if tree == nil {
			continue
		}
		for _, it := range tree.Items() {
			if kept := it.newest.at(slot); kept == nil {
				tree.Delete(it)
			} else if kept != it.newest {
				tree.Set(item{it.prefix, kept})
			}
		}
	}
}

// Len returns the number of keys of a kind.
func (t *Table) Len(kind byte) int {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if t.trees[kind] == nil {
		return 0
	}
	return t.trees[kind].Len()
}

// Written yields what Scan would, and the slot that wrote each record.
func (t *Table) Written(keys kv.Range, slot uint64) iter.Seq2[kv.Record, uint64] {
	return func(yield func(kv.Record, uint64) bool) {
		c := cursor{table: t, rest: keys, slot: slot}
		for c.rest.From != nil {
			c.refill()
			for _, v := range c.run {
				if !yield(v.Record, v.slot) {
					return
				}
			}
		}
	}
}

// Scan returns a cursor over keys as slot sees them. They must be of one kind.
func (t *Table) Scan(keys kv.Range, slot uint64) kv.Cursor {
	return &cursor{table: t, rest: keys, slot: slot}
}

// A cursor copies out a run of versions at a time, so that it never holds the
// lock while its caller works.
type cursor struct {
	table *Table
	rest  kv.Range // From is nil at the end
	slot  uint64
	run   []*version
	next  int
}

func (c *cursor) Next() (kv.Record, error) {
	for c.next == len(c.run) {
		if c.rest.From == nil {
			return kv.Record{}, nil
		}
		c.refill()
	}
	c.next++
	return c.run[c.next-1].Record, nil
}

func (c *cursor) refill() {
	const maxVisits = 256
	c.table.mu.RLock()
	defer c.table.mu.RUnlock()
	from, visits := c.rest.From, 0
	c.run, c.next, c.rest.From = c.run[:0], 0, nil
	tree := c.table.trees[from[0]]
	if tree == nil {
		return
	}
	tree.Ascend(newItem(&version{Record: kv.Record{Key: from}}), func(it item) bool {
		if bytes.Compare(it.newest.Key, c.rest.To) >= 0 {
			return false
		}
		if visits++; visits > maxVisits {
			c.rest.From = it.newest.Key
			return false
		}
		if v := it.newest.at(c.slot); v != nil {
			c.run = append(c.run, v)
		}
		return true
	})
}
