package rules

import (
	"context"
	"fmt"
	"slices"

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

// A blobPreparer compresses one write's blobs, and uploads those that do not ride in the log.
type blobPreparer struct {
	store *cas.Store
	cache bool
	// frameBytes is the size of all frames, and inline of those that ride in the log.
	frameBytes, inline int
	large              []*storedBlob
	// packs says to pack the small blobs past maxInlineBytes, since there may be thousands.
	packs    bool
	overflow []*storedBlob
}

func (p *blobPreparer) add(blob cas.Blob, into *storedBlob) {
	if p.cache {
		p.store.Remember(blob)
	}
	*into = storedBlob{cas.Ref{Hash: blob.Hash(), Size: uint32(blob.Size())}, blob.Frame()}
	p.frameBytes += len(into.Frame)
	switch size := len(into.Frame); {
	case size < MinLooseFrame && p.inline+size <= maxInlineBytes:
		p.inline += size
	case size < MinLooseFrame && p.packs:
		p.overflow = append(p.overflow, into)
	default:
		p.large = append(p.large, into)
	}
}

func (p *blobPreparer) uploads() bool { return len(p.large)+len(p.overflow) > 0 }

// upload does so again if an erasure has begun meanwhile, which would soon refuse the write.
func (p *blobPreparer) upload(ctx context.Context, generation func() uint32) error {
	for {
		used := generation()
		if err := p.uploadTo(ctx, p.store.In(used)); err != nil || used == generation() {
			p.withhold()
			return err
		}
	}
}

// withhold keeps the frames that are not for the log out of it.
func (p *blobPreparer) withhold() {
	for _, blob := range slices.Concat(p.large, p.overflow) {
		blob.Frame = nil
	}
}

func (p *blobPreparer) uploadTo(ctx context.Context, store *cas.Store) error {
	overflow := p.overflow
	group, uploads := errgroup.WithContext(ctx)
	group.SetLimit(parallelUploads)
	group.Go(func() error { return pack(uploads, store, overflow) })
	for _, blob := range p.large {
		group.Go(func() (err error) {
			blob.At, err = store.PutLoose(uploads, blob.Ref, blob.Frame)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return fmt.Errorf("%w; the write was not stored", err)
	}
	return nil
}

func pack(ctx context.Context, store *cas.Store, blobs []*storedBlob) error {
	var refs []cas.Ref
	index := make(map[cas.Hash]int)
	for _, blob := range blobs {
		if _, listed := index[blob.Hash]; !listed {
			index[blob.Hash], refs = len(refs), append(refs, cas.Ref{Hash: blob.Hash, Size: blob.Size, At: cas.InMemory(blob.Frame)})
		}
	}
	err := store.PutPacks(ctx, refs)
	for _, blob := range blobs {
		blob.At = refs[index[blob.Hash]].At
	}
	return err
}
