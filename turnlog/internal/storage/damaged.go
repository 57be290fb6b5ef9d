package storage

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
)

// DamagedPrefix starts the keys of the copies that KeepDamaged makes.
const DamagedPrefix = "damaged/"

// KeepDamaged copies an object that is about to be replaced or trimmed, so that a
// person can still look at it. It returns the copy's key, or "" if there is no object.
func KeepDamaged(ctx context.Context, b bucket.Bucket, key string) (string, error) {
	data, _, err := b.Get(ctx, key)
	if errors.Is(err, bucket.ErrNotFound) {
		return "", nil
	} else if err != nil {
		return "", err
	}
	kept := fmt.Sprintf("%s%s.%.8s", DamagedPrefix, key, cas.Sum(data).String())
	if _, err := b.Create(ctx, kept, data); err != nil && !errors.Is(err, bucket.ErrExists) {
		return "", err
	}
	return kept, nil
}

// Overwrite makes an object hold data, whether it is missing or holds something else.
func Overwrite(ctx context.Context, b bucket.Bucket, key string, data []byte) error {
	return overwriteUnless(ctx, b, key, data, func([]byte) bool { return false })
}

func overwriteUnless(ctx context.Context, b bucket.Bucket, key string, data []byte, keep func(found []byte) bool) error {
	for {
		found, version, err := b.Get(ctx, key)
		if errors.Is(err, bucket.ErrNotFound) {
			_, err = b.Create(ctx, key, data)
		} else if err == nil && !bytes.Equal(found, data) && !keep(found) {
			_, err = b.Swap(ctx, key, data, version)
		}
		// These may mean that our own request landed, and was sent again.
		if !errors.Is(err, bucket.ErrExists) && !errors.Is(err, bucket.ErrChanged) {
			return err
		}
	}
}
