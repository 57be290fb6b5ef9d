package inventory

import (
	"encoding/binary"
	"encoding/json"
	"fmt"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/turnlog"
)

// Numbers are big-endian, so that entries sort as they do.
var be = binary.BigEndian

// A kind is one sorted list of entries. The values are stored.
//
//	          key, which only a deletion takes away | value, which may change
//	blobs     hash[:8]                              |
//	gaps      hash                                  |
//	turns     first id, last id, its print          |
//	roots     turn id                               | hash[:16]
//	bundles   index, hash[:8]                       |
//	contexts  id, created                           | hash[:8] of its JSON
//	redacted  turn id                               | its print
type kind byte

const (
	blobs kind = iota
	gaps
	turns
	roots
	bundles
	contexts
	redacted
	kindCount
)

const prefixBytes = 8

var layouts = [kindCount]struct {
	key, width int
	noun       string // takes the entry's first number
}{
	blobs:    {prefixBytes, prefixBytes, "the blob %016x…"},
	gaps:     {32, 32, "the lost blob %016x…"},
	turns:    {24, 24, "the turns from %d"},
	roots:    {8, 24, "the snapshot of turn %d"},
	bundles:  {16, 16, "bundle number %d"},
	contexts: {16, 24, "context %d"},
	redacted: {8, 16, "the redaction of turn %d"},
}

func (k kind) describe(entry []byte) string { return fmt.Sprintf(layouts[k].noun, be.Uint64(entry)) }

// A run is turns with consecutive ids.
type run struct {
	first, last turnlog.TurnID
	print       uint64 // of the last
}

func (r run) entry() []byte {
	return be.AppendUint64(be.AppendUint64(be.AppendUint64(nil, uint64(r.first)), uint64(r.last)), r.print)
}

func decodeRun(entry []byte) run {
	return run{turnlog.TurnID(be.Uint64(entry)), turnlog.TurnID(be.Uint64(entry[8:])), be.Uint64(entry[16:])}
}

func rootEntry(turn turnlog.TurnID, root cas.Hash) []byte {
	return append(be.AppendUint64(nil, uint64(turn)), root[:16]...)
}

func redactedEntry(turn archive.Turn) []byte {
	return be.AppendUint64(be.AppendUint64(nil, uint64(turn.ID)), turn.Fingerprint())
}

func bundleEntry(number uint64, body []byte) []byte {
	sum := cas.Sum(body)
	return append(be.AppendUint64(nil, number), sum[:8]...)
}

// contextEntry covers the whole record, and so any field that it gains.
func contextEntry(c archive.Context) ([]byte, error) {
	c.Created, c.Active = c.Created.UTC(), c.Active.UTC()
	encoded, err := json.Marshal(c)
	sum := cas.Sum(encoded)
	return append(be.AppendUint64(be.AppendUint64(nil, uint64(c.ID)), uint64(c.Created.UnixMicro())), sum[:8]...), err
}
