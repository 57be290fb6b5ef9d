package format

import (
	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// CountBlob adds a blob to counts.
func CountBlob(n *model.Counts, ref cas.Ref) {
	n.Blobs++
	n.BlobBytes += uint64(ref.Size)
	n.StoredBytes += uint64(ref.At.Length)
}

// UncountBlob is the inverse of CountBlob.
func UncountBlob(n *model.Counts, ref cas.Ref) {
	*n = withoutBlobs(*n, model.Counts{Blobs: 1, BlobBytes: uint64(ref.Size), StoredBytes: uint64(ref.At.Length)})
}

// CountDeletion raises counts to include a deletion.
func CountDeletion(n *model.Counts, id uint64, kind model.DeletionKind) {
	if n.Deletions = max(n.Deletions, id); kind == model.TurnRedacted {
		n.LastRedaction = max(n.LastRedaction, id)
	}
}

func withoutBlobs(n, of model.Counts) model.Counts {
	n.Blobs -= of.Blobs
	n.BlobBytes -= of.BlobBytes
	n.StoredBytes -= of.StoredBytes
	return n
}

func codeCounts(n *model.Counts, c *codec.Coder) {
	for _, count := range []*uint64{&n.Contexts, &n.Turns, &n.Blobs, &n.BlobBytes, &n.StoredBytes} {
		codec.Uint(c, count)
	}
	codec.Uint(c, &n.Bundles)
	codec.Uint(c, &n.LastTurn)
	codec.Uint(c, &n.LastContext)
}
