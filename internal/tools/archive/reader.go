package archive

import (
	"archive/tar"
	"bufio"
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"slices"
	"strings"

	"github.com/klauspost/compress/zstd"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tools/progress"
)

// ErrNotArchive means that a file does not begin as an archive does.
var ErrNotArchive = errors.New("not a cxstore archive")

// maxWindow bounds the decoder's memory, as the zstd tool does by default.
const maxWindow = 128 << 20

// A Stream is a [Source] that reads an archive, once.
type Stream struct {
	Reader io.Reader
	Size   int64 // for progress; 0 if unknown
}

// Walk implements [Source]. The checksums come last, so content is known to be
// whole only when Walk has returned.
func (s Stream) Walk(ctx context.Context, sink Sink, meter *progress.Meter) error {
	_, err := s.Read(ctx, sink, nil, meter)
	return err
}

// Read is like Walk. It also gives the parts of an increment's inventory to a
// function, which may be nil, and returns the archive's label.
func (s Stream) Read(ctx context.Context, sink Sink, inventory func([]byte) error, meter *progress.Meter) (Label, error) {
	return s.decode(archiveFormat, meter, func(r *reader) error {
		if r.label.Base != nil && !OfferIncrement(sink) {
			return fmt.Errorf("%w: the archive is an increment, and builds on %s; name all archives of its chain, or their folder",
				ErrBrokenChain, r.label.Base)
		}
		r.sink, r.inventory = sink, inventory
		return r.readAll(ctx)
	})
}

// ReadMark is like Read, for a mark.
func (s Stream) ReadMark(ctx context.Context, sink Sink, inventory func([]byte) error) (Label, error) {
	return s.decode(markFormat, nil, func(r *reader) error {
		if r.label.Base == nil {
			return r.damage("it names no archive")
		}
		r.sink, r.inventory = sink, inventory
		return r.readAll(ctx)
	})
}

// Peek reads only the first entry. The label lacks Sums, and is not yet proved.
func (s Stream) Peek() (Label, error) {
	return s.decode(archiveFormat, nil, func(*reader) error { return nil })
}

// decode reads the header, and leaves the rest to a function.
func (s Stream) decode(format string, meter *progress.Meter, rest func(*reader) error) (Label, error) {
	meter.Step(uint64(s.Size), progress.Bytes)
	input := &watchedReader{Reader: io.TeeReader(s.Reader, meter)}
	// Decoding in this goroutine leaves none behind that waits on a pipe.
	decoder, err := zstd.NewReader(bufio.NewReaderSize(input, 256<<10),
		zstd.WithDecoderMaxWindow(maxWindow), zstd.WithDecoderConcurrency(1))
	if err != nil {
		return Label{}, err
	}
	defer decoder.Close()

	r := &reader{stream: decoder, tar: tar.NewReader(decoder), ledger: newLedger()}
	if err = r.readIndex(format); err == nil {
		err = rest(r)
	}
	return r.label, cmp.Or(input.failure, err)
}

// A watchedReader tells a failure to read from damage to what was read.
type watchedReader struct {
	io.Reader
	failure error
}

func (w *watchedReader) Read(p []byte) (int, error) {
	n, err := w.Reader.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		w.failure = err
	}
	return n, err
}

type reader struct {
	stream    io.Reader
	tar       *tar.Reader
	sink      Sink
	inventory func([]byte) error
	ledger    ledger
	label     Label

	name    string // of the current entry
	content []byte
	section section
	parts   int // read in this section
}

func (r *reader) readAll(ctx context.Context) error {
	for {
		if err := errors.Join(ctx.Err(), r.next()); err != nil {
			return err
		}
		if r.name == totalsName {
			return r.readEnd()
		}
		if err := r.readEntry(); err != nil {
			return err
		}
	}
}

