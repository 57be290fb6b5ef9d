package spill

import (
	"bytes"
	"slices"
	"sort"
)

const pageRecords = 256

// A Table finds records of one width by their first bytes, the key.
// Beyond its cache it keeps one key in memory for every 256 records.
type Table struct {
	keyWidth, width int
	records         Heap
	count           int
	firstKeys       []byte // of each page
	cache           []page // page n can only be in slot n % len(cache)
}

type page struct {
	number  int
	records []byte
}

// NewTable returns an empty table that caches up to cacheBytes of its records.
func NewTable(keyWidth, width, cacheBytes int) *Table {
	return &Table{keyWidth: keyWidth, width: width, cache: make([]page, max(1, cacheBytes/(pageRecords*width)))}
}

// Add adds a record, whose key must be above all before it.
func (t *Table) Add(record []byte) error {
	number := t.count / pageRecords
	slot := &t.cache[number%len(t.cache)]
	if t.count%pageRecords == 0 {
		t.firstKeys = append(t.firstKeys, record[:t.keyWidth]...)
		*slot = page{number, slices.Grow(slot.records[:0], pageRecords*t.width)}
	}
	if slot.number == number {
		slot.records = append(slot.records, record...)
	}
	t.count++
	_, err := t.records.Add(record)
	return err
}

// Find returns what follows key in its record, or nil if there is no such
// record. The bytes are valid until the next call.
func (t *Table) Find(key []byte) ([]byte, error) {
	number := t.lastAtMost(key, t.firstKeys, t.keyWidth)
	if number < 0 {
		return nil, nil
	}
	slot := &t.cache[number%len(t.cache)]
	if slot.number != number {
		size := min(pageRecords, t.count-number*pageRecords) * t.width
		*slot = page{-1, slices.Grow(slot.records[:0], size)[:size]}
		if _, err := t.records.ReadAt(slot.records, int64(number)*pageRecords*int64(t.width)); err != nil {
			return nil, err
		}
		slot.number = number
	}
	record := slot.records[t.lastAtMost(key, slot.records, t.width)*t.width:][:t.width]
	if !bytes.HasPrefix(record, key) {
		return nil, nil
	}
	return record[t.keyWidth:], nil
}

// lastAtMost returns the index of the last entry whose key is not above key, or -1.
func (t *Table) lastAtMost(key, entries []byte, width int) int {
	return sort.Search(len(entries)/width, func(i int) bool {
		return bytes.Compare(entries[i*width:][:t.keyWidth], key) > 0
	}) - 1
}

// Close frees the table's memory and file.
func (t *Table) Close() error {
	t.firstKeys, t.cache = nil, nil
	return t.records.Close()
}
