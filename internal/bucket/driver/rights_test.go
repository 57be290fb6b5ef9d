package driver

import (
	"errors"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/testenv"
)

// An erasure tries its right on a key that does not exist, before it changes anything.
func TestADeniedDeleteIsRefusedAtOnceThoughTheKeyIsMissing(t *testing.T) {
	service := testenv.MinIO(t)
	keys := service.KeysThatDeleteOnly(t, "log/*")
	eachSDK(t, func(t *testing.T, url sdk) {
		for _, variable := range keys {
			name, value, _ := strings.Cut(variable, "=")
			t.Setenv(name, value)
		}
		attempts := 0
		b, err := Open(t.Context(), url(t, service), func(bucket.Request) { attempts++ })
		if err != nil {
			t.Fatal(err)
		}
		present := "blobs/" + t.Name()
		if _, err := b.Create(t.Context(), present, []byte("kept")); err != nil {
			t.Fatal(err)
		}
		for _, key := range []string{present, "blobs/missing", "packs/missing"} {
			attempts = 0
			err := b.Delete(t.Context(), key)
			if _, refused := errors.AsType[*bucket.Refusal](err); !refused || attempts != 1 {
				t.Errorf("Delete(%q) gives %v after %d attempts; want a refusal at the first", key, err, attempts)
			}
			wantMessage(t, err, key, "s3:DeleteObject")
		}
		if _, _, err := b.Get(t.Context(), present); err != nil {
			t.Errorf("after the refusal: %v", err)
		}
		if err := b.Delete(t.Context(), "log/missing"); err != nil {
			t.Errorf("where it may delete: %v", err)
		}
	})
}
