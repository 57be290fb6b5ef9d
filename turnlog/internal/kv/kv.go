// Package kv is what memtables and tables have in common: sorted records.
package kv

import (
	"bytes"
	"encoding/binary"
	"iter"
	"slices"
)

// A Record is a value under a key whose first byte is the record's kind.
// Both are read-only. An empty value is a tombstone.
type Record struct{ Key, Value []byte }

// Append adds the record's stored form to data: the key and then the value, each
// after its length as a varint.
func (r Record) Append(data []byte) []byte {
	data = append(binary.AppendUvarint(data, uint64(len(r.Key))), r.Key...)
	return append(binary.AppendUvarint(data, uint64(len(r.Value))), r.Value...)
}

// Cut returns the record that data starts with, and the rest. If that record is
// malformed, its key is nil.
func Cut(data []byte) (r Record, rest []byte) {
	key, rest := cutBytes(data)
	value, rest := cutBytes(rest)
	if rest == nil || key == nil {
		return Record{}, nil
	}
	return Record{key, value}, rest
}

// cutBytes gives a nil field if that is empty, and a nil rest if it is cut short.
func cutBytes(data []byte) (field, rest []byte) {
	length, n := binary.Uvarint(data)
	if n <= 0 || length > uint64(len(data)-n) {
		return nil, nil
	}
	if data = data[n:]; length == 0 {
		return nil, data
	}
	return data[:length:length], data[length:]
}

// A Range is the keys from From up to, but not including, To.
type Range struct{ From, To []byte }

// Everything is the range of all keys.
var Everything = Range{To: []byte{0xFF}}

// Prefix returns the range of the keys that start with prefix.
func Prefix(prefix []byte) Range {
	to := bytes.Clone(prefix)
	for to[len(to)-1] == 0xFF { // stops at the kind, which never is
		to = to[:len(to)-1]
	}
	to[len(to)-1]++
	return Range{prefix, to}
}

// After returns the first key that is greater than key.
func After(key []byte) []byte { return append(key[:len(key):len(key)], 0) }

// A Cursor gives records in key order, and then one with a nil key.
type Cursor interface {
	Next() (Record, error)
}

// Merge yields the records of cursors in key order. Where several have a key,
// the earliest cursor wins. A tombstone and the record that it hides both
// vanish, so a key that is ever deleted must be written only once. A tombstone
// that hides nothing is yielded, for older records may lie elsewhere.
func Merge(cursors []Cursor) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		q := queue{heads: make([]head, 0, len(cursors))}
		for rank := len(cursors) - 1; rank >= 0; rank-- {
			q.heads = append(q.heads, head{cursor: cursors[rank], rank: rank})
			q.advance()
		}
		for q.err == nil && len(q.heads) > 0 {
			record, hid := q.first().Record, false
			for q.advance(); q.err == nil && len(q.heads) > 0 && bytes.Equal(q.first().Key, record.Key); q.advance() {
				hid = true
			}
			if cancelled := hid && len(record.Value) == 0; !cancelled && !yield(record, nil) {
				return
			}
		}
		if q.err != nil {
			yield(Record{}, q.err)
		}
	}
}

// Failure yields only an error.
func Failure(err error) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) { yield(Record{}, err) }
}

// Without yields the records that are not unwanted, and every error.
func Without(records iter.Seq2[Record, error], unwanted func(Record) bool) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		for record, err := range records {
			if (err != nil || !unwanted(record)) && !yield(record, err) {
				return
			}
		}
	}
}

type head struct {
	Record
	cursor Cursor
	rank   int
}

// A queue keeps each cursor's next record, the first to yield last. There are
// few cursors and they give long runs, so insertion beats a heap.
type queue struct {
	heads []head
	err   error
}

func (q *queue) first() *head { return &q.heads[len(q.heads)-1] }

// advance replaces the first record with its cursor's next.
func (q *queue) advance() {
	i := len(q.heads) - 1
	record, err := q.heads[i].cursor.Next()
	if err != nil {
		q.err = err
	}
	if record.Key == nil {
		q.heads = q.heads[:i]
		return
	}
	for q.heads[i].Record = record; i > 0; i-- {
		order := bytes.Compare(record.Key, q.heads[i-1].Key)
		if order < 0 || order == 0 && q.heads[i].rank < q.heads[i-1].rank {
			return
		}
		q.heads[i], q.heads[i-1] = q.heads[i-1], q.heads[i]
	}
}

// Slice returns a cursor over records that are sorted already.
func Slice(records []Record) Cursor { return &sliceCursor{records} }

// All yields records that are sorted already.
func All(records []Record) iter.Seq2[Record, error] { return Merge([]Cursor{Slice(records)}) }

type sliceCursor struct{ rest []Record }

func (c *sliceCursor) Next() (record Record, _ error) {
	if len(c.rest) > 0 {
		record, c.rest = c.rest[0], c.rest[1:]
	}
	return record, nil
}

// Sort puts records in key order.
func Sort(records []Record) {
	slices.SortFunc(records, func(a, b Record) int { return bytes.Compare(a.Key, b.Key) })
}
