package archive

import (
	"archive/tar"
	"bytes"
	"encoding/json"
	"fmt"
	"io"

	"github.com/klauspost/compress/zstd"

	"github.com/cxstore/cxstore/cas"
)

// A Writer is a [Sink] that writes an archive. What it wrote is whole only
// once Finish has succeeded; the reader refuses anything less.
type Writer struct {
	// SkipDamaged makes it record a lost blob as a gap, and go on.
	SkipDamaged bool

	compressor *zstd.Encoder
	tar        *tar.Writer
	label      Label
	ledger     ledger
	index      []byte // held back until the next entry, since extras change it

	section section
	parts   int          // written in this section
	part    bytes.Buffer // lines not yet written
	gaps    []Gap        // held back until the blobs have all come
}

// NewWriter starts an archive on out. The caller must call Close.
func NewWriter(out io.Writer, header Header) (*Writer, error) {
	compressor, err := zstd.NewWriter(out, zstd.WithEncoderCRC(true))
	if err != nil {
		return nil, err
	}
	w := &Writer{compressor: compressor, tar: tar.NewWriter(compressor)}
	if err := w.begin(header); err != nil {
		w.Close()
		return nil, err
	}
	return w, nil
}

func (w *Writer) begin(header Header) (err error) {
	w.index, err = encodeEntry(header)
	w.label, w.ledger = header.label(w.index), newLedger()
	w.ledger.addSum(indexName, w.index)
	return err
}

// ExpectExtras implements [ExtrasSink].
func (w *Writer) ExpectExtras() error {
	if w.index == nil { // too late: whatever needs version 2 will say so
		return nil
	}
	header := w.label.Header
	header.Version = secondVersion
	return w.begin(header)
}

// AcceptIncrement implements [IncrementSink].
func (w *Writer) AcceptIncrement() bool { return w.label.Base != nil }

// Blob implements [Sink].
func (w *Writer) Blob(blob cas.Blob) error {
	w.ledger.addBlob(blob.Hash(), blob.Size())
	return w.writeEntry(blobName(blob.Hash()), blob.Bytes())
}

// Withdrawn implements [Sink].
func (w *Writer) Withdrawn(blob cas.Hash) error {
	if w.label.Version == firstVersion {
		return fmt.Errorf("blob %s is withdrawn: %w", blob, ErrUnannounced)
	}
	return w.writeLine(withdrawnSection, withdrawal{blob})
}

// Turn implements [Sink].
func (w *Writer) Turn(turn Turn) error {
	if turn.Redacted && w.label.Version == firstVersion {
		return fmt.Errorf("turn %d: %w", turn.ID, ErrUnannounced)
	}
	w.ledger.totals.Turns++
	turn.Time = turn.Time.UTC()
	return w.writeLine(turnSection, &turn)
}

// Bundle implements [Sink].
func (w *Writer) Bundle(body []byte) error {
	w.ledger.totals.Bundles++
	return w.writePart(bundleSection, body)
}

// Context implements [Sink].
func (w *Writer) Context(c Context) error {
	if c.NeedsSecond() && w.label.Version == firstVersion {
		return fmt.Errorf("context %d: %w", c.ID, ErrUnannounced)
	}
	w.ledger.totals.Contexts++
	c.Created, c.Active = c.Created.UTC(), c.Active.UTC()
	return w.writeLine(contextSection, &c)
}

// Inventory writes a part of the inventory, which follows all content.
func (w *Writer) Inventory(part []byte) error { return w.writePart(inventorySection, part) }

// Damaged implements [Sink]. It refuses all but a gap that it may skip.
func (w *Writer) Damaged(damage *Damage) error {
	if !w.SkipDamaged || !damage.Skippable {
		return damage
	}
	w.gaps = append(w.gaps, damage.Gap())
	return nil
}

// Finish writes the end of the archive.
func (w *Writer) Finish() error {
	if err := w.enter(sectionCount); err != nil {
		return err
	}
	totals, err := encodeEntry(w.ledger.totalsEntry())
	if err != nil {
		return err
	}
	if err := w.writeSummed(totalsName, totals); err != nil {
		return err
	}
	w.label.Link.Sums = digest(w.ledger.sums)
	if err := w.writeEntry(sumsName, w.ledger.sums); err != nil {
		return err
	}
	if err := w.tar.Close(); err != nil {
		return err
	}
	return w.compressor.Close()
}

// Link names the archive, once it is finished.
func (w *Writer) Link() Link { return w.label.Link }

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
	gaps := w.gaps
	w.gaps = nil
	for _, gap := range gaps {
		if err := w.writeLine(gapSection, gap); err != nil {
			return err
		}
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

func (w *Writer) writePart(s section, content []byte) error {
	if err := w.enter(s); err != nil {
		return err
	}
	w.part.Write(content)
	return w.endPart()
}

func encodeEntry(value any) ([]byte, error) {
	content, err := json.MarshalIndent(value, "", "  ")
	return append(content, '\n'), err
}

func (w *Writer) writeSummed(name string, content []byte) error {
	w.ledger.addSum(name, content)
	return w.writeEntry(name, content)
}

func (w *Writer) writeEntry(name string, content []byte) error {
	if index := w.index; index != nil {
		w.index = nil
		if err := w.writeEntry(indexName, index); err != nil {
			return err
		}
	}
	header := tar.Header{Name: name, Size: int64(len(content)), Mode: 0o644, ModTime: w.label.Exported, Format: tar.FormatUSTAR}
	if err := w.tar.WriteHeader(&header); err != nil {
		return err
	}
	_, err := w.tar.Write(content)
	return err
}
