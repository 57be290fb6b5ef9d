// Package spill holds collections too large for memory. Each keeps a fixed
// amount in memory and the rest in a temporary file under TMPDIR.
package spill

import (
	"errors"
	"fmt"
	"os"
)

// A File is a temporary file that does not outlive the process.
type File struct {
	*os.File
	unlinked bool
}

// NewFile creates an empty File.
func NewFile() (*File, error) {
	file, err := os.CreateTemp("", "cxstore-*")
	if err != nil {
		return nil, fmt.Errorf("create a temporary file (TMPDIR chooses the folder): %w", err)
	}
	// Where an open file can lose its name, even a killed process leaves nothing.
	return &File{file, os.Remove(file.Name()) == nil}, nil
}

// Close frees the file's space. It does nothing to a nil File.
func (f *File) Close() error {
	switch {
	case f == nil:
		return nil
	case f.unlinked:
		return f.File.Close()
	default:
		return errors.Join(f.File.Close(), os.Remove(f.Name()))
	}
}

// A Heap stores byte strings and returns them by position. Its zero value is empty.
type Heap struct {
	file    *File
	flushed int64
	tail    []byte
}

const heapBuffer = 1 << 20

// Add stores a copy of data after all that came before, and returns its offset.
func (h *Heap) Add(data []byte) (offset int64, err error) {
	offset = h.Size()
	h.tail = append(h.tail, data...)
	if len(h.tail) < heapBuffer {
		return offset, nil
	}
	if h.file == nil {
		if h.file, err = NewFile(); err != nil {
			return 0, err
		}
	}
	if _, err := h.file.Write(h.tail); err != nil {
		return 0, fmt.Errorf("fill a temporary file (TMPDIR chooses the folder): %w", err)
	}
	h.flushed += int64(len(h.tail))
	h.tail = h.tail[:0]
	return offset, nil
}

// Size returns the number of bytes stored.
func (h *Heap) Size() int64 { return h.flushed + int64(len(h.tail)) }

// ReadAt implements [io.ReaderAt] for ranges that lie within Size.
func (h *Heap) ReadAt(p []byte, offset int64) (n int, err error) {
	if offset < h.flushed {
		n, err = h.file.ReadAt(p[:min(int64(len(p)), h.flushed-offset)], offset)
		if err != nil || n == len(p) {
			return n, err
		}
	}
	return n + copy(p[n:], h.tail[offset+int64(n)-h.flushed:]), nil
}

// Close frees the heap's file.
func (h *Heap) Close() error {
	err := h.file.Close()
	*h = Heap{}
	return err
}
