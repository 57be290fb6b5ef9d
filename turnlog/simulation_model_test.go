package turnlog

import (
	"cmp"
	"slices"

	"github.com/anishathalye/porcupine"
)

// A ledger is all of a store's state that can change. Turns never do, so a
// journal compares those with what the bucket holds at the end.
type ledger struct {
	lastTurn TurnID
	heads    []Head // by context - 1
}

// specification says what one store, with one request at a time, would answer.
func (j *journal) specification() porcupine.Model {
	return porcupine.Model{
		Init: func() any { return ledger{} },
		Equal: func(a, b any) bool {
			return a.(ledger).lastTurn == b.(ledger).lastTurn && slices.Equal(a.(ledger).heads, b.(ledger).heads)
		},
		Step: func(state, input, output any) (bool, any) {
			l := state.(ledger)
			switch seen := output.(type) {
			case Counts:
				return seen.LastTurn == l.lastTurn && int(seen.LastContext) == len(l.heads), l
			case Head:
				return l.has(seen.Context) && l.heads[seen.Context-1] == seen, l
			case error:
				w := input.(Append)
				return w.CheckHead && l.has(w.Context) && l.heads[w.Context-1].Turn != w.ExpectedHead, l
			}
			if w, ok := input.(Append); ok {
				return j.stepAppend(l, w, output.(Result))
			}
			base, head := input.(CreateContext).Base, output.(Result).Head
			l.heads = append(slices.Clip(l.heads), head)
			return base <= l.lastTurn && head == Head{Context: ContextID(len(l.heads)), Turn: base, Depth: j.depth(base)}, l
		},
	}
}

func (l ledger) has(id ContextID) bool { return int(id) <= len(l.heads) }

func (j *journal) stepAppend(l ledger, w Append, result Result) (bool, ledger) {
	if result.Repeated {
		return w.Key != nil && result.Head.Turn <= l.lastTurn, l
	}
	if !l.has(w.Context) || result.Head.Context != w.Context || len(result.Turns) != len(w.Turns) {
		return false, l
	}
	head := l.heads[w.Context-1].Turn
	if w.CheckHead && head != w.ExpectedHead {
		return false, l
	}
	parent := cmp.Or(w.Parent, head)
	for i, placed := range result.Turns {
		l.lastTurn++
		want := Placed{ID: l.lastTurn, Parent: parent, Hash: w.Turns[i].Payload.Hash()}
		if parent != 0 {
			want.Depth = j.depth(parent) + 1
		}
		if placed != want {
			return false, l
		}
		parent = placed.ID
	}
	l.heads = slices.Clone(l.heads)
	l.heads[w.Context-1] = result.Head
	return true, l
}
