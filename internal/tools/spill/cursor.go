package spill

import (
	"bytes"
	"iter"
)

// A Cursor steps through a sorter's records, to be joined with another sequence.
type Cursor struct {
	pull   func() ([]byte, error, bool)
	stop   func()
	record []byte
	err    error
}

// Cursor starts at the first record. The caller must close it.
func (s *Sorter) Cursor() *Cursor {
	c := new(Cursor)
	c.pull, c.stop = iter.Pull2(s.All())
	c.Next()
	return c
}

// Record is valid until Next. It is nil at the end, and after an error.
func (c *Cursor) Record() []byte { return c.record }

// Next moves on by one record.
func (c *Cursor) Next() {
	if c.err == nil {
		c.record, c.err, _ = c.pull()
	}
}

// Seek moves on to the first record that is not below key, and reports whether it begins with key.
func (c *Cursor) Seek(key []byte) bool {
	for c.record != nil && bytes.Compare(c.record, key) < 0 {
		c.Next()
	}
	return c.record != nil && bytes.HasPrefix(c.record, key)
}

// Err returns what ended the records early, if anything did.
func (c *Cursor) Err() error { return c.err }

// Close does nothing to a nil Cursor.
func (c *Cursor) Close() {
	if c != nil {
		c.stop()
	}
}
