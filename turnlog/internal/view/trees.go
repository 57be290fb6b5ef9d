package view

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/fstree"
)

// walkWidth bounds the directories that are looked up at once.
const walkWidth = 1024

// A Walker goes through file snapshots, with a value that each entry takes from its root.
type Walker[T any] struct {
	View *View
	// Visit is told of each entry, roots too. For a directory, it says whether to go in.
	Visit func(hash cas.Hash, directory bool, value T) bool
	// Lost, unless it is nil, is told of a damaged directory, which is then no error.
	Lost func(cas.Hash)

	waiting []walk[T]
}

type walk[T any] struct {
	directory cas.Hash
	value     T
}

// Add takes in a root, which may wait for others until Finish.
func (w *Walker[T]) Add(ctx context.Context, root cas.Hash, value T) error {
	if w.meet(root, true, value); len(w.waiting) < walkWidth {
		return nil
	}
	return w.Finish(ctx)
}

func (w *Walker[T]) meet(hash cas.Hash, directory bool, value T) {
	if w.Visit(hash, directory, value) && directory {
		w.waiting = append(w.waiting, walk[T]{hash, value})
	}
}

// Finish visits all that is left. Any writer can attach a directory that was never
// stored, or is none, so those just have no entries. One that cannot be read is an error.
func (w *Walker[T]) Finish(ctx context.Context) error {
	for len(w.waiting) > 0 {
		rest := max(len(w.waiting)-walkWidth, 0)
		batch := slices.Clone(w.waiting[rest:])
		w.waiting = w.waiting[:rest]
		if err := w.enter(ctx, batch); err != nil {
			return err
		}
	}
	return nil
}

func (w *Walker[T]) enter(ctx context.Context, batch []walk[T]) error {
	hashes := make([]cas.Hash, len(batch))
	for i := range batch {
		hashes[i] = batch[i].directory
	}
	refs, err := FindBlobs(ctx, w.View, hashes)
	if err != nil {
		return err
	}
	var stored []cas.Ref
	var values []T
	for i, ref := range refs {
		if ref.At.Home != cas.Unknown {
			stored, values = append(stored, ref), append(values, batch[i].value)
		}
	}
	for listing, err := range w.View.ReadBlobs(ctx, stored) {
		if w.Lost != nil && bucket.IsDamage(err) {
			w.Lost(stored[len(stored)-len(values)].Hash)
		} else if err = cmp.Or(err, ctx.Err()); err != nil {
			return fmt.Errorf("read a snapshot's directory: %w", err)
		}
		entries, _ := fstree.Parse(listing)
		for _, entry := range entries {
			w.meet(entry.Hash, entry.Kind == fstree.Directory, values[0])
		}
		values = values[1:]
	}
	return nil
}
