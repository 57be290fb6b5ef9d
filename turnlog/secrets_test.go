package turnlog

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/klauspost/compress/zstd"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// A secret is a text that can be found again in any bytes.
const (
	secretPrefix = "secret-"
	secretSuffix = "-end"
	secretLen    = len(secretPrefix) + 12 + len(secretSuffix)
)

func newSecret(random *rand.Rand) string {
	return fmt.Sprintf("%s%012x%s", secretPrefix, random.Uint64()>>16, secretSuffix)
}

// secrets says where each was found.
type secrets map[string]string

func (s secrets) search(where string, data []byte) {
	for {
		at := bytes.Index(data, []byte(secretPrefix))
		if at < 0 || at+secretLen > len(data) {
			return
		}
		// What compression has cut short is no secret.
		if found := data[at : at+secretLen]; string(bytes.TrimLeft(found[len(secretPrefix):], "0123456789abcdef")) == secretSuffix {
			s[string(found)] = where
		}
		data = data[at+1:]
	}
}

var (
	zstdMagic = []byte{0x28, 0xB5, 0x2F, 0xFD}
	unzipper  = must(zstd.NewReader(nil, zstd.WithDecoderConcurrency(0)))
)

// secretsIn searches every object, whether the store knows it or not: in its bytes,
// in the records of a table, and in whatever starts like a zstd frame.
func secretsIn(b bucket.Bucket) secrets {
	found := secrets{}
	for _, key := range keysUnder(b, "") {
		data, _, _ := b.Get(background, key) // it may have been trimmed since
		found.search(key, data)
		for _, rest := range bytes.Split(data, zstdMagic)[1:] {
			plain, _ := unzipper.DecodeAll(append(bytes.Clone(zstdMagic), rest...), nil) // it fails on what follows the frame
			found.search(key, plain)
		}
		if strings.HasPrefix(key, table.Prefix) && data != nil {
			for _, record := range collect(table.Records(data)) {
				found.search(key, record.Key)
				found.search(key, record.Value)
			}
		}
	}
	return found
}

// expectSecrets wants all of needed in the bucket, and nothing else but for allowed.
func expectSecrets(t *testing.T, b bucket.Bucket, needed, allowed secrets) {
	t.Helper()
	found := secretsIn(b)
	for secret, where := range needed {
		if found[secret] == "" {
			t.Errorf("the bucket lacks %s, of %s", secret, where)
		}
	}
	for secret, key := range found {
		if needed[secret] == "" && allowed[secret] == "" {
			t.Errorf("%s still holds %s", key, secret)
		}
	}
}
