package rules

import (
	"fmt"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// decide stores a blob that is put by itself.
func (b *storedBlob) decide(t *txn) (model.Result, error) {
	key := format.BlobKey(b.Hash)
	known := t.get(key) != nil
	switch era := format.Era(t.Counts.Deletions); {
	case era > 0: // the stored copy may be about to go
		t.put(format.PinKey(b.Hash), era.Code)
		t.addPayload(b)
	case !known:
		t.addBlob(b)
	case b.Frame != nil && !t.inOpenLayer(key):
		t.logBlob(b) // the stored copy may be damaged, which the checkpoint will find out
	}
	return model.Result{Repeated: known}, nil
}

// addPayload leaves it to the checkpoint whether anything older has the blob, to spare a read.
func (t *txn) addPayload(b *storedBlob) {
	if !t.inOpenLayer(format.BlobKey(b.Hash)) {
		t.addBlob(b)
	}
}

func (t *txn) addBlob(b *storedBlob) { format.CountBlob(&t.Counts, t.logBlob(b)) }

func (t *txn) logBlob(b *storedBlob) cas.Ref {
	record := format.BlobRecord(b.Ref)
	switch {
	case b.Frame != nil:
		record.At = cas.Location{Home: cas.Inline, Offset: t.FrameOffset, Length: uint32(len(b.Frame))}
		t.Frames = append(t.Frames, b.Frame)
		t.FrameOffset += record.At.Length
	case b.At.Home == cas.Unknown:
		t.fail(fmt.Errorf("%w: its idempotency key ran out while the write was on its way; it was not stored", model.ErrUnavailable))
	case b.At.Generation < t.State.Manifest.Erasure.Floor:
		t.fail(fmt.Errorf("%w: an erasure overtook the upload of a large payload; the write was not stored", model.ErrUnavailable))
	}
	t.put(format.BlobKey(b.Hash), record.Code)
	return cas.Ref(record)
}

// relyOn reports whether a blob is stored, for a write that names it without bringing it.
func (t *txn) relyOn(hash cas.Hash) bool {
	t.Blocked = t.Blocked || t.Condemning
	return t.get(format.BlobKey(hash)) != nil
}

func (a *attachOperation) decide(t *txn) (model.Result, error) {
	var at format.Place
	if !t.findLiving(a.Turn, &at) {
		return model.Result{}, fmt.Errorf("%w: %d", model.ErrNoTurn, a.Turn)
	}
	return model.Result{}, t.attach(at, a.RootRecord)
}

func (t *txn) attach(at format.Place, root format.RootRecord) error {
	if !t.relyOn(root.Root) {
		return fmt.Errorf("%w: snapshot root %s; upload it first", model.ErrNoBlob, root.Root)
	}
	t.put(format.RootKey(at), root.Code)
	if era := format.Era(t.Counts.Deletions); t.versioned {
		t.put(format.RootUseKey(at, root.Root), era.Code)
	}
	return nil
}