// next reads the next file of the archive.
func (r *reader) next() error {
	header, err := r.tar.Next()
	for err == nil && header.Typeflag == tar.TypeDir {
		header, err = r.tar.Next()
	}
	if err != nil {
		return r.broken("after", err)
	}
	r.name = header.Name
	if header.Size > maxEntryBytes {
		return r.damage("it has %d bytes, and the limit is %d", header.Size, maxEntryBytes)
	}
	r.content = make([]byte, header.Size)
	if _, err := io.ReadFull(r.tar, r.content); err != nil {
		return r.broken("in", err)
	}
	return nil
}

func (r *reader) broken(where string, cause error) *Damage {
	where += " " + r.name
	if r.name == "" {
		where = "at its start"
	}
	if errors.Is(cause, io.EOF) || errors.Is(cause, io.ErrUnexpectedEOF) {
		return &Damage{Object: "the archive", Cause: fmt.Errorf("it is cut short %s", where)}
	}
	return &Damage{Object: "the archive", Cause: fmt.Errorf("it cannot be read %s: %w", where, cause)}
}

func (r *reader) damage(format string, args ...any) *Damage {
	return &Damage{Object: r.name, Cause: fmt.Errorf(format, args...)}
}

func (r *reader) readIndex(format string) error {
	err := r.next()
	switch {
	case errors.Is(err, zstd.ErrMagicMismatch):
		return fmt.Errorf("%w: it is not compressed with zstd", ErrNotArchive)
	case err != nil:
		return err
	case r.name != indexName:
		return fmt.Errorf("%w: its first entry is %q, not %s", ErrNotArchive, r.name, indexName)
	}
	r.ledger.addSum(r.name, r.content)
	header, err := decodeHeader(r.content, format)
	r.label = header.label(r.content)
	return err
}

func (r *reader) readEntry() error {
	s := section(slices.IndexFunc(sectionFolders[:], func(folder string) bool { return strings.HasPrefix(r.name, folder) }))
	if s < r.section || s == inventorySection && r.label.Base == nil {
		return r.damage("it does not belong at this place in an archive")
	}
	if s == blobSection {
		return r.readBlob()
	}
	if s != r.section {
		r.section, r.parts = s, 0
	}
	r.parts++
	if want := s.partName(r.parts); r.name != want {
		return &Damage{Object: want, Cause: fmt.Errorf("%w: %q stands in its place", fs.ErrNotExist, r.name)}
	}
	r.ledger.addSum(r.name, r.content)
	switch s {
	case gapSection:
		return readLines(r, new(uint64), func(gap Gap) error { return r.sink.Damaged(gap.Damage()) })
	case withdrawnSection:
		return readLines(r, new(uint64), func(w withdrawal) error { return r.sink.Withdrawn(w.Blob) })
	case inventorySection:
		if r.inventory == nil {
			return nil
		}
		return r.inventory(r.content)
	case turnSection:
		return readLines(r, &r.ledger.totals.Turns, r.sink.Turn)
	case contextSection:
		return readLines(r, &r.ledger.totals.Contexts, r.sink.Context)
	default:
		r.ledger.totals.Bundles++
		return r.sink.Bundle(r.content)
	}
}

func (r *reader) readBlob() error {
	hash, err := cas.ParseHash(path.Base(r.name))
	if err != nil || r.name != blobName(hash) {
		return r.damage("its name is not that of a blob")
	}
	r.ledger.addBlob(hash, len(r.content))
	blob := cas.NewBlob(r.content)
	if blob.Hash() != hash {
		return r.sink.Damaged(&Damage{Object: r.name, Cause: errors.New("its content has another hash"), Blob: &hash})
	}
	return r.sink.Blob(blob)
}

func readLines[Record any](r *reader, count *uint64, deliver func(Record) error) error {
	number := 0
	for line := range bytes.Lines(r.content) {
		number++
		var record Record
		if err := json.Unmarshal(line, &record); err != nil {
			return r.damage("line %d: %w", number, err)
		}
		*count++
		if err := deliver(record); err != nil {
			return err
		}
	}
	return nil
}
