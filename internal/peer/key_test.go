package peer

import (
	"bytes"
	"context"
	"crypto/ed25519"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/internal/bucket"
)

// Frontends of different releases must agree on both the bytes and the identity.
func TestKeyFormatIsStable(t *testing.T) {
	const (
		stored = "43584b5901000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1fd0dfdf0f"
		seed   = "b529df838fb7ceb1a55c01720a903cecc00022f4a4848188fc28d836dffd5712"
	)
	secret := must(decodeKey(must(hex.DecodeString(stored))(t)))(t)
	if got := hex.EncodeToString(encodeKey(keyFormat, secret)); got != stored {
		t.Errorf("encoded %s, want %s", got, stored)
	}
	want := ed25519.NewKeyFromSeed(must(hex.DecodeString(seed))(t))
	if !want.Equal(must(newTLSConfig(secret))(t).Certificates[0].PrivateKey) {
		t.Error("the secret yields another identity")
	}
}

// outrun is a bucket in which a rival gets in just before each Create.
type outrun struct {
	bucket.Memory
	rival []byte
}

func (b *outrun) Create(ctx context.Context, key string, data []byte) (bucket.Version, error) {
	if _, err := b.Memory.Create(ctx, key, b.rival); err != nil {
		return "", err
	}
	return b.Memory.Create(ctx, key, data)
}

func TestLoserOfTheRaceTakesTheWinnersKey(t *testing.T) {
	winner := bytes.Repeat([]byte{7}, secretSize)
	got := must(loadSecret(t.Context(), &outrun{rival: encodeKey(keyFormat, winner)}))(t)
	if !bytes.Equal(got, winner) {
		t.Errorf("got %x, want %x", got, winner)
	}
}

func TestDamagedKeyIsNamedAndKept(t *testing.T) {
	whole := encodeKey(keyFormat, make([]byte, secretSize))
	damaged := [][]byte{append(slices.Clone(whole), 0), encodeKey(keyFormat, []byte("short")), make([]byte, 4)}
	for i := range whole {
		flipped := slices.Clone(whole)
		flipped[i] ^= 1
		damaged = append(damaged, flipped, whole[:i])
	}
	for _, object := range damaged {
		var b bucket.Memory
		must(b.Create(t.Context(), keyObject, object))(t)
		_, err := Listen(t.Context(), &b, "127.0.0.1:0", "")
		if damage, ok := errors.AsType[*bucket.Damage](err); !ok || damage.Key != keyObject {
			t.Errorf("%x: got %v, want damage to %s", object, err, keyObject)
		}
		if kept, _, _ := b.Get(t.Context(), keyObject); !bytes.Equal(kept, object) {
			t.Errorf("%x was replaced", object)
		}
	}
}

func TestNewerKeyIsRefusedByVersion(t *testing.T) {
	newer := keyFormat
	newer.Version++
	_, err := decodeKey(encodeKey(newer, make([]byte, 2*secretSize)))
	if _, damaged := errors.AsType[*bucket.Damage](err); err == nil || damaged || !strings.Contains(err.Error(), "version 2") {
		t.Errorf("got %v, want a refusal that names version 2", err)
	}
}
