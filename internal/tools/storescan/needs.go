package storescan

import (
	"cmp"
	"context"
	"errors"
	"iter"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tools/spill"
	"github.com/cxstore/cxstore/turnlog"
)

// needed yields each needed blob that the store has once, by hash.
func (c *closure) needed(ctx context.Context) iter.Seq2[cas.Ref, error] {
	return func(yield func(cas.Ref, error) bool) {
		needs := c.needs.Cursor()
		defer needs.Close()
		for more := true; more; more = needs.Record() != nil {
			page, err := c.nextNeeded(ctx, needs)
			if err != nil {
				yield(cas.Ref{}, err)
				return
			}
			for _, ref := range page {
				if ref != nil && !yield(*ref, nil) {
					return
				}
			}
		}
	}
}

// nextNeeded looks up only the blobs that no turn has, since a turn knows where its payload lies.
func (c *closure) nextNeeded(ctx context.Context, needs *spill.Cursor) (page []*cas.Ref, _ error) {
	var files []cas.Hash
	for needs.Record() != nil && len(page) < turnlog.PageTurns {
		var ref *cas.Ref
		hash := cas.Hash(needs.Record())
		for ; needs.Seek(hash[:]); needs.Next() {
			if encoded := needs.Record()[len(hash):]; len(encoded) > 0 {
				ref = new(decodeRef(encoded))
			}
		}
		if c.lost[hash] {
			continue
		}
		if page = append(page, ref); ref == nil {
			files = append(files, hash)
		}
	}
	found, err := FindBlobs(ctx, c.view, files)
	for i := range page {
		if page[i] == nil {
			page[i], found = found[0], found[1:]
		}
	}
	return page, cmp.Or(err, needs.Err())
}

// FindBlobs looks blobs up in parallel. Its result has nil for each that is not stored.
func FindBlobs(ctx context.Context, view *turnlog.View, hashes []cas.Hash) ([]*cas.Ref, error) {
	refs := make([]*cas.Ref, len(hashes))
	group, ctx := errgroup.WithContext(ctx)
	for worker := range min(parallelReads, len(hashes)) {
		group.Go(func() error {
			for i := worker; i < len(hashes); i += parallelReads {
				if ref, err := view.FindBlob(ctx, hashes[i]); err == nil {
					refs[i] = &ref
				} else if !errors.Is(err, turnlog.ErrNoBlob) {
					return err
				}
			}
			return nil
		})
	}
	return refs, group.Wait()
}
