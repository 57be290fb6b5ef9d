package turnlog

import (
	"context"
	"errors"

	"github.com/cxstore/cxstore/cache"
	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
	"github.com/cxstore/cxstore/turnlog/internal/table"
	"github.com/cxstore/cxstore/turnlog/internal/view"
)

// A Reader reads a store straight from its bucket, beside any frontends. It
// never writes, and sees every write that was acknowledged before it opened.
type Reader struct {
	tables *table.Storage // a pointer keeps Reader comparable, as it was released
	view   *View
	opened *replica.State
}

// OpenReader fails with ErrNoStore if the bucket has none.
func OpenReader(ctx context.Context, b bucket.Bucket, cacheSize int64) (*Reader, error) {
	c, err := cache.New(cacheSize)
	if err != nil {
		return nil, err
	}
	tables := storage.Tables(b, c)
	current, err := replica.Read(ctx, tables)
	if err != nil {
		c.Close()
		return nil, err
	}
	v := view.New(current, cas.NewStore(tables.Bucket, c), bucketSource(tables))
	return &Reader{&tables, v, current}, nil
}

// View returns the state in which the store was opened.
func (r *Reader) View() *View { return r.view }

// CheckSeals reads the seal of every epoch that the log has gone past. Nothing
// else reads an old one, yet it is all that fences a long-paused sequencer. It
// also reports a manifest that is older than the tables.
func (r *Reader) CheckSeals(ctx context.Context) ([]*bucket.Damage, error) {
	found, err := storage.CheckSeals(ctx, r.tables.Bucket, r.opened.Manifest.Epoch)
	if err == nil {
		err = storage.CheckCurrent(ctx, *r.tables, r.opened.Manifest)
	}
	if stale, ok := errors.AsType[*bucket.Damage](err); ok {
		return append(found, stale), nil
	}
	return found, err
}

// Close frees the cache.
func (r *Reader) Close() { r.tables.Cache.Close() }

// A bucketSource needs no sequencer.
type bucketSource table.Storage

func (s bucketSource) ConfirmedState(ctx context.Context) (*replica.State, error) {
	return replica.Read(ctx, table.Storage(s))
}
