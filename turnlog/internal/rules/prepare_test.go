package rules

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/cxstore/cxstore/cache"
	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/table"
	"github.com/cxstore/cxstore/turnlog/internal/view"
)

func TestAWriteThatNeedsALaterFormatIsRefusedBeforeItStoresAnything(t *testing.T) {
	// Every write of today's is in format 1, so one stands in for those to come.
	kind := &operationKinds[numberOf(new(storedBlob))]
	defer func(needs format.Level) { kind.needs = needs }(kind.needs)
	kind.needs = format.Latest

	b := new(bucket.Memory)
	c, _ := cache.New(0)
	defer c.Close()
	stored := &format.Manifest{Format: 1, Counter: 1}
	p := Preparer{Blobs: cas.NewStore(b, c), Replica: replica.New(table.Storage{}, replica.Unheard{}), Flooded: func() bool { return false }}
	p.View = func(context.Context) (*view.View, error) { p.Replica.Install(stored); return nil, nil }
	p.Replica.Install(stored)

	large := model.PutBlob{Blob: cas.NewBlob(buckettest.Noise(MinLooseFrame))}
	_, err := p.Prepare(t.Context(), large, 0, nil)
	if !errors.Is(err, model.ErrNeedsUpgrade) || !strings.Contains(err.Error(), "needs format 2; run cxstore upgrade") {
		t.Errorf("on format 1: got %v", err)
	}
	if objects, _ := buckettest.Collect(t.Context(), b, ""); len(objects) > 0 {
		t.Errorf("it stored %v", objects)
	}

	// The store is upgraded, and only a fresh view tells this frontend.
	stored = stored.Next()
	stored.Raise(format.Latest)
	if _, err := p.Prepare(t.Context(), large, 0, nil); err != nil {
		t.Errorf("on format 2: got %v", err)
	}
}
