// Package driver opens the bucket that a URL names.
package driver

import (
	"context"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/folder"
)

// Open returns the bucket at url. It creates nothing until the first write.
// Observers hear of every request, each repeat included.
func Open(_ context.Context, url string, observers ...func(bucket.Request)) (bucket.Bucket, error) {
	b, err := folder.New(url)
	if err != nil {
		return nil, err
	}
	return observe(b, observers), nil
}

func observe(b bucket.Bucket, observers []func(bucket.Request)) bucket.Bucket {
	for _, report := range observers {
		b = bucket.Observe(b, report)
	}
	return b
}
