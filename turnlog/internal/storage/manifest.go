// Package storage reads and writes the manifest and the slots of the log, and
// puts deadlines on all of a store's requests to its bucket.
package storage

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/table"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

// ReadManifest fails with ErrNoStore if there is none and never was.
func ReadManifest(ctx context.Context, b bucket.Bucket) (*format.Manifest, error) {
	return bucket.Reread(func() (*format.Manifest, error) { return readManifestOnce(ctx, b) })
}

func readManifestOnce(ctx context.Context, b bucket.Bucket) (*format.Manifest, error) {
	data, version, err := b.Get(ctx, format.ManifestKey)
	if errors.Is(err, bucket.ErrNotFound) {
		if err := checkUnused(ctx, b); err != nil {
			return nil, err
		}
		// Another frontend may have made the store since the first read.
		if data, version, err = b.Get(ctx, format.ManifestKey); errors.Is(err, bucket.ErrNotFound) {
			return nil, &bucket.Damage{Key: format.ManifestKey, Cause: fmt.Errorf("%w, though the bucket holds a store", bucket.ErrMissing)}
		}
	}
	if err != nil {
		return nil, err
	}
	m, err := format.DecodeManifest(data)
	if err != nil {
		return nil, bucket.Unreadable(format.ManifestKey, err)
	}
	m.Stored = version
	return m, nil
}

// checkUnused returns ErrNoStore unless the bucket has a store's objects.
// Starting afresh among those would mix two histories.
func checkUnused(ctx context.Context, b bucket.Bucket) error {
	for _, prefix := range []string{format.LogPrefix, table.Prefix} {
		for _, err := range b.List(ctx, prefix, "") {
			return err
		}
	}
	return model.ErrNoStore
}

// ErrDeposed means that another frontend has claimed the log.
var ErrDeposed = errors.New("another frontend has taken over")

// SwapManifest replaces old with next. It keeps trying until it knows the
// outcome, because an attempt that reports failure may have landed.
func SwapManifest(ctx context.Context, b bucket.Bucket, old, next *format.Manifest) error {
	data := next.Encode()
	for {
		var err error
		if old.Counter == 0 {
			next.Stored, err = b.Create(ctx, format.ManifestKey, data)
		} else {
			next.Stored, err = b.Swap(ctx, format.ManifestKey, data, old.Stored)
		}
		if err == nil {
			return nil
		}
		switch found, readErr := ReadManifest(ctx, b); {
		case readErr == nil && bytes.Equal(found.Encode(), data):
			next.Stored = found.Stored
			return nil
		case readErr == nil && found.Stored != old.Stored, bucket.IsDamage(readErr), errors.Is(readErr, model.ErrNewer):
			return ErrDeposed // and whoever looks for the successor finds out what is wrong
		case !wait.Sleep(ctx, wait.RetryPause):
			return fmt.Errorf("swap the manifest: %w", errors.Join(err, context.Cause(ctx)))
		}
	}
}
