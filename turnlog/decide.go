package turnlog

import (
	"fmt"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/ctxmeta"
)

// The rules about turns are all here, as functions of a txn and an operation.

func (o *createOperation) decide(t *txn) (Result, error) {
	id := t.counts.LastContext + 1
	head := headRecord{Turn: o.Base, Active: t.now}
	created := Context{Base: o.Base, Tag: o.Tag, Session: o.Session, Created: time.UnixMicro(t.now)}
	if o.Base != 0 {
		if !t.find(placeKey(o.Base), head.At.code) {
			return Result{}, fmt.Errorf("%w: %d", ErrNoTurn, o.Base)
		}
		var base Context
		t.find(contextKey(head.At.Context, partOrigin), base.codeOrigin)
		created.BaseContext, created.Metadata, created.Inherited = head.At.Context, base.Metadata, base.Metadata != nil
	}
	t.counts.LastContext = id
	t.addContext(id, &head, &created)
	return Result{Head: head.head(id)}, nil
}

func (t *txn) addContext(id ContextID, head *headRecord, origin *Context) {
	t.put(contextKey(id, partHead), head.code)
	t.put(contextKey(id, partOrigin), origin.codeOrigin)
	t.relate(origin.BaseContext, relationFork, id)
	t.relate(origin.Parent, relationChild, id)
	t.counts.Contexts++
	t.note(ContextCreated, uint64(id))
}

func (o *appendOperation) decide(t *txn) (Result, error) {
	var head headRecord
	exists := t.find(contextKey(o.Context, partHead), head.code) && !head.Hidden
	// Both are looked up before either is judged, so a cold context costs one fetch.
	if first, repeated := o.firstResult(t); repeated {
		return placedResult(o.Context, first, true), nil
	}
	if !exists {
		return Result{}, fmt.Errorf("%w: %d", ErrNoContext, o.Context)
	}
	if o.CheckHead && head.Turn != o.ExpectedHead {
		return Result{}, fmt.Errorf("%w: the head of context %d is turn %d, not %d", ErrConflict, o.Context, head.Turn, o.ExpectedHead)
	}
	if !t.moveHead(&head, o.Parent) {
		return Result{}, fmt.Errorf("%w: %d", ErrNoParent, o.Parent)
	}
	describes := !head.Appended && o.Metadata != nil
	if describes {
		t.setMetadata(o.Context, o.Metadata)
	}
	head.Appended, head.Active = true, max(t.now, head.Active+1)

	placed, err := o.addTurns(t, &head)
	if err != nil {
		return Result{}, err
	}
	if describes { // after the turn's event, as CXDB sends them
		t.note(MetadataSet, uint64(o.Context))
	}
	t.put(contextKey(o.Context, partHead), head.code)
	if o.keyed(t) {
		t.put(idempotencyKey(o.Context, o.Key), (&keyRecord{t.now, placed}).code)
	}
	return placedResult(o.Context, placed, false), nil
}

func (o *appendOperation) keyed(t *txn) bool { return len(o.Key) > 0 && t.keyWindow > 0 }

func (o *appendOperation) firstResult(t *txn) (turns []Placed, ok bool) {
	var first keyRecord
	ok = o.keyed(t) && t.find(idempotencyKey(o.Context, o.Key), first.code)
	return first.Turns, ok && len(first.Turns) > 0 && t.now-first.Time <= t.keyWindow.Microseconds()
}

func (o *appendOperation) addTurns(t *txn, head *headRecord) ([]Placed, error) {
	if len(o.Turns) > 1 {
		t.readOwnWrites()
	}
	placed := make([]Placed, len(o.Turns))
	for i := range o.Turns {
		content := &o.Turns[i]
		t.counts.LastTurn++
		turn := Turn{
			ID: t.counts.LastTurn, Parent: head.Turn, Context: o.Context, Time: time.UnixMicro(head.Active),
			Type: content.Type, TypeVersion: content.TypeVersion, Encoding: content.Encoding,
			Payload: cas.Ref{Hash: content.Payload.Hash, Size: content.Payload.Size},
		}
		t.addTurn(head, &turn)
		if content.Root != nil {
			if err := t.attach(head.At, AttachRoot{turn.ID, *content.Root}); err != nil {
				return nil, err
			}
		}
		// Whether anything older has the blob is left to the checkpoint, to spare a read.
		if !t.inNewestLayer(hashKey(kindBlob, turn.Payload.Hash)) {
			t.addBlob(&content.Payload)
		}
		t.note(TurnAppended, uint64(turn.ID))
		placed[i] = Placed{turn.ID, turn.Parent, head.At.Depth, turn.Payload.Hash}
	}
	return placed, nil
}

