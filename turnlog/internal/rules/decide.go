package rules

import (
	"fmt"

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
	byID.Context = t.resolve(o.Name)
	// The context's own record of the key goes with it. This one keeps a retry from making it anew.
	var first format.CommitRecord
	key, keyed := format.NamedAppendKey(o.Digest), o.keyed(t)
	if keyed && t.Counts.Deletions > 0 && t.find(key, first.Code) && t.Now-first.Time <= t.KeyWindow.Microseconds() {
		if _, exists := t.openContext(first.Steps[0].Head.Context); !exists {
			return placedResult(first.Steps[0].Head.Context, first.Steps[0].Turns, true), nil
		}
	}
	if byID.Context == 0 {
		x, _ := t.newContext(0, o.Tag, o.Session) // only a base can be refused
		t.fail(t.rename(&x, o.Name))
		t.save(&x)
		byID.Context = x.id
	}
	result, err := byID.decide(t)
	if keyed && !result.Repeated {
		t.put(key, (&format.CommitRecord{Time: t.Now, Steps: []model.StepResult{{Head: result.Head, Turns: result.Turns}}}).Code)
	}
	return result, err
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
		t.put(o.recordKey(t), (&format.KeyRecord{Time: t.Now, Turns: placed}).Code)
	}
	return placedResult(o.Context, placed, false), nil
}

func (o *appendOperation) keyed(t *txn) bool { return len(o.Key) > 0 && t.KeyWindow > 0 }

func (o *appendOperation) recordKey(t *txn) []byte {
	if t.versioned {
		return format.HashedKey(o.Context, o.Key)
	}
	return format.IdempotencyKey(o.Context, o.Key)
}

// firstResult also finds a key from before an upgrade.
func (o *appendOperation) firstResult(t *txn) (first format.KeyRecord, ok bool) {
	ok = o.keyed(t) && (t.versioned && t.find(format.HashedKey(o.Context, o.Key), first.Code) || t.find(format.IdempotencyKey(o.Context, o.Key), first.Code))
	return first, ok && len(first.Turns) > 0 && t.Now-first.Time <= t.KeyWindow.Microseconds()
}

func placedResult(id model.ContextID, placed []model.Placed, repeated bool) model.Result {
	last := placed[len(placed)-1]
	return model.Result{Head: model.Head{Context: id, Turn: last.ID, Depth: last.Depth}, Turns: placed, Repeated: repeated}
}

func (o *bundleOperation) decide(t *txn) (model.Result, error) {
	if o.After != t.Counts.Bundles {
		return model.Result{}, fmt.Errorf("%w: the store has %d bundles, not %d", model.ErrConflict, t.Counts.Bundles, o.After)
	}
	t.put(format.BundleKey(t.Counts.Bundles), (&format.BundleRecord{ID: o.ID, Body: o.Body}).Code)
	t.Counts.Bundles++
	return model.Result{}, nil
}
