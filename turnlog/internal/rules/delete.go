package rules

import (
	"time"

	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// recordDeletion gives a deletion the next id.
func (t *txn) recordDeletion(d format.DeletionRecord) {
	format.CountDeletion(&t.Counts, t.Counts.Deletions+1, d.Kind)
	d.Time = time.UnixMicro(t.Now)
	t.put(format.DeletionKey(t.Counts.Deletions), d.Code)
	t.note(model.Deleted, t.Counts.Deletions)
}

// bury leaves a tombstone in place of a context, for the deletion that is recorded next.
func (t *txn) bury(x *openContext) model.DeletedContext {
	buried := t.describeDeleted(x)
	t.fail(t.rename(x, ""))
	t.setTTL(x, 0)
	t.entomb(x)
	t.Counts.Contexts--
	return buried
}

func (t *txn) entomb(x *openContext) {
	x.head = format.HeadRecord{Hidden: true, Deleted: t.Counts.Deletions + 1, Stamp: t.nextVersion(x.head.Version())}
	x.origin, x.described = new(format.OriginRecord), false
	t.save(x)
}

func (t *txn) describeDeleted(x *openContext) model.DeletedContext {
	return model.DeletedContext{ID: x.id, Created: t.origin(x).Created}
}

func (t *txn) setTTL(x *openContext, ttl time.Duration) {
	if x.head.TTL != 0 {
		t.Counts.Expiring--
	}
	if x.head.TTL = ttl; ttl != 0 {
		t.Counts.Expiring++
	}
}

// A Due context is to expire, unless it has changed since it had this version.
type Due struct {
	Context model.ContextID
	Version uint64
}

type expireOperation []Due

// Expire returns the operation that deletes contexts whose time has come. Its result
// has a step for each that it did delete.
func Expire(due []Due) Operation { return new(expireOperation(due)) }

func (o *expireOperation) size() int { return 16 * len(*o) }

func (o *expireOperation) code(c *codec.Coder) {
	codec.List(c, (*[]Due)(o), func(due *Due, c *codec.Coder) {
		codec.Uint(c, &due.Context)
		codec.Uint(c, &due.Version)
	})
}

func (o *expireOperation) decide(t *txn) (model.Result, error) {
	t.readOwnWrites()
	var result model.Result
	d := format.DeletionRecord{Kind: model.ContextsExpired}
	for _, due := range *o {
		if x, exists := t.openWhole(due.Context); exists && x.head.Version() == due.Version {
			d.Contexts = append(d.Contexts, t.bury(&x))
			result.Steps = append(result.Steps, model.StepResult{Head: model.Head{Context: x.id}, Deleted: true})
		}
	}
	if len(d.Contexts) > 0 {
		t.recordDeletion(d)
	}
	return result, nil
}

type disinheritOperation []model.ContextID

// Disinherit returns the operation that takes from forks the fields that they copied.
func Disinherit(forks []model.ContextID) Operation { return new(disinheritOperation(forks)) }

func (o *disinheritOperation) size() int { return 8 * len(*o) }

func (o *disinheritOperation) code(c *codec.Coder) {
	codec.List(c, (*[]model.ContextID)(o), func(id *model.ContextID, c *codec.Coder) { codec.Uint(c, id) })
}

// decide leaves the forks' times alone, since nobody has written to them.
func (o *disinheritOperation) decide(t *txn) (model.Result, error) {
	for _, id := range *o {
		x, exists := t.openWhole(id)
		if !exists || !x.origin.HasCopies() {
			continue
		}
		own := x.origin.Inheritance
		x.origin.Metadata, x.origin.Attributes, x.origin.Inherited = own.OwnMetadata, own.OwnAttributes, false
		x.head.Stamp = t.nextVersion(x.head.Version())
		t.note(model.ContextChanged, uint64(id))
		t.save(&x)
	}
	return model.Result{}, nil
}
