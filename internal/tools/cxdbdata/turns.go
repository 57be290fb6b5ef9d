package cxdbdata

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"time"
	"unicode/utf8"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/turnlog"
)

type turn struct {
	parent   turnlog.TurnID
	writer   turnlog.ContextID // 0 if its append never finished
	payload  cas.Hash
	unixMS   int64
	depth    uint32
	size     uint32
	declared int // in Folder.types, or untyped
}

const untyped = -1

type declaredType struct {
	id                string
	version, encoding uint32
}

// turn returns nil for an id that is not in the log.
func (f *Folder) turn(id turnlog.TurnID) *turn {
	if id == 0 || id > turnlog.TurnID(len(f.turns)) {
		return nil
	}
	return &f.turns[id-1]
}

// readTurns reads records of this layout:
//
//	0     8       16     20        24      32    64     68       76
//	turn  parent  depth  encoding  unused  hash  flags  unix ms  crc
func (f *Folder) readTurns() (torn bool, err error) {
	return f.readRecords(turnsFile, 80, func(record []byte) error {
		if id := le.Uint64(record); id != uint64(len(f.turns))+1 {
			return damaged(turnsFile, "turn %d follows turn %d", id, len(f.turns))
		}
		f.turns = append(f.turns, turn{
			parent:   turnlog.TurnID(le.Uint64(record[8:])),
			depth:    le.Uint32(record[16:]),
			payload:  cas.Hash(record[32:64]),
			unixMS:   int64(le.Uint64(record[68:])),
			declared: untyped,
		})
		return nil
	})
}

// readTypes reads records of this layout, which has no checksum:
//
//	0     8       12       +0       +4        +8           +12
//	turn  length  type id  version  encoding  compression  payload size
func (f *Folder) readTypes() (torn bool, err error) {
	const headSize, tailSize = 12, 16
	file, size, err := f.open(typesFile)
	if err != nil {
		return false, err
	}
	defer file.Close()
	in := bufio.NewReaderSize(io.LimitReader(file, size), 256<<10)
	known := make(map[declaredType]int)
	for offset := int64(0); offset < size; {
		record, err := in.Peek(headSize)
		if err == nil {
			length := le.Uint32(record[8:])
			if length > turnlog.MaxTypeLen {
				return false, damaged(typesFile, "the record at byte %d has a type id of %d bytes, and the limit is %d",
					offset, length, turnlog.MaxTypeLen)
			}
			record, err = in.Peek(headSize + int(length) + tailSize)
		}
		if errors.Is(err, io.EOF) {
			f.noteTorn(typesFile, offset)
			return true, nil
		}
		if err != nil {
			return false, fmt.Errorf("read %s: %w", typesFile, err)
		}

		tail := record[len(record)-tailSize:]
		declared := declaredType{string(record[headSize : len(record)-tailSize]), le.Uint32(tail), le.Uint32(tail[4:])}
		if !utf8.ValidString(declared.id) {
			return false, damaged(typesFile, "the record at byte %d has a type id that is not UTF-8", offset)
		}
		if _, ok := known[declared]; !ok {
			known[declared] = len(f.types)
			f.types = append(f.types, declared)
		}
		if t := f.turn(turnlog.TurnID(le.Uint64(record))); t != nil {
			t.declared, t.size = known[declared], le.Uint32(tail[12:])
		}
		offset += int64(len(record))
		if _, err := in.Discard(len(record)); err != nil {
			return false, err
		}
	}
	return false, nil
}

// readRoots reads records of turn, root hash and crc. Early folders have none.
func (f *Folder) readRoots() error {
	f.roots = make(map[turnlog.TurnID]cas.Hash)
	_, err := f.readRecords(rootsFile, 44, func(record []byte) error {
		f.roots[turnlog.TurnID(le.Uint64(record))] = cas.Hash(record[8:40])
		return nil
	})
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

func (f *Folder) walkTurns(ctx context.Context, sink archive.Sink, meter *progress.Meter) error {
	meter.Step(uint64(len(f.turns)), "turns")
	for i, t := range f.turns {
		meter.Add(1)
		if t.writer == 0 {
			continue
		}
		declared := f.types[t.declared]
		record := archive.Turn{
			ID: turnlog.TurnID(i + 1), Parent: t.parent, Context: t.writer, Depth: t.depth,
			Type: declared.id, TypeVersion: declared.version, Encoding: declared.encoding,
			Payload: t.payload, Size: t.size, Time: time.UnixMilli(t.unixMS),
		}
		if root, ok := f.roots[record.ID]; ok {
			record.Root = &root
		}
		if err := errors.Join(ctx.Err(), sink.Turn(record)); err != nil {
			return err
		}
	}
	return nil
}