func placedResult(id ContextID, placed []Placed, repeated bool) Result {
	last := placed[len(placed)-1]
	return Result{Head: Head{id, last.ID, last.Depth}, Turns: placed, Repeated: repeated}
}

// moveHead points head at another turn, unless that is 0, and reports whether
// the turn exists.
func (t *txn) moveHead(head *headRecord, to TurnID) bool {
	if to == 0 || to == head.Turn {
		return true
	}
	head.Turn, head.OwnsTip = to, false
	return t.find(placeKey(to), head.At.code)
}

// addTurn stores a child of head's turn, and moves head to it.
func (t *txn) addTurn(head *headRecord, turn *Turn) {
	at := place{Context: turn.Context, Branch: turn.ID}
	switch {
	case head.Turn == 0:
	case head.OwnsTip:
		at = head.At
		at.Depth++
	default:
		at.Start, at.Depth = head.At.Depth+1, head.At.Depth+1
		fork := t.forkFrom(head.At)
		t.put(forkKey(at), fork.code)
	}
	t.put(turnKey(at, at.Depth), turn.code)
	t.put(placeKey(turn.ID), at.code)
	t.counts.Turns++
	head.Turn, head.At, head.OwnsTip = turn.ID, at, true
}

// forkFrom returns the record of a branch that starts after parent. It jumps
// twice as far as its parent if the two jumps before were equally long.
func (t *txn) forkFrom(parent place) forkRecord {
	var above, aboveJump forkRecord
	if parent.Start > 0 {
		t.load(forkKey(parent), above.code)
	}
	fork := forkRecord{Parent: parent, Jump: parent, Level: above.Level + 1, JumpLevel: above.Level}
	if above.Jump.Start > 0 {
		t.load(forkKey(above.Jump), aboveJump.code)
		if above.Level-above.JumpLevel == above.JumpLevel-aboveJump.JumpLevel {
			fork.Jump, fork.JumpLevel = aboveJump.Jump, aboveJump.JumpLevel
		}
	}
	return fork
}

func (t *txn) setMetadata(id ContextID, metadata []byte) {
	var origin Context
	t.load(contextKey(id, partOrigin), origin.codeOrigin)
	origin.Metadata, origin.Inherited, origin.Parent = metadata, false, ContextID(ctxmeta.Parent(metadata))
	t.put(contextKey(id, partOrigin), origin.codeOrigin)
	t.relate(origin.Parent, relationChild, id)
}

func (b *storedBlob) decide(t *txn) (Result, error) {
	if t.get(hashKey(kindBlob, b.Hash)) != nil {
		return Result{Repeated: true}, nil
	}
	t.addBlob(b)
	return Result{}, nil
}

func (t *txn) addBlob(b *storedBlob) {
	record := blobRecord(b.Ref)
	if b.Frame != nil {
		record.At = cas.Location{Home: cas.Inline, Offset: t.frameOffset, Length: uint32(len(b.Frame))}
		t.frames = append(t.frames, b.Frame)
		t.frameOffset += record.At.Length
	}
	t.put(hashKey(kindBlob, b.Hash), record.code)
	t.counts.addBlob(cas.Ref(record))
}

func (a *AttachRoot) decide(t *txn) (Result, error) {
	var at place
	if !t.find(placeKey(a.Turn), at.code) {
		return Result{}, fmt.Errorf("%w: %d", ErrNoTurn, a.Turn)
	}
	return Result{}, t.attach(at, *a)
}

func (t *txn) attach(at place, root AttachRoot) error {
	if t.get(hashKey(kindBlob, root.Root)) == nil {
		return fmt.Errorf("%w: snapshot root %s; upload it first", ErrNoBlob, root.Root)
	}
	t.put(rootKey(at), root.code)
	return nil
}

func (o *PutBundle) decide(t *txn) (Result, error) {
	if o.After != t.counts.Bundles {
		return Result{}, fmt.Errorf("%w: the store has %d bundles, not %d", ErrConflict, t.counts.Bundles, o.After)
	}
	t.put(bundleKey(t.counts.Bundles), (&Bundle{o.ID, o.Body}).code)
	t.counts.Bundles++
	return Result{}, nil
}
