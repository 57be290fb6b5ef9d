package format

import (
	"cmp"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// Erasure is how far a store has come in removing what was deleted.
type Erasure struct {
	// Generation is that of new blobs and packs. No write may name a new one below Floor.
	Generation uint32 `json:"generation,omitzero"`
	Floor      uint32 `json:"floor,omitzero"`
	// The tables have nothing left of the deletions through Dropped, and the bucket
	// has nothing left of those through Swept.
	Dropped uint64 `json:"dropped,omitzero"`
	Swept   uint64 `json:"swept,omitzero"`
	// Since is no later than the first deletion after Swept, if the tables have one.
	Since time.Time `json:"since,omitzero"`
	// Erased is the part of the log's counts that is gone.
	Erased model.Counts `json:"erased,omitzero"`
	// Rewrite is the last one.
	Rewrite Rewrite `json:"rewrite,omitzero"`
}

// A Rewrite is an erasure's replacement of all tables by one. A repair must not
// take in what it replaced, nor give out the ids again that it dropped.
type Rewrite struct {
	// Table replaces all that were begun before it, and the log through Covered.
	Table   table.ID `json:"table"`
	Covered Address  `json:"covered"`
	// Counts are the log's there.
	Counts model.Counts `json:"counts"`
	// TookBlobs is when this one or an earlier one last dropped any.
	TookBlobs time.Time `json:"took_blobs,omitzero"`
}

// Before reports whether other has come further.
func (e *Erasure) Before(other *Erasure) bool {
	return cmp.Or(cmp.Compare(e.Generation, other.Generation), e.Rewrite.Table.Compare(other.Rewrite.Table)) < 0
}

// Erase counts turns and blobs as gone.
func (e *Erasure) Erase(n model.Counts) {
	e.Erased.Turns += n.Turns
	e.Erased.Blobs += n.Blobs
	e.Erased.BlobBytes += n.BlobBytes
	e.Erased.StoredBytes += n.StoredBytes
}
