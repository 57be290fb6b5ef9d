package rules

import (
	"fmt"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// firstUse returns the results that a store-wide idempotency key holds, or nil if it
// is new or empty. digest stands for the write that brings it.
func (t *txn) firstUse(key []byte, digest cas.Hash) ([]model.StepResult, error) {
	var first format.CommitRecord
	if len(key) == 0 || !t.find(format.CommitKey(key), first.Code) || first.Time < t.keysSince(format.KindCommit) {
		return nil, nil
	}
	if first.Digest != digest {
		return nil, fmt.Errorf("%w: an earlier commit or redaction had this key, and other content", model.ErrKeyReused)
	}
	return first.Steps, nil
}

// recordUse keeps results for firstUse.
func (t *txn) recordUse(key []byte, digest cas.Hash, results []model.StepResult) {
	if len(key) > 0 {
		t.put(format.CommitKey(key), (&format.CommitRecord{Time: t.Now, Digest: digest, Steps: results}).Code)
	}
}
