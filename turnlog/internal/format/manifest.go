package format

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// ManifestKey names the only object that changes.
const ManifestKey = "manifest"

// The manifest is text, so that anyone can see the state of a store: a line with
// the version and the CRC-32C of the rest, and then JSON.
const manifestHeader = "cxstore manifest %d %08x"

// A Manifest is never changed once it is shared: Next makes its successor.
type Manifest struct {
	// Format stands in the first line, which is the only gate that format 1 has.
	Format int `json:"-"`
	// Requires lists the features that a reader must understand. It is nil in format 1.
	Requires []string `json:"requires,omitzero"`

	// Settings are empty in format 1.
	Settings Settings `json:"settings,omitzero"`

	// Counter rises with each swap, so that no content comes twice.
	Counter uint64 `json:"counter"`

	Epoch     uint64           `json:"epoch"`
	Sequencer model.InstanceID `json:"sequencer"`
	Addr      string           `json:"addr"`
	// Released says that the sequencer has given up its lease for good.
	Released bool `json:"released"`

	// Tables, newest first, hold the log through Covered.Slot. The next slot is
	// in Covered.Epoch or later.
	Tables       []table.Info `json:"tables"`
	Covered      Address      `json:"covered"`
	Checkpointed time.Time    `json:"checkpointed,omitzero"`
	// Counts and Time are those of the covered segment.
	Counts model.Counts `json:"counts"`
	Time   int64        `json:"time"`
	// Duplicates is the part of Counts that checkpoints found to be stored already.
	Duplicates model.Counts `json:"duplicates"`
	// Index is empty in format 1.
	Index Index `json:"index,omitzero"`
	// Held says that every fork has its [Hold], without which nothing may be deleted.
	Held bool `json:"held,omitzero"`
	// Erasure is empty until something is deleted or purged.
	Erasure Erasure `json:"erasure,omitzero"`

	// Retired waits to be deleted. Segments through slot Trimmed may be gone.
	Retired []Retirement `json:"retired"`
	Trimmed uint64       `json:"trimmed"`
	// Swept is where listings of the log can start: the segments up to its key are
	// gone. It is empty in format 1.
	Swept Address `json:"swept,omitzero"`

	// Stored is the version of the object that it was read from or written to.
	Stored bucket.Version `json:"-"`
}

// A Retirement is what may be deleted once it is due.
type Retirement struct {
	Due     time.Time  `json:"due"`
	Through uint64     `json:"through"` // segments up to this slot
	Tables  []table.ID `json:"tables,omitempty"`
}

// BlankManifest stands for a bucket in which no store has been made.
func BlankManifest() *Manifest {
	m := &Manifest{Released: true, Covered: Address{Epoch: 1}, Index: Index{Generation: 1}, Held: true}
	m.Raise(Latest)
	return m
}

// Level returns what the store asks of a program.
func (m *Manifest) Level() Level { return Level{m.Format, m.Requires} }

// Raise adds to the store's level, which must end above First.
func (m *Manifest) Raise(to Level) {
	level := m.Level().With(to)
	m.Format, m.Requires = level.Version, append([]string{}, level.Features...)
}

// Next returns a copy to edit and swap in.
func (m *Manifest) Next() *Manifest {
	next := *m
	next.Counter++
	next.Tables, next.Retired = slices.Clone(m.Tables), slices.Clone(m.Retired)
	return &next
}

// Names reports whether a sequencer still has the log.
func (m *Manifest) Names(epoch uint64, sequencer model.InstanceID) bool {
	return m.Epoch == epoch && m.Sequencer == sequencer
}

// Extensible reports whether the manifest may have fields that format 1 lacks.
func (m *Manifest) Extensible() bool { return m.Format > First.Version }

// Upgrading reports whether what format 1 wrote still lacks holds, or an index.
func (m *Manifest) Upgrading() bool { return m.Extensible() && (!m.Held || m.Index.Lacks() > 0) }

// Follows reports whether m can be earlier, or have come of it by swaps.
func (m *Manifest) Follows(earlier *Manifest) bool {
	return m.Counter >= earlier.Counter && m.Covered.Slot >= earlier.Covered.Slot &&
		(m.Epoch > earlier.Epoch || m.Names(earlier.Epoch, earlier.Sequencer))
}

// Needs reports whether a table is live, or retired and not yet trimmed.
func (m *Manifest) Needs(id table.ID) bool {
	return slices.ContainsFunc(m.Tables, func(info table.Info) bool { return info.ID == id }) ||
		slices.ContainsFunc(m.Retired, func(r Retirement) bool { return slices.Contains(r.Tables, id) })
}

// End returns the mark at which the tables end.
func (m *Manifest) End() Mark { return Mark{m.Covered.Slot, m.Time, m.Counts} }

// Cover records a checkpoint that ends at a mark. added counts its blobs that no
// earlier table has.
func (m *Manifest) Cover(end Mark, added model.Counts, now time.Time) {
	duplicates := withoutBlobs(withoutBlobs(end.Counts, withoutBlobs(m.Counts, m.Duplicates)), added)
	m.Duplicates = model.Counts{Blobs: duplicates.Blobs, BlobBytes: duplicates.BlobBytes, StoredBytes: duplicates.StoredBytes}
	m.Covered.Slot, m.Counts, m.Time, m.Checkpointed = end.Position, end.Counts, end.Time, now.UTC()
}

// Distinct takes what is erased, and the blobs that are known to be duplicates, out of the log's counts.
func (m *Manifest) Distinct(counts model.Counts) model.Counts {
	counts.Turns -= m.Erasure.Erased.Turns
	return withoutBlobs(withoutBlobs(counts, m.Duplicates), m.Erasure.Erased)
}

// Encode returns the stored form.
func (m *Manifest) Encode() []byte {
	body, err := json.Marshal(m)
	if err != nil {
		panic(err) // it holds only numbers, strings and recent times
	}
	body = append(body, '\n')
	return append(fmt.Appendf(nil, manifestHeader+"\n", m.Format, codec.Checksum(body)), body...)
}

// DecodeManifest reads the stored form. It fails with [codec.ErrNewer] if there
// is anything that this program does not know, and so might drop at its next swap.
func DecodeManifest(data []byte) (*Manifest, error) {
	header, body, _ := bytes.Cut(data, []byte("\n"))
	m := new(Manifest)
	if _, err := fmt.Sscanf(string(header), manifestHeader, &m.Format, new(uint32)); err != nil || m.Format < First.Version {
		return nil, errors.New("not a manifest")
	}
	if m.Format > Latest.Version {
		return nil, codec.Newer("manifest format version %d", m.Format)
	}
	if string(header) != fmt.Sprintf(manifestHeader, m.Format, codec.Checksum(body)) {
		return nil, codec.ErrChecksum
	}
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	// The decoder goes on past a field that does not fit, so the list is read even then.
	err := decoder.Decode(m)
	if lacks := Latest.Lacks(m.Level()); lacks != "" {
		return nil, codec.Newer("%s", lacks)
	}
	if err != nil {
		if field, unknown := strings.CutPrefix(err.Error(), "json: unknown field "); unknown {
			return nil, codec.Newer("the manifest's field %s", field)
		}
		return nil, err
	}
	return m, nil
}
