package turnlog

import (
	"cmp"
	"errors"
	"slices"

	"github.com/anishathalye/porcupine"
)

// A ledger is all of a store's state that can change. Turns never do, so a
// journal compares those with what the bucket holds at the end.
type ledger struct {
	lastTurn TurnID
	entries  []entry // by context - 1
}

// An entry is a context. Which version a change gives it is the store's choice,
// and a ledger learns that when a client does.
type entry struct {
	Head
	name    string
	version uint64 // the last that anyone saw
	changed bool   // since then
}

// A snapshot is every context in one view, and what a name resolved to in it.
type snapshot struct {
	contexts []Context // by id - 1
	name     string
	holder   ContextID
}

// specification says what one store, with one request at a time, would answer.
func (j *journal) specification() porcupine.Model {
	return porcupine.Model{
		Init: func() any { return ledger{} },
		Equal: func(a, b any) bool {
			return a.(ledger).lastTurn == b.(ledger).lastTurn && slices.Equal(a.(ledger).entries, b.(ledger).entries)
		},
		Step: func(state, input, output any) (bool, any) {
			l := ledger{state.(ledger).lastTurn, slices.Clone(state.(ledger).entries)}
			possible := j.step(&l, input, output)
			return possible, l
		},
	}
}

func (j *journal) step(l *ledger, input, output any) bool {
	switch seen := output.(type) {
	case Counts:
		return seen.LastTurn == l.lastTurn && int(seen.LastContext) == len(l.entries)
	case Head:
		return l.has(seen.Context) && l.entries[seen.Context-1].Head == seen
	case snapshot:
		return l.shows(seen)
	case error:
		return l.refuses(input, seen)
	}
	result := output.(Result)
	if result.Repeated {
		return keyOf(input.(Write)) != nil && result.Head.Turn <= l.lastTurn
	}
	switch w := input.(type) {
	case Append:
		return j.stepAppend(l, w, result.Turns)
	case Commit:
		return j.stepCommit(l, w, result)
	}
	base, id := input.(CreateContext).Base, l.open(0, "")
	return j.moveHead(l, id, base) && result.Head == l.entries[id-1].Head
}

func (l *ledger) has(id ContextID) bool { return id != 0 && int(id) <= len(l.entries) }

// find returns 0 for a name that is free.
func (l *ledger) find(id ContextID, name string) ContextID {
	return cmp.Or(id, ContextID(1+slices.IndexFunc(l.entries, func(e entry) bool { return name != "" && e.name == name })))
}

// open is find, but makes a context if there is none.
func (l *ledger) open(id ContextID, name string) ContextID {
	if id = l.find(id, name); id == 0 {
		id = ContextID(len(l.entries) + 1)
		l.entries = append(l.entries, entry{Head: Head{Context: id}, name: name, changed: true})
	}
	return id
}

// learns reports whether a context can have a version now. One that is missing has 0.
func (l *ledger) learns(id ContextID, version uint64) bool {
	if !l.has(id) {
		return version == 0
	}
	e := &l.entries[id-1]
	possible := e.changed && version > e.version || !e.changed && version == e.version
	e.version, e.changed = version, false
	return possible
}

func (l *ledger) shows(s snapshot) bool {
	return len(s.contexts) == len(l.entries) && l.find(0, s.name) == s.holder && !slices.ContainsFunc(s.contexts, func(x Context) bool {
		e := l.entries[x.ID-1]
		return e.Head != Head{Context: x.ID, Turn: x.Head, Depth: x.Depth} || e.name != x.Name || !l.learns(x.ID, x.Version)
	})
}

func (l *ledger) refuses(write any, err error) bool {
	if w, ok := write.(Append); ok {
		return w.CheckHead && l.has(w.Context) && l.entries[w.Context-1].Turn != w.ExpectedHead
	}
	refusal, ok := errors.AsType[*StepError](err)
	if !ok {
		return false
	}
	steps := write.(Commit).Steps
	s := steps[refusal.Step]
	id := l.find(s.Context, s.Name)
	// An earlier step would have given it a version that was never stored.
	unstored := slices.ContainsFunc(steps[:refusal.Step], func(earlier Step) bool {
		return l.find(earlier.Context, earlier.Name) == id && (id != 0 || earlier.Name == s.Name)
	})
	return s.IfVersion != nil && *s.IfVersion != refusal.Version && (unstored || l.learns(id, refusal.Version))
}

func (j *journal) moveHead(l *ledger, id ContextID, to TurnID) bool {
	if !l.has(id) || to > l.lastTurn {
		return false
	}
	e := &l.entries[id-1]
	e.Turn, e.Depth, e.changed = to, j.depth(to), true
	return true
}

func (j *journal) stepAppend(l *ledger, w Append, turns []Placed) bool {
	id := l.open(w.Context, w.Name)
	if !l.has(id) || len(turns) != len(w.Turns) || w.CheckHead && l.entries[id-1].Turn != w.ExpectedHead {
		return false
	}
	parent := cmp.Or(w.Parent, l.entries[id-1].Turn)
	for i, placed := range turns {
		l.lastTurn++
		want := Placed{ID: l.lastTurn, Parent: parent, Hash: w.Turns[i].Payload.Hash()}
		if parent != 0 {
			want.Depth = j.depth(parent) + 1
		}
		if placed != want || j.turns[placed.ID-1].Context != id {
			return false
		}
		parent = placed.ID
	}
	return j.moveHead(l, id, parent)
}

// stepCommit is given no Steps in the result of a commit that got no answer.
func (j *journal) stepCommit(l *ledger, w Commit, result Result) bool {
	turns := result.Turns
	for i, s := range w.Steps {
		if s.IfVersion != nil && !l.learns(l.find(s.Context, s.Name), *s.IfVersion) {
			return false
		}
		id, own := l.open(s.Context, s.Name), turns[:len(s.Turns)]
		if s.Head != nil && !j.moveHead(l, id, *s.Head) || !j.stepAppend(l, Append{Context: id, Turns: s.Turns}, own) {
			return false
		}
		if turns = turns[len(own):]; result.Steps == nil {
			continue
		}
		if told, e := result.Steps[i], l.entries[id-1]; told.Head != e.Head || told.Name != e.name || !l.learns(id, told.Version) {
			return false
		}
	}
	return true
}
