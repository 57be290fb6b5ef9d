package bucket_test

import (
	"testing"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
)

func TestMemoryMeetsTheContract(t *testing.T) {
	buckettest.Contract(t, func(*testing.T) bucket.Bucket { return new(bucket.Memory) })
}

func TestWrappersKeepTheContract(t *testing.T) {
	buckettest.Contract(t, func(*testing.T) bucket.Bucket {
		return bucket.WithRetries(bucket.Observe(buckettest.Count(new(bucket.Memory)), func(bucket.Request) {}))
	})
}
