package rules

import (
	"fmt"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// decide stores a blob that is put by itself.
func (b *storedBlob) decide(t *txn) (model.Result, error) {
	if !t.unsettled { // a pin protects only from earlier deletions
		t.checkUpload(b)
		return model.Result{Repeated: t.store(b)}, nil
	}
	known, era := t.get(format.BlobKey(b.Hash)) != nil, format.Era(t.Counts.Deletions)
	t.put(format.PinKey(b.Hash), era.Code)
	t.addPayload(b) // the stored copy may be about to go
	return model.Result{Repeated: known}, nil
}

func (t *txn) store(b *storedBlob) (known bool) {
	key := format.BlobKey(b.Hash)
	switch known = t.get(key) != nil; {
	case !known:
		t.addBlob(b)
	case (b.Frame != nil || b.At.Generation != 0) && !t.inOpenLayer(key):
		t.logBlob(b) // the stored copy may be damaged, which the checkpoint will find out
	}
	return known
}

// addPayload leaves it to the checkpoint whether anything older has the blob, to spare a read.
func (t *txn) addPayload(b *storedBlob) {
	if !t.inOpenLayer(format.BlobKey(b.Hash)) {
		t.checkUpload(b)
		t.addBlob(b)
	}
}

// checkUpload refuses a blob that is not in the bucket, or may soon not be.
func (t *txn) checkUpload(b *storedBlob) {
	switch {
	case b.Frame != nil:
	case b.At.Home == cas.Unknown:
		t.fail(fmt.Errorf("%w: its idempotency key ran out while the write was on its way; it was not stored", model.ErrUnavailable))
	case b.At.Generation < t.State.Manifest.Erasure.Floor:
		t.fail(fmt.Errorf("%w: an erasure overtook the upload of a large payload; the write was not stored", model.ErrUnavailable))
	}
}

func (t *txn) addBlob(b *storedBlob) { format.CountBlob(&t.Counts, t.logBlob(b)) }

func (t *txn) logBlob(b *storedBlob) cas.Ref {
	record := format.BlobRecord(b.Ref)
	if b.Frame != nil {
		record.At = cas.Location{Home: cas.Inline, Offset: t.FrameOffset, Length: uint32(len(b.Frame))}
		t.Frames = append(t.Frames, b.Frame)
		t.FrameOffset += record.At.Length
	}
	t.put(format.BlobKey(b.Hash), record.Code)
	return cas.Ref(record)
}

// relyOn reports whether a blob is stored, for a write that names it without bringing it.
func (t *txn) relyOn(hash cas.Hash) bool {
	t.Blocked = t.Blocked || t.Condemning
	return t.get(format.BlobKey(hash)) != nil
}
