package transfer

import (
	"errors"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/storescan"
	"github.com/cxstore/cxstore/turnlog"
)

// storeBlobs puts those that the store is to get, and reads back those that it has,
// to restore any that are damaged.
func (l *loader) storeBlobs() error {
	hashes := make([]cas.Hash, len(l.blobs))
	for i, blob := range l.blobs {
		hashes[i] = blob.Hash()
	}
	refs, err := storescan.FindBlobs(l.ctx, l.view, hashes)
	if err != nil {
		return err
	}
	var known []cas.Blob
	var stored []cas.Ref
	for i, blob := range l.blobs {
		if refs[i] != nil {
			known, stored = append(known, blob), append(stored, *refs[i])
		}
		if l.mustPut(refs[i] != nil) {
			if err := l.writes.submit(l.ctx, turnlog.PutBlob{Blob: blob}, blob.Size()); err != nil {
				return err
			}
		}
	}
	var lost []cas.Blob
	for _, err := range l.view.ReadBlobs(l.ctx, stored) {
		if errors.As(err, new(*bucket.Damage)) {
			lost = append(lost, known[0])
		} else if err != nil && !errors.Is(err, turnlog.ErrNoBlob) { // which has just been erased
			return err
		}
		known = known[1:]
	}
	l.restored += uint64(len(lost))
	return l.writes.repair(l.ctx, lost)
}

// mustPut minds erasure in a store with deletions. While turns are still to come, only
// a put keeps a stored blob from it. After that, one that is missing has been erased.
func (l *loader) mustPut(stored bool) bool {
	if l.deletions == 0 {
		return !stored
	}
	return !l.hasTurns || len(l.survey.landmarks) == 0
}

// replaceErased follows the turns. A put is no shield against a later deletion of the same
// bytes. The store refuses a turn without its payload, but takes a snapshot without its files.
func (l *loader) replaceErased() error {
	if l.hasTurns || !l.survey.hasRoots {
		return nil
	}
	view, err := persist(l.ctx, func() (*turnlog.View, error) { return l.writes.store.View(l.ctx) })
	if err != nil || view.Counts().Deletions == l.deletions {
		return err
	}
	again := &loader{Import: &Import{survey: l.survey}, ctx: l.ctx, writes: l.writes, view: view}
	if err := l.Walk(l.ctx, &blobsOnly{loader: again}, nil); !errors.Is(err, errBlobsDone) {
		return err
	}
	return errors.Join(again.flush(), l.writes.drain(l.ctx))
}

var errBlobsDone = errors.New("the blobs have all come")

// blobsOnly is the [archive.Sink] that gives a loader the blobs, and then stops the walk.
type blobsOnly struct {
	checkOnly
	loader *loader
}

func (b *blobsOnly) Blob(blob cas.Blob) error { return b.loader.Blob(blob) }
func (b *blobsOnly) Turn(archive.Turn) error  { return errBlobsDone }
