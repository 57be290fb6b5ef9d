package rules

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/internal/attributes"
	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// maxCommitRecords bounds what a commit adds to the memtable, and the time for
// which it holds up the sequencer. A small change rewrites a context's whole origin.
const maxCommitRecords = 32 << 20

func (o *commitOperation) decide(t *txn) (model.Result, error) {
	t.readOwnWrites()
	first, err := t.firstUse(o.Key, o.Digest)
	if err != nil {
		return model.Result{}, err
	}
	if first != nil {
		for i := range first { // an erasure takes the names of deleted contexts out of the record
			first[i].Name = cmp.Or(first[i].Name, o.Steps[i].finalName())
		}
		return model.Result{Steps: first, Repeated: true}, nil
	}
	results := make([]model.StepResult, len(o.Steps))
	for i := range o.Steps {
		// Going on after a fault gathers every missing record for one fetch.
		if err := o.step(t, &o.Steps[i], &results[i]); err != nil {
			t.fail(&model.StepError{Step: i, Version: results[i].Version, Err: err})
		}
		if len(t.written.Data()) > maxCommitRecords {
			return model.Result{}, fmt.Errorf("%w: by step %d, the commit rewrites over %d bytes of types, titles, labels and attributes; split it",
				model.ErrTooLarge, i, maxCommitRecords)
		}
	}
	t.recordUse(o.Key, o.Digest, results)
	return model.Result{Steps: results}, nil
}

// step fills in result. If the version is wrong, that is only the present one.
func (o *commitOperation) step(t *txn, s *preparedStep, result *model.StepResult) (err error) {
	x, exists, err := s.find(t)
	if err != nil {
		return err
	}
	var present uint64
	if exists {
		present = x.head.Version()
	}
	if s.IfVersion != nil && *s.IfVersion != present {
		result.Version = present
		return s.wrongVersion(present)
	}

	switch {
	case !exists && s.Delete && !s.changes():
		result.Name, result.Deleted = s.Name, true
		return nil
	case !exists:
		x, err = o.create(t, s)
	case s.changes():
		t.touch(&x)
	}
	if err == nil && (!exists || s.changes()) {
		result.Turns, err = o.apply(t, s, &x)
	}
	if err != nil {
		return err
	}
	result.Head, result.Version, result.Name = x.head.Head(x.id), x.head.Version(), s.Name
	if s.Name == "" || s.Set.Name != nil {
		result.Name = t.origin(&x).Name
	}
	if s.Delete {
		t.recordDeletion(format.DeletionRecord{Kind: model.ContextDeleted, By: o.By, Contexts: []model.DeletedContext{t.bury(&x)}})
		result.Head, result.Version, result.Deleted = model.Head{Context: x.id}, 0, true
	}
	return nil
}

// finalName is that of the step's context afterwards, as far as the step says.
func (s *preparedStep) finalName() string { return *cmp.Or(s.Set.Name, &s.Name) }

// find opens the step's context. One that does not exist is to be made.
func (s *preparedStep) find(t *txn) (x openContext, exists bool, _ error) {
	id := s.Context
	if s.Name != "" {
		id = t.resolve(s.Name)
	}
	if id == 0 {
		return x, false, nil
	}
	open := t.openContext
	if s.Delete || s.Discard {
		open = t.openWhole
	}
	if x, exists = open(id); !exists {
		return x, false, fmt.Errorf("%w: %d", model.ErrNoContext, id)
	}
	return x, true, nil
}

func (s *preparedStep) wrongVersion(present uint64) error {
	which := fmt.Sprintf("context %d", s.Context)
	if s.Name != "" {
		which = fmt.Sprintf("context %.80q", "@"+s.Name)
	}
	switch {
	case present == 0:
		return fmt.Errorf("%w: %s does not exist, so its version is 0, not %d", model.ErrVersion, which, *s.IfVersion)
	case *s.IfVersion == 0:
		return fmt.Errorf("%w: %s exists already, with version %d", model.ErrVersion, which, present)
	}
	return fmt.Errorf("%w: %s has version %d, not %d", model.ErrVersion, which, present, *s.IfVersion)
}

func (o *commitOperation) create(t *txn, s *preparedStep) (openContext, error) {
	var base model.TurnID
	if s.Head != nil {
		base = *s.Head
	}
	x, err := t.newContext(base, o.Tag, o.Session)
	if err != nil {
		return x, err
	}
	return x, t.rename(&x, s.Name)
}

// changes is false for a step that only checks a version, or makes sure of a context.
func (s *preparedStep) changes() bool { return s.Head != nil || len(s.Turns) > 0 || sets(&s.Set) }

func sets(c *model.Change) bool {
	return c.Name != nil || c.Title != nil || c.Labels != nil || c.Attributes != nil || c.Unlisted != nil || c.TTL != nil
}

func (o *commitOperation) apply(t *txn, s *preparedStep, x *openContext) (placed []model.Placed, err error) {
	if s.Head != nil && *s.Head != x.head.Turn {
		if err := o.moveHead(t, s, x); err != nil {
			return nil, err
		}
	}
	if len(s.Turns) > 0 {
		placed, err = t.appendTurns(x, s.Turns, s.Metadata)
	}
	if err == nil && sets(&s.Set) {
		err = t.change(x, &s.Set)
	}
	t.save(x)
	return placed, err
}

func (o *commitOperation) moveHead(t *txn, s *preparedStep, x *openContext) (err error) {
	old, cut := x.head, false
	if !t.putHead(&x.head, *s.Head) {
		return fmt.Errorf("%w: %d", model.ErrNoTurn, *s.Head)
	}
	t.Notes = append(t.Notes, format.Note{Kind: model.HeadMoved, ID: uint64(x.id), Turn: x.head.Turn, Depth: x.head.At.Depth})
	if s.Discard {
		cut, err = t.discard(x.id, old.At, x.head.At)
	}
	if cut {
		t.recordDeletion(format.DeletionRecord{
			Kind: model.TurnsDiscarded, By: o.By, Contexts: []model.DeletedContext{t.describeDeleted(x)}, Turn: old.Turn, Head: x.head.Turn,
		})
	}
	t.claim(x.id, x.head.At)
	return err
}

func (t *txn) change(x *openContext, c *model.Change) error {
	origin := t.origin(x)
	if c.Title != nil {
		editMetadata(origin, func(metadata []byte) []byte { return ctxmeta.WithTitle(metadata, *c.Title) })
	}
	if c.Labels != nil {
		editMetadata(origin, func(metadata []byte) []byte { return ctxmeta.WithLabels(metadata, *c.Labels) })
	}
	x.described = x.described || c.Title != nil || c.Labels != nil
	if c.Attributes != nil {
		if err := editAttributes(origin, c.Attributes); err != nil {
			return err
		}
	}
	if c.TTL != nil {
		t.setTTL(x, *c.TTL)
	}
	if c.Unlisted != nil {
		origin.Unlisted = *c.Unlisted
	}
	t.note(model.ContextChanged, uint64(x.id))
	if c.Name != nil {
		return t.rename(x, *c.Name)
	}
	return nil
}

func patchAttributes(stored, patch []byte) ([]byte, error) {
	switch patched, err := attributes.Patch(stored, patch); {
	case errors.Is(err, attributes.ErrOverLimit):
		return nil, fmt.Errorf("%w: %w", model.ErrTooLarge, err)
	case err != nil:
		return nil, fmt.Errorf("%w: %w", model.ErrInvalid, err)
	default:
		return patched, nil
	}
}
