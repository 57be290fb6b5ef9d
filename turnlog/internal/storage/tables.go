package storage

import (
	"github.com/cxstore/cxstore/cache"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// Tables returns where a store's tables are kept. Its bucket has deadlines.
func Tables(b bucket.Bucket, c *cache.Cache) table.Storage {
	return table.Storage{Bucket: WithDeadlines(b), Cache: c, CheckKind: format.CheckKind}
}
