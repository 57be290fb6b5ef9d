package storage

import (
	"context"
	"errors"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// SpareKey names a manifest with only what a repair cannot work out from the tables
// and the log: the level, the settings, and how far erasure has come.
const SpareKey = "spare-manifest"

// SaveSpare brings the spare up to date with m. Format 1 has none.
func SaveSpare(ctx context.Context, b bucket.Bucket, m *format.Manifest) error {
	if !m.Extensible() {
		return nil
	}
	spare := &format.Manifest{Format: m.Format, Requires: m.Requires, Settings: m.Settings, Held: m.Held, Erasure: format.Erasure{
		Generation: m.Erasure.Generation, Rewrite: m.Erasure.Rewrite, Erased: model.Counts{Turns: m.Erasure.Erased.Turns},
	}}
	return overwriteUnless(ctx, b, SpareKey, spare.Encode(), func(found []byte) bool {
		later, err := format.DecodeManifest(found) // a successor's, if we have been paused
		return err == nil && (m.Erasure.Before(&later.Erasure) || later.Held && !m.Held)
	})
}

// ReadSpare returns nil if there is none.
func ReadSpare(ctx context.Context, b bucket.Bucket) (*format.Manifest, error) {
	return bucket.Reread(func() (*format.Manifest, error) {
		data, _, err := b.Get(ctx, SpareKey)
		if errors.Is(err, bucket.ErrNotFound) {
			return nil, nil
		} else if err != nil {
			return nil, err
		}
		m, err := format.DecodeManifest(data)
		return m, bucket.Unreadable(SpareKey, err)
	})
}
