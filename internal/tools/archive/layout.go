package archive

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"hash"

	"github.com/cxstore/cxstore/cas"
)

// An archive's entries, in order:
//
//	index.json               format, version, when and what was exported
//	blobs/<2 hex>/<64 hex>   each blob, named by its BLAKE3
//	gaps/<n>.jsonl           blobs that the store had lost, if any were skipped
//	withdrawn/<n>.jsonl      blobs above that were deleted while the export ran
//	turns/<n>.jsonl
//	bundles/<n>.json
//	contexts/<n>.jsonl
//	inventory/<n>.bin        of an increment: what its whole chain holds
//	totals.json              counts, and a digest of the blobs' names
//	SHA256SUMS               of every entry but the blobs
//
// Lines come in numbered parts because tar needs an entry's size before its
// content, and neither end should have to hold more than a part.
const (
	indexName  = "index.json"
	totalsName = "totals.json"
	sumsName   = "SHA256SUMS"

	partBytes     = 4 << 20 // a part ends with the line that takes it past this
	maxEntryBytes = cas.MaxSize
)

// A section is a folder of the archive. Sections come in this order.
type section int

const (
	blobSection section = iota
	gapSection
	withdrawnSection
	turnSection
	bundleSection
	contextSection
	inventorySection
	sectionCount
)

var (
	sectionFolders    = [sectionCount]string{"blobs/", "gaps/", "withdrawn/", "turns/", "bundles/", "contexts/", "inventory/"}
	sectionExtensions = [sectionCount]string{"", ".jsonl", ".jsonl", ".jsonl", ".json", ".jsonl", ".bin"}
)

func (s section) partName(number int) string {
	return fmt.Sprintf("%s%08d%s", sectionFolders[s], number, sectionExtensions[s])
}

func blobName(hash cas.Hash) string {
	digits := hash.String()
	return sectionFolders[blobSection] + digits[:2] + "/" + digits
}

func digest(content []byte) string {
	sum := sha256.Sum256(content)
	return hex.EncodeToString(sum[:])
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
	l.sums = fmt.Appendf(l.sums, "%s  %s\n", digest(content), name)
}

func (l *ledger) totalsEntry() totalsEntry {
	return totalsEntry{l.totals, hex.EncodeToString(l.blobNames.Sum(nil))}
}
