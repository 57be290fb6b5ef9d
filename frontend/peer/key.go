package peer

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/cxstore/cxstore/internal/bucket"
)

const (
	keyObject  = "peer.key"
	keyMagic   = "CXPK"
	keyVersion = 1
	secretSize = 32
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// loadSecret returns the store's secret, creating it if this frontend is the first.
func loadSecret(ctx context.Context, b bucket.Bucket) ([]byte, error) {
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
	object := encodeKey(keyVersion, secret)
	_, err := b.Create(ctx, keyObject, object)
	if errors.Is(err, bucket.ErrExists) {
		object, _, err = b.Get(ctx, keyObject)
	}
	return object, err
}

func encodeKey(version byte, secret []byte) []byte {
	object := append([]byte(keyMagic), version)
	object = append(object, secret...)
	return binary.LittleEndian.AppendUint32(object, crc32.Checksum(object, castagnoli))
}

func decodeKey(object []byte) ([]byte, error) {
	const headerSize = len(keyMagic) + 1
	if len(object) < headerSize+crc32.Size || !bytes.HasPrefix(object, []byte(keyMagic)) {
		return nil, damagedKey("it is not a peer key")
	}
	body, sum := object[:len(object)-crc32.Size], object[len(object)-crc32.Size:]
	if crc32.Checksum(body, castagnoli) != binary.LittleEndian.Uint32(sum) {
		return nil, damagedKey("its checksum is wrong")
	}
	if version := body[len(keyMagic)]; version != keyVersion {
		return nil, fmt.Errorf("%s has format version %d, and this cxstore reads version %d: upgrade it", keyObject, version, keyVersion)
	}
	if len(body) != headerSize+secretSize {
		return nil, damagedKey("its secret has the wrong length")
	}
	return body[headerSize:], nil
}

func damagedKey(reason string) error {
	return &bucket.Damage{
		Key:   keyObject,
		Cause: fmt.Errorf("%s; it protects no stored data, so stop every frontend, delete it and start them again", reason),
	}
}
