package cas_test

import (
	"context"
	"testing"

	"github.com/cxstore/cxstore/cache"
	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
)

func TestAPutOutlastsASweepOfTheCopyThatItFound(t *testing.T) {
	b, blob := new(bucket.Memory), cas.NewBlob([]byte("again"))
	ref := cas.Ref{Hash: blob.Hash(), Size: uint32(blob.Size())}
	sweeping := buckettest.Intercept(b, func(ctx context.Context, call buckettest.Call, send func(context.Context) error) error {
		if call.Op == bucket.OpGet {
			_ = b.Delete(ctx, call.Key)
		}
		return send(ctx)
	})
	noCache, err := cache.New(0)
	if err != nil {
		t.Fatal(err)
	}
	for range 2 {
		if _, err := cas.NewStore(sweeping, noCache).PutLoose(t.Context(), ref, blob.Frame()); err != nil {
			t.Fatal(err)
		}
	}
	if _, _, err := b.Get(t.Context(), ref.Key()); err != nil {
		t.Error(err)
	}
}
