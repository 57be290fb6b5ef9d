package rules

import (
	"fmt"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

func (o *createOperation) decide(t *txn) (model.Result, error) {
	id := t.Counts.LastContext + 1
	head := format.HeadRecord{Turn: o.Base, Active: t.Now}
	created := format.OriginRecord{Base: o.Base, Tag: o.Tag, Session: o.Session, Created: time.UnixMicro(t.Now)}
	if o.Base != 0 {
		if !t.find(format.PlaceKey(o.Base), head.At.Code) {
			return model.Result{}, fmt.Errorf("%w: %d", model.ErrNoTurn, o.Base)
		}
		var base format.OriginRecord
		t.find(format.OriginKey(head.At.Context), base.Code)
		created.BaseContext, created.Metadata, created.Inherited = head.At.Context, base.Metadata, base.Metadata != nil
	}
	t.Counts.LastContext = id
	t.addContext(id, &head, &created)
	return model.Result{Head: head.Head(id)}, nil
}

func (t *txn) addContext(id model.ContextID, head *format.HeadRecord, origin *format.OriginRecord) {
	t.put(format.HeadKey(id), head.Code)
	t.put(format.OriginKey(id), origin.Code)
	t.relate(origin.BaseContext, format.RelationFork, id)
	t.relate(origin.Parent, format.RelationChild, id)
	t.Counts.Contexts++
	t.note(model.ContextCreated, uint64(id))
}

func (o *appendOperation) decide(t *txn) (model.Result, error) {
	var head format.HeadRecord
	exists := t.find(format.HeadKey(o.Context), head.Code) && !head.Hidden
	// Both are looked up before either is judged, so a cold context costs one fetch.
	if first, repeated := o.firstResult(t); repeated {
		t.LateRepeat = t.Now-first.Time > lateRepeat.Microseconds()
		return placedResult(o.Context, first.Turns, true), nil
	}
	if !exists {
		return model.Result{}, fmt.Errorf("%w: %d", model.ErrNoContext, o.Context)
	}
	if o.CheckHead && head.Turn != o.ExpectedHead {
		return model.Result{}, fmt.Errorf("%w: the head of context %d is turn %d, not %d", model.ErrConflict, o.Context, head.Turn, o.ExpectedHead)
	}
	if !t.moveHead(&head, o.Parent) {
		return model.Result{}, fmt.Errorf("%w: %d", model.ErrNoParent, o.Parent)
	}
	describes := !head.Appended && o.Metadata != nil
	if describes {
		t.setMetadata(o.Context, o.Metadata)
	}
	head.Appended, head.Active = true, NextTime(head.Active, t.Now)

	placed, err := o.addTurns(t, &head)
	if err != nil {
		return model.Result{}, err
	}
	if describes { // after the turn's event, as CXDB sends them
		t.note(model.MetadataSet, uint64(o.Context))
	}
	t.put(format.HeadKey(o.Context), head.Code)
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

func (o *appendOperation) addTurns(t *txn, head *format.HeadRecord) ([]model.Placed, error) {
	if len(o.Turns) > 1 {
		t.readOwnWrites()
	}
	placed := make([]model.Placed, len(o.Turns))
	for i := range o.Turns {
		content := &o.Turns[i]
		t.Counts.LastTurn++
		turn := format.TurnRecord{
			ID: t.Counts.LastTurn, Parent: head.Turn, Context: o.Context, Time: time.UnixMicro(head.Active),
			Type: content.Type, TypeVersion: content.TypeVersion, Encoding: content.Encoding,
			Payload: cas.Ref{Hash: content.Payload.Hash, Size: content.Payload.Size},
		}
		t.addTurn(head, &turn)
		if content.Root != nil {
			if err := t.attach(head.At, format.RootRecord{Turn: turn.ID, Root: *content.Root}); err != nil {
				return nil, err
			}
		}
		// Whether anything older has the blob is left to the checkpoint, to spare a read.
		if !t.inOpenLayer(format.BlobKey(turn.Payload.Hash)) {
			t.addBlob(&content.Payload)
		}
		t.note(model.TurnAppended, uint64(turn.ID))
		placed[i] = model.Placed{ID: turn.ID, Parent: turn.Parent, Depth: head.At.Depth, Hash: turn.Payload.Hash}
	}
	return placed, nil
}

func placedResult(id model.ContextID, placed []model.Placed, repeated bool) model.Result {
	last := placed[len(placed)-1]
	return model.Result{Head: model.Head{Context: id, Turn: last.ID, Depth: last.Depth}, Turns: placed, Repeated: repeated}
}

// moveHead points head at another turn, unless that is 0, and reports whether
// the turn exists.
func (t *txn) moveHead(head *format.HeadRecord, to model.TurnID) bool {
	if to == 0 || to == head.Turn {
		return true
	}
	head.Turn, head.OwnsTip = to, false
	return t.find(format.PlaceKey(to), head.At.Code)
}

// addTurn stores a child of head's turn, and moves head to it.
func (t *txn) addTurn(head *format.HeadRecord, turn *format.TurnRecord) {
	at := format.Place{Context: turn.Context, Branch: turn.ID}
	switch {
	case head.Turn == 0:
	case head.OwnsTip:
		at = head.At
		at.Depth++
	default:
		at.Start, at.Depth = head.At.Depth+1, head.At.Depth+1
		fork := t.forkFrom(head.At)
		t.put(format.ForkKey(at), fork.Code)
	}
	t.put(format.TurnKey(at, at.Depth), turn.Code)
	t.put(format.PlaceKey(turn.ID), at.Code)
	t.Counts.Turns++
	head.Turn, head.At, head.OwnsTip = turn.ID, at, true
}

// forkFrom returns the record of a branch that starts after parent. It jumps
// twice as far as its parent if the two jumps before were equally long.
func (t *txn) forkFrom(parent format.Place) format.ForkRecord {
	var above, aboveJump format.ForkRecord
	if parent.Start > 0 {
		t.load(format.ForkKey(parent), above.Code)
	}
	fork := format.ForkRecord{Parent: parent, Jump: parent, Level: above.Level + 1, JumpLevel: above.Level}
	if above.Jump.Start > 0 {
		t.load(format.ForkKey(above.Jump), aboveJump.Code)
		if above.Level-above.JumpLevel == above.JumpLevel-aboveJump.JumpLevel {
			fork.Jump, fork.JumpLevel = aboveJump.Jump, aboveJump.JumpLevel
		}
	}
	return fork
}

func (t *txn) setMetadata(id model.ContextID, metadata []byte) {
	var origin format.OriginRecord
	t.load(format.OriginKey(id), origin.Code)
	origin.Metadata, origin.Inherited, origin.Parent = metadata, false, model.ContextID(ctxmeta.Parent(metadata))
	t.put(format.OriginKey(id), origin.Code)
	t.relate(origin.Parent, format.RelationChild, id)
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
