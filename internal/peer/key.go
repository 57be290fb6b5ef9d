package peer

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/codec"
)

const (
	keyObject  = "peer.key"
	secretSize = 32
)

var keyFormat = codec.Format{Name: keyObject, Magic: "CXKY", Version: 1}

// loadSecret returns the store's secret, creating it if this frontend is the first.
func loadSecret(ctx context.Context, b bucket.Bucket) ([]byte, error) {
	return bucket.Reread(func() ([]byte, error) { return loadSecretOnce(ctx, b) })
}

func loadSecretOnce(ctx context.Context, b bucket.Bucket) ([]byte, error) {
	object, _, err := b.Get(ctx, keyObject)
	if errors.Is(err, bucket.ErrNotFound) {
		object, err = createKey(ctx, b)
	}
	if err != nil {
		return nil, fmt.Errorf("load the key that frontends share: %w", err)
	}
	return decodeKey(object)
}

// createKey returns the object that won: its own, or a racing frontend's.
func createKey(ctx context.Context, b bucket.Bucket) ([]byte, error) {
	secret := make([]byte, secretSize)
	if _, err := rand.Read(secret); err != nil {
		return nil, err
	}
	object := encodeKey(keyFormat, secret)
	_, err := b.Create(ctx, keyObject, object)
	if errors.Is(err, bucket.ErrExists) {
		object, _, err = b.Get(ctx, keyObject)
	}
	return object, err
}

func encodeKey(format codec.Format, secret []byte) []byte {
	return codec.AppendChecksum(append(format.AppendHeader(nil), secret...), 0)
}

func decodeKey(object []byte) ([]byte, error) {
	secret, err := keyFormat.VerifiedBody(object)
	switch {
	case errors.Is(err, codec.ErrNewer):
		return nil, err // a later version's, which must not be deleted
	case err != nil:
		return nil, damagedKey(err)
	case len(secret) != secretSize:
		return nil, damagedKey(errors.New("its secret has the wrong length"))
	}
	return secret, nil
}

func damagedKey(reason error) error {
	return &bucket.Damage{
		Key:   keyObject,
		Cause: fmt.Errorf("%w; it protects no stored data, so stop every frontend, delete it and start them again", reason),
	}
}
