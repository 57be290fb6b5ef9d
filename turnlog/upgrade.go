package turnlog

import (
	"context"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
)

// FormatOf returns the version of a store's format, and whether [Store.Upgrade]
// has anything left to do. It only reads, and fails with ErrNoStore if there is no store.
func FormatOf(ctx context.Context, b bucket.Bucket) (version int, upgradable bool, err error) {
	m, err := storage.ReadManifest(ctx, storage.WithDeadlines(b))
	if err != nil {
		return 0, false, err
	}
	return m.Format, !m.Level().Covers(format.Latest) || m.Upgrading(), nil
}

// Upgrade moves the store to the latest format, after which older programs cannot
// open it. It refuses while a frontend that runs one is linked. It is safe to
// interrupt and to repeat, and writes go on meanwhile. The sequencer then indexes
// the older contexts in the background, which [Stats] shows.
func (s *Store) Upgrade(ctx context.Context) error { return s.node.Upgrade(ctx) }
