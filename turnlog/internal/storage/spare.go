package storage

import (
	"context"
	"errors"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
)

// SpareKey names a manifest with only a level and settings. A repair can work the
// rest out from the tables and the log, but not those.
const SpareKey = "spare-manifest"

// SaveSpare brings the spare up to date with m. Format 1 has none.
func SaveSpare(ctx context.Context, b bucket.Bucket, m *format.Manifest) error {
	if !m.Extensible() {
		return nil
	}
	return Overwrite(ctx, b, SpareKey, (&format.Manifest{Format: m.Format, Requires: m.Requires, Settings: m.Settings}).Encode())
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
