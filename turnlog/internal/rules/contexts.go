package rules

import (
	"fmt"
	"time"

	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// An openContext is a context that a decision is changing, until it saves it.
type openContext struct {
	id   model.ContextID
	head format.HeadRecord
	// origin is nil until it is needed. Then it is saved too.
	origin *format.OriginRecord
	// described says that its metadata has changed.
	described bool
}

func (t *txn) openContext(id model.ContextID) (x openContext, exists bool) {
	x.id = id
	return x, t.find(format.HeadKey(id), x.head.Code) && !x.head.Hidden
}

// openWhole also asks for the origin, so that a cold context costs one fetch.
func (t *txn) openWhole(id model.ContextID) (x openContext, exists bool) {
	x, exists = t.openContext(id)
	x.origin = new(format.OriginRecord)
	t.find(format.OriginKey(id), x.origin.Code)
	return x, exists
}

// newContext starts an empty context, or a fork if base is not 0.
func (t *txn) newContext(base model.TurnID, tag string, session model.SessionID) (openContext, error) {
	x := openContext{
		id:     t.Counts.LastContext + 1,
		head:   format.HeadRecord{Turn: base, Active: t.Now, Stamp: t.nextVersion(0)},
		origin: &format.OriginRecord{Base: base, Tag: tag, Session: session, Created: time.UnixMicro(t.Now)},
	}
	if base != 0 {
		if !t.findLiving(base, &x.head.At) {
			return x, fmt.Errorf("%w: %d", model.ErrNoTurn, base)
		}
		x.origin.BaseContext = x.head.At.Context
		t.inherit(x.origin)
		t.hold(format.ClaimOf(x.id, x.head.At))
	}
	t.Counts.LastContext = x.id
	t.announce(&x)
	return x, nil
}

// announce counts a new context, and ties it to those that it came from.
func (t *txn) announce(x *openContext) {
	t.relate(x.origin.BaseContext, format.RelationFork, x.id)
	t.relate(x.origin.Parent, format.RelationChild, x.id)
	t.Counts.Contexts++
	t.note(model.ContextCreated, uint64(x.id))
}

// touch gives a context the time and the version of a change. It comes before
// the head moves, since a version of format 1 follows the head.
func (t *txn) touch(x *openContext) {
	// A write has one time, or a context that it changes often would stay ahead of later writes.
	if !t.wrote(format.HeadKey(x.id)) {
		x.head.Active = NextTime(x.head.Active, t.Now)
	}
	x.head.Stamp = t.nextVersion(x.head.Version())
}

// nextVersion returns one above both after and every version given out so far, so
// that none comes twice for a name. It returns 0 in format 1, which stores none.
func (t *txn) nextVersion(after uint64) uint64 {
	if !t.versioned {
		return 0
	}
	t.Counts.LastVersion = max(t.Counts.LastVersion, after) + 1
	return t.Counts.LastVersion
}

func (t *txn) origin(x *openContext) *format.OriginRecord {
	if x.origin == nil {
		x.origin = new(format.OriginRecord)
		t.load(format.OriginKey(x.id), x.origin.Code)
	}
	return x.origin
}

func (t *txn) save(x *openContext) {
	t.put(format.HeadKey(x.id), x.head.Code)
	if x.origin != nil {
		t.put(format.OriginKey(x.id), x.origin.Code)
	}
	if x.described { // after the turns' events, as CXDB sends them
		t.note(model.MetadataSet, uint64(x.id))
	}
}

// describe gives a context the metadata of its first turn. A title or labels that
// were set before that stay, unless it brings its own.
func (t *txn) describe(x *openContext, metadata []byte) {
	origin := t.origin(x)
	if origin.Inherited {
		origin.Metadata = nil
	}
	editMetadata(origin, func(earlier []byte) []byte { return ctxmeta.Over(metadata, earlier) })
	if !origin.HasCopies() { // and no fork has copied from it, since it had no turn
		origin.Inheritance = nil
	}
	origin.Parent, x.described = model.ContextID(ctxmeta.Parent(origin.Metadata)), true
	t.relate(origin.Parent, format.RelationChild, x.id)
}

// resolve returns the context that has a name, or 0.
func (t *txn) resolve(name string) model.ContextID {
	var record format.NameRecord
	t.find(format.NameKey(name), record.Code)
	return record.Context
}

// rename frees a context's name, and gives it another unless that is empty.
func (t *txn) rename(x *openContext, name string) error {
	origin := t.origin(x)
	if name == origin.Name {
		return nil
	}
	if origin.Name != "" {
		t.put(format.NameKey(origin.Name), new(format.NameRecord).Code)
	}
	origin.Name = name
	return t.claimName(x.id, name)
}

func (t *txn) claimName(id model.ContextID, name string) error {
	if name == "" {
		return nil
	}
	if holder := t.resolve(name); holder != 0 {
		return fmt.Errorf("%w: context %d is called %.80q", model.ErrNameTaken, holder, name)
	}
	t.put(format.NameKey(name), (&format.NameRecord{Context: id}).Code)
	return nil
}
