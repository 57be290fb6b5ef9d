package indexcheck

import (
	"context"
	"encoding/json"
	"errors"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog"
)

// Indexed reports whether a store's index has all its contexts, as it has not in
// format 1, or for a while after an upgrade or a repair.
func Indexed(ctx context.Context, b bucket.Bucket) (bool, error) {
	described, err := bucket.Reread(func() (described []byte, _ error) {
		var encodeErr error
		err := turnlog.Inspect(ctx, b, "manifest", func(item turnlog.Item) { described, encodeErr = json.Marshal(item.Fields) })
		return described, errors.Join(err, encodeErr)
	})
	if err != nil {
		return false, err
	}
	var manifest struct {
		Index struct{ Generation, Missing uint64 }
	}
	err = json.Unmarshal(described, &manifest)
	return manifest.Index.Generation != 0 && manifest.Index.Missing == 0, err
}
