package main

import (
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/frontend"
	"github.com/cxstore/cxstore/turnlog"
)

// bucketFlag defines --bucket, for the commands that work on a bucket directly.
func (cl *commandLine) bucketFlag() *string {
	cl.fallback("bucket", "CXDB_DATA_DIR")
	return cl.String("bucket", frontend.DefaultConfig().Bucket,
		"where the store lives: a folder, or a `URL` such as s3://BUCKET/PREFIX or minio://HOST:PORT/BUCKET/PREFIX")
}

// inBucket says where no store was found, since --bucket has a default.
func inBucket(url string, err error) error {
	if errors.Is(err, turnlog.ErrNoStore) {
		return fmt.Errorf("%s: %w", url, err)
	}
	return err
}
