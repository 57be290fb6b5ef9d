package spill

import (
	"bufio"
	"bytes"
	"cmp"
	"container/heap"
	"encoding/binary"
	"errors"
	"io"
	"iter"
	"slices"
)

const (
	defaultRunBytes = 16 << 20
	runBuffer       = 32 << 10
)

// A Sorter sorts byte strings. Its zero value is empty.
type Sorter struct {
	runBytes int // 0 means defaultRunBytes
	arena    []byte
	open     []span // the records in arena
	spilled  Heap   // sorted runs of length-prefixed records
	runEnds  []int64
}

// A span locates a record, and carries its first bytes to spare most
// comparisons a visit to it.
type span struct {
	prefix     uint64
	start, end uint32
}

// Add adds a copy of a record.
func (s *Sorter) Add(record []byte) error {
	var prefix [8]byte
	copy(prefix[:], record)
	start := len(s.arena)
	s.arena = append(s.arena, record...)
	s.open = append(s.open, span{binary.BigEndian.Uint64(prefix[:]), uint32(start), uint32(len(s.arena))})
	if len(s.arena) < cmp.Or(s.runBytes, defaultRunBytes) {
		return nil
	}
	return s.endRun()
}

func (s *Sorter) endRun() error {
	slices.SortFunc(s.open, func(a, b span) int {
		if a.prefix != b.prefix {
			return cmp.Compare(a.prefix, b.prefix)
		}
		return bytes.Compare(s.arena[a.start:a.end], s.arena[b.start:b.end])
	})
	var framed []byte
	for _, at := range s.open {
		framed = binary.AppendUvarint(framed[:0], uint64(at.end-at.start))
		framed = append(framed, s.arena[at.start:at.end]...)
		if _, err := s.spilled.Add(framed); err != nil {
			return err
		}
	}
	s.runEnds = append(s.runEnds, s.spilled.Size())
	s.arena, s.open = s.arena[:0], s.open[:0]
	return nil
}

// All yields the records in ascending order, each valid until the next.
// It can be ranged more than once. An error ends the sequence.
func (s *Sorter) All() iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		if err := s.merge(func(record []byte) bool { return yield(record, nil) }); err != nil {
			yield(nil, err)
		}
	}
}

func (s *Sorter) merge(yield func([]byte) bool) error {
	if len(s.open) > 0 {
		if err := s.endRun(); err != nil {
			return err
		}
	}
	s.arena, s.open = nil, nil

	var runs runHeap
	var start int64
	for _, end := range s.runEnds {
		r := &run{rest: bufio.NewReaderSize(io.NewSectionReader(&s.spilled, start, end-start), runBuffer)}
		if err := r.advance(); err != nil {
			return err
		}
		heap.Push(&runs, r)
		start = end
	}
	for len(runs) > 0 && yield(runs[0].record) {
		switch err := runs[0].advance(); {
		case err == nil:
			heap.Fix(&runs, 0)
		case errors.Is(err, io.EOF):
			heap.Pop(&runs)
		default:
			return err
		}
	}
	return nil
}

// Close frees the sorter's memory and file.
func (s *Sorter) Close() error {
	err := s.spilled.Close()
	*s = Sorter{}
	return err
}

type run struct {
	record []byte
	rest   *bufio.Reader
}

func (r *run) advance() error {
	size, err := binary.ReadUvarint(r.rest)
	if err != nil {
		return err
	}
	r.record = slices.Grow(r.record[:0], int(size))[:size]
	_, err = io.ReadFull(r.rest, r.record)
	return err
}

type runHeap []*run

func (h *runHeap) Len() int           { return len(*h) }
func (h *runHeap) Less(i, j int) bool { return bytes.Compare((*h)[i].record, (*h)[j].record) < 0 }
func (h *runHeap) Swap(i, j int)      { (*h)[i], (*h)[j] = (*h)[j], (*h)[i] }

func (h *runHeap) Push(x any) {
	if r, ok := x.(*run); ok {
		*h = append(*h, r)
	}
}

func (h *runHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}
