package turnlog

import (
	"reflect"
	"slices"

	"github.com/cxstore/cxstore/internal/attributes"
	"github.com/cxstore/cxstore/internal/ctxmeta"
)

type keyedCommit struct {
	steps   []Step
	results []StepResult
}

// resolve returns 0 for a name that is free.
func (m *oracle) resolve(name string) ContextID {
	return ContextID(1 + slices.IndexFunc(m.contexts, func(x Context) bool { return name != "" && x.Name == name }))
}

func (m *oracle) version(id ContextID) uint64 {
	if !m.hasContext(id) {
		return 0
	}
	return m.contexts[id-1].Version
}

func (m *oracle) commit(w Commit) (Result, error) {
	if first, seen := m.commits[string(w.Key)]; seen {
		if !reflect.DeepEqual(first.steps, w.Steps) {
			return Result{}, ErrKeyReused
		}
		return Result{Steps: first.results, Repeated: true}, nil
	}
	results := make([]StepResult, len(w.Steps))
	for i, s := range w.Steps {
		var err error
		if results[i], err = m.step(s, &w); err != nil {
			return Result{}, &StepError{Step: i, Version: results[i].Version, Err: err}
		}
	}
	if len(w.Key) > 0 {
		m.commits[string(w.Key)] = keyedCommit{w.Steps, results}
	}
	return Result{Steps: results}, nil
}

func (m *oracle) step(s Step, w *Commit) (result StepResult, err error) {
	id := s.Context + m.resolve(s.Name) // it gives one at most
	changes := s.Head != nil || s.Turns != nil || !reflect.ValueOf(s.Set).IsZero()
	switch {
	case id != 0 && !m.hasContext(id):
		return result, ErrNoContext
	case s.IfVersion != nil && *s.IfVersion != m.version(id):
		return StepResult{Version: m.version(id)}, ErrVersion
	case s.Head != nil && *s.Head != 0 && !m.hasTurn(*s.Head):
		return result, ErrNoTurn
	case id == 0 && s.Delete && !changes:
		return StepResult{Name: s.Name, Deleted: true}, nil
	case id == 0:
		creation := CreateContext{Tag: w.Tag}
		if s.Head != nil {
			creation.Base = *s.Head
		}
		id = must(m.create(creation)).Head.Context
		m.contexts[id-1].Name = s.Name
	case changes:
		m.touch(id)
	}

	x := &m.contexts[id-1]
	if s.Discard {
		m.discard(x, *s.Head, w.By)
	}
	if s.Head != nil {
		m.hold(id, *s.Head)
		x.Head, x.Depth, m.moved[id] = *s.Head, uint32(max(len(m.chain(*s.Head))-1, 0)), true
	}
	if w := (Append{Context: id, Turns: s.Turns}); s.Turns != nil {
		if err := m.refuse(w); err != nil {
			return StepResult{}, err
		}
		result.Turns = m.addTurns(w)
	}
	if err := m.change(x, s.Set); err != nil {
		return StepResult{}, err
	}
	result.Head, result.Name, result.Version = Head{Context: id, Turn: x.Head, Depth: x.Depth}, x.Name, x.Version
	if s.Delete {
		m.delete(id, w.By)
		result.Head, result.Version, result.Deleted = Head{Context: id}, 0, true
	}
	return result, nil
}

func (m *oracle) editMetadata(x *Context, edit func(metadata []byte) []byte) {
	own := &m.lives[x.ID-1].own
	x.Metadata, own.metadata, x.Inherited = edit(x.Metadata), edit(own.metadata), false
}

func (m *oracle) change(x *Context, c Change) error {
	if c.Title != nil {
		m.editMetadata(x, func(metadata []byte) []byte { return ctxmeta.WithTitle(metadata, *c.Title) })
	}
	if c.Labels != nil {
		m.editMetadata(x, func(metadata []byte) []byte { return ctxmeta.WithLabels(metadata, *c.Labels) })
	}
	if c.Attributes != nil {
		own := &m.lives[x.ID-1].own
		x.Attributes, own.attributes = must(attributes.Patch(x.Attributes, c.Attributes)), must(attributes.Patch(own.attributes, c.Attributes))
	}
	if c.TTL != nil {
		x.TTL = *c.TTL
	}
	if c.Unlisted != nil {
		x.Unlisted = *c.Unlisted
	}
	if c.Name != nil {
		if holder := m.resolve(*c.Name); holder != 0 && holder != x.ID {
			return ErrNameTaken
		}
		x.Name = *c.Name
	}
	return nil
}
