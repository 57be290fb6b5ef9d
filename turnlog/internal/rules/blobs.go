package rules

import (
	"context"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/cas"
)

const (
	// MinLooseFrame is the size from which a frame does not ride in the log.
	MinLooseFrame = 256 << 10
	// Nor does one that would take a single write past maxInlineBytes.
	maxInlineBytes = 4 << 20

	parallelUploads = 32
)

// A blobPreparer compresses one write's blobs, and uploads the large ones.
type blobPreparer struct {
	store  *cas.Store
	cache  bool
	inline int
	large  []*storedBlob
}

func (p *blobPreparer) add(blob cas.Blob, into *storedBlob) {
	if p.cache {
		p.store.Remember(blob)
	}
	*into = storedBlob{cas.Ref{Hash: blob.Hash(), Size: uint32(blob.Size())}, blob.Frame()}
	if size := len(into.Frame); size < MinLooseFrame && p.inline+size <= maxInlineBytes {
		p.inline += size
	} else {
		p.large = append(p.large, into)
	}
}

func (p *blobPreparer) upload(ctx context.Context) error {
	if len(p.large) == 0 {
		return nil
	}
	store := p.store
	group, uploads := errgroup.WithContext(ctx)
	group.SetLimit(parallelUploads)
	for _, blob := range p.large {
		group.Go(func() (err error) {
			blob.At, err = store.PutLoose(uploads, blob.Ref, blob.Frame)
			blob.Frame = nil
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return fmt.Errorf("%w; the write was not stored", err)
	}
	return nil
}
