package archive

import (
	"archive/tar"
	"bytes"
	"encoding/json"
	"io"
	"time"

	"github.com/klauspost/compress/zstd"

	"github.com/cxstore/cxstore/cas"
)

// A Writer is a [Sink] that writes an archive. What it wrote is whole only
// once Finish has succeeded; the reader refuses anything less.
type Writer struct {
	compressor *zstd.Encoder
	tar        *tar.Writer
	exported   time.Time
	ledger     ledger

	section section
	parts   int          // written in this section
	part    bytes.Buffer // lines not yet written
}

// NewWriter starts an archive on out. The caller must call Close.
func NewWriter(out io.Writer, selection Selection, exported time.Time) (*Writer, error) {
	compressor, err := zstd.NewWriter(out, zstd.WithEncoderCRC(true))
	if err != nil {
		return nil, err
	}
	w := &Writer{
		compressor: compressor,
		tar:        tar.NewWriter(compressor),
		exported:   exported.UTC().Truncate(time.Second),
		ledger:     newLedger(),
	}
	if err := w.writeJSON(indexName, index{formatName, formatVersion, w.exported, selection}); err != nil {
		w.Close()
		return nil, err
	}
	return w, nil
}

// Blob implements [Sink].
func (w *Writer) Blob(blob cas.Blob) error {
	w.ledger.addBlob(blob.Hash(), blob.Size())
	return w.writeEntry(blobName(blob.Hash()), blob.Bytes())
}

// Turn implements [Sink].
func (w *Writer) Turn(turn Turn) error {
	w.ledger.totals.Turns++
	turn.Time = turn.Time.UTC()
	return w.writeLine(turnSection, &turn)
}

// Bundle implements [Sink].
func (w *Writer) Bundle(body []byte) error {
	w.ledger.totals.Bundles++
	if err := w.enter(bundleSection); err != nil {
		return err
	}
	w.part.Write(body)
	return w.endPart()
}

// Context implements [Sink].
func (w *Writer) Context(c Context) error {
	w.ledger.totals.Contexts++
	c.Created, c.Active = c.Created.UTC(), c.Active.UTC()
	return w.writeLine(contextSection, &c)
}

// Damaged implements [Sink]: an archive is whole, or is not written.
func (w *Writer) Damaged(damage *Damage) error { return damage }

// Finish writes the end of the archive.
func (w *Writer) Finish() error {
	if err := w.endPart(); err != nil {
		return err
	}
	if err := w.writeJSON(totalsName, w.ledger.totalsEntry()); err != nil {
		return err
	}
	if err := w.writeEntry(sumsName, w.ledger.sums); err != nil {
		return err
	}
	if err := w.tar.Close(); err != nil {
		return err
	}
	return w.compressor.Close()
}

// Close waits for the compressor. Before Finish it leaves the stream cut
// short, so that zstd and tar refuse it too.
func (w *Writer) Close() { w.compressor.Reset(nil) }

func (w *Writer) writeLine(s section, record any) error {
	if err := w.enter(s); err != nil {
		return err
	}
	if err := json.NewEncoder(&w.part).Encode(record); err != nil || w.part.Len() < partBytes {
		return err
	}
	return w.endPart()
}

func (w *Writer) enter(s section) error {
	if s == w.section {
		return nil
	}
	err := w.endPart()
	w.section, w.parts = s, 0
	return err
}

func (w *Writer) endPart() error {
	if w.part.Len() == 0 {
		return nil
	}
	defer w.part.Reset()
	w.parts++
	return w.writeSummed(w.section.partName(w.parts), w.part.Bytes())
}

func (w *Writer) writeJSON(name string, value any) error {
	content, err := json.MarshalIndent(value, "", "  ")
	if err != nil {
		return err
	}
	return w.writeSummed(name, append(content, '\n'))
}

func (w *Writer) writeSummed(name string, content []byte) error {
	w.ledger.addSum(name, content)
	return w.writeEntry(name, content)
}

func (w *Writer) writeEntry(name string, content []byte) error {
	header := tar.Header{Name: name, Size: int64(len(content)), Mode: 0o644, ModTime: w.exported, Format: tar.FormatUSTAR}
	if err := w.tar.WriteHeader(&header); err != nil {
		return err
	}
	_, err := w.tar.Write(content)
	return err
}
