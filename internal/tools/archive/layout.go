package archive

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"hash"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog"
)

// An archive's entries, in order:
//
//	index.json               format, version, when and what was exported
//	blobs/<2 hex>/<64 hex>   each blob, named by its BLAKE3
//	turns/<n>.jsonl
//	bundles/<n>.json
//	contexts/<n>.jsonl
//	totals.json              counts, and a digest of the blobs' names
//	SHA256SUMS               of every entry but the blobs
//
// Lines come in numbered parts because tar needs an entry's size before its
// content, and neither end should have to hold more than a part.
const (
	indexName  = "index.json"
	totalsName = "totals.json"
	sumsName   = "SHA256SUMS"

	formatName    = "cxstore-archive"
	formatVersion = 1

	partBytes     = 4 << 20 // a part ends with the line that takes it past this
	maxEntryBytes = cas.MaxSize
)

// A section is a folder of the archive. Sections come in this order.
type section int

const (
	blobSection section = iota
	turnSection
	bundleSection
	contextSection
	sectionCount
)

var sectionFolders = [sectionCount]string{"blobs/", "turns/", "bundles/", "contexts/"}

func (s section) partName(number int) string {
	if s == bundleSection {
		return fmt.Sprintf("%s%08d.json", sectionFolders[s], number)
	}
	return fmt.Sprintf("%s%08d.jsonl", sectionFolders[s], number)
}

func blobName(hash cas.Hash) string {
	digits := hash.String()
	return sectionFolders[blobSection] + digits[:2] + "/" + digits
}

// A Selection says which contexts an archive was asked to hold: all, or those
// that meet every condition given.
type Selection struct {
	All      bool                `json:"all,omitempty"`
	Contexts []turnlog.ContextID `json:"contexts,omitempty"`
	Query    string              `json:"query,omitempty"`
	Since    time.Time           `json:"since,omitzero"`
}

// Whole reports whether s takes every turn and blob, also those on no chain.
func (s Selection) Whole() bool { return s.All && s.Since.IsZero() }

type index struct {
	Format    string    `json:"format"`
	Version   int       `json:"version"`
	Exported  time.Time `json:"exported"`
	Selection Selection `json:"selection"`
}

type totalsEntry struct {
	Totals
	BlobNames string `json:"blob_names_sha256"`
}

// A ledger accumulates the last two entries. The writer stores them, and the
// reader compares them with its own.
type ledger struct {
	totals    Totals
	blobNames hash.Hash
	sums      []byte
}

func newLedger() ledger { return ledger{blobNames: sha256.New()} }

func (l *ledger) addBlob(hash cas.Hash, size int) {
	l.totals.Blobs++
	l.totals.BlobBytes += uint64(size)
	l.blobNames.Write([]byte(hash.String() + "\n"))
}

func (l *ledger) addSum(name string, content []byte) {
	l.sums = fmt.Appendf(l.sums, "%x  %s\n", sha256.Sum256(content), name)
}

func (l *ledger) totalsEntry() totalsEntry {
	return totalsEntry{l.totals, hex.EncodeToString(l.blobNames.Sum(nil))}
}
