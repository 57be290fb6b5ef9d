package rules

import (
	"fmt"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

func (o *createOperation) decide(t *txn) (model.Result, error) {
	x, err := t.newContext(o.Base, o.Tag, o.Session)
	if err != nil {
		return model.Result{}, err
	}
	t.save(&x)
	return model.Result{Head: x.head.Head(x.id)}, nil
}

func (o *namedAppend) decide(t *txn) (model.Result, error) {
	t.readOwnWrites()
	byID := o.appendOperation
	if byID.Context = t.resolve(o.Name); byID.Context == 0 {
		x, _ := t.newContext(0, o.Tag, o.Session) // only a base can be refused
		t.fail(t.rename(&x, o.Name))
		t.save(&x)
		byID.Context = x.id
	}
	return byID.decide(t)
}

func (o *appendOperation) decide(t *txn) (model.Result, error) {
	x, exists := t.openContext(o.Context)
	// Both are looked up before either is judged, so a cold context costs one fetch.
	if first, repeated := o.firstResult(t); repeated {
		t.LateRepeat = t.Now-first.Time > lateRepeat.Microseconds()
		return placedResult(o.Context, first.Turns, true), nil
	}
	if !exists {
		return model.Result{}, fmt.Errorf("%w: %d", model.ErrNoContext, o.Context)
	}
	if o.CheckHead && x.head.Turn != o.ExpectedHead {
		return model.Result{}, fmt.Errorf("%w: the head of context %d is turn %d, not %d", model.ErrConflict, o.Context, x.head.Turn, o.ExpectedHead)
	}
	t.touch(&x)
	if !t.moveHead(&x.head, o.Parent) {
		return model.Result{}, fmt.Errorf("%w: %d", model.ErrNoParent, o.Parent)
	}
	if len(o.Turns) > 1 {
		t.readOwnWrites()
	}
	placed, err := t.appendTurns(&x, o.Turns, o.Metadata)
	if err != nil {
		return model.Result{}, err
	}
	t.save(&x)
	if o.keyed(t) {
		t.put(format.IdempotencyKey(o.Context, o.Key), (&format.KeyRecord{Time: t.Now, Turns: placed}).Code)
	}
	return placedResult(o.Context, placed, false), nil
}

func (o *appendOperation) keyed(t *txn) bool { return len(o.Key) > 0 && t.KeyWindow > 0 }

func (o *appendOperation) firstResult(t *txn) (first format.KeyRecord, ok bool) {
	ok = o.keyed(t) && t.find(format.IdempotencyKey(o.Context, o.Key), first.Code)
	return first, ok && len(first.Turns) > 0 && t.Now-first.Time <= t.KeyWindow.Microseconds()
}

func placedResult(id model.ContextID, placed []model.Placed, repeated bool) model.Result {
	last := placed[len(placed)-1]
	return model.Result{Head: model.Head{Context: id, Turn: last.ID, Depth: last.Depth}, Turns: placed, Repeated: repeated}
}

func (b *storedBlob) decide(t *txn) (model.Result, error) {
	key := format.BlobKey(b.Hash)
	known := t.get(key) != nil
	switch {
	case !known:
		t.addBlob(b)
	case b.Frame != nil && !t.inOpenLayer(key):
		t.logBlob(b) // the stored copy may be damaged, which the checkpoint will find out
	}
	return model.Result{Repeated: known}, nil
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

func (a *attachOperation) decide(t *txn) (model.Result, error) {
	var at format.Place
	if !t.find(format.PlaceKey(a.Turn), at.Code) {
		return model.Result{}, fmt.Errorf("%w: %d", model.ErrNoTurn, a.Turn)
	}
	return model.Result{}, t.attach(at, a.RootRecord)
}

func (t *txn) attach(at format.Place, root format.RootRecord) error {
	if t.get(format.BlobKey(root.Root)) == nil {
		return fmt.Errorf("%w: snapshot root %s; upload it first", model.ErrNoBlob, root.Root)
	}
	t.put(format.RootKey(at), root.Code)
	return nil
}

func (o *bundleOperation) decide(t *txn) (model.Result, error) {
	if o.After != t.Counts.Bundles {
		return model.Result{}, fmt.Errorf("%w: the store has %d bundles, not %d", model.ErrConflict, t.Counts.Bundles, o.After)
	}
	t.put(format.BundleKey(t.Counts.Bundles), (&format.BundleRecord{ID: o.ID, Body: o.Body}).Code)
	t.Counts.Bundles++
	return model.Result{}, nil
}
