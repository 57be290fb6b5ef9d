package transfer

import (
	"context"
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/internal/registry"
	"github.com/cxstore/cxstore/turnlog"
)

// unpublished returns those of bodies that the store lacks, and how many
// bundles it has. It fails if one conflicts with the store's registry.
func unpublished(ctx context.Context, view *turnlog.View, bodies [][]byte) (missing []*registry.Bundle, published int, err error) {
	stored, err := view.Bundles(ctx, 0)
	if err != nil {
		return nil, 0, err
	}
	all := make([][]byte, 0, len(stored)+len(bodies))
	for _, bundle := range stored {
		all = append(all, bundle.Body)
	}
	types := new(registry.Registry)
	for i, body := range append(all, bodies...) {
		bundle, err := registry.ParseBundle(body)
		if err != nil {
			return nil, 0, err
		}
		if same := types.Bundle(bundle.ID); same != nil && same.Equal(bundle) {
			continue
		}
		if types, err = types.With(bundle); err != nil {
			return nil, 0, fmt.Errorf("bundle %q conflicts with the store's registry: %w", bundle.ID, err)
		}
		if i >= len(stored) {
			missing = append(missing, bundle)
		}
	}
	return missing, len(stored), nil
}

// publish publishes the bundles that the store lacks, and starts again
// whenever someone else publishes one meanwhile.
func publish(ctx context.Context, writes *pipeline, bodies [][]byte) error {
	for {
		view, err := persist(ctx, func() (*turnlog.View, error) { return writes.store.View(ctx) })
		if err != nil {
			return err
		}
		missing, published, err := unpublished(ctx, view, bodies)
		for i := 0; err == nil && i < len(missing); i++ {
			_, err = writes.do(ctx, turnlog.PutBundle{ID: missing[i].ID, Body: missing[i].Body, After: published + i})
		}
		if !errors.Is(err, turnlog.ErrConflict) {
			return err
		}
	}
}
