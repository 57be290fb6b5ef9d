package rules

import (
	"cmp"
	"fmt"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/holds"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// maxDiscardBranches bounds the time for which a discard holds up the sequencer.
const maxDiscardBranches = 10_000

// findLiving reports whether a turn lives, and gives its place. A write is one
// instant, so a turn that an earlier step of it has let go can still be taken up.
func (t *txn) findLiving(id model.TurnID, at *format.Place) bool {
	key := format.PlaceKey(id)
	if !t.find(key, at.Code) {
		return false
	}
	if !t.unsettled || t.wrote(key) || t.testifies(&holds.Witness{Context: at.Context, At: *at}) {
		return true
	}
	var found search
	var searched bool
	if t.Fetched.holdsFor(t.State) {
		found, searched = t.Fetched.witnesses[*at]
	}
	switch {
	case searched && (found.witness == nil || found.err != nil):
		t.fail(found.err)
		return false // and it stays dead
	case searched && t.testifies(found.witness):
	case searched && found.position == t.State.Position:
		t.Blocked = true // a deletion has overtaken the search, which cannot see that until it commits
	default:
		t.Missing.witnesses = append(t.Missing.witnesses, *at)
	}
	return true
}

func (t *txn) testifies(w *holds.Witness) bool {
	head, claim := w.Keys()
	missed := len(t.Missing.keys)
	holds, err := w.Holds(t.getEarlier(head), t.getEarlier(claim))
	t.fail(err)
	return holds || len(t.Missing.keys) > missed // the attempt is void then
}

// hold writes one, if the store has them.
func (t *txn) hold(h format.Hold) {
	if t.versioned {
		t.put(h.Key(), h.Code)
	}
}

// claim makes a context hold the turns up to a place that its head has come to.
func (t *txn) claim(id model.ContextID, at format.Place) {
	if !t.versioned || at.Branch == 0 {
		return
	}
	claim := format.ClaimOf(id, at)
	if claimed := t.find(claim.Key(), claim.Code); claimed && claim.End > at.Depth || !claimed && id == at.Context {
		return
	}
	claim.End = at.Depth + 1
	t.hold(claim)
}

// discard lets go of the turns up to from that are not also on the way to to. Either
// may be the place of no turn. It reports whether there are any.
func (t *txn) discard(id model.ContextID, from, to format.Place) (cut bool, _ error) {
	for range maxDiscardBranches {
		switch {
		case from.Branch == 0 || t.Missing.Any():
			return cut, nil
		case from.On() == to.On():
			if from.Depth > to.Depth {
				t.lowerClaim(id, from, to.Depth+1)
			}
			return cut || from.Depth > to.Depth, nil
		case from.Branch < to.Branch: // a branch is older than those that start on it
			to = t.parentOf(to)
		default:
			t.lowerClaim(id, from, 0)
			from, cut = t.parentOf(from), true
		}
	}
	return false, fmt.Errorf("%w: the old head and the new are over %d branches apart; discard in steps", model.ErrTooLarge, maxDiscardBranches)
}

// parentOf returns the place of the turn before a branch, or of no turn.
func (t *txn) parentOf(at format.Place) format.Place {
	var fork format.ForkRecord
	if at.Start > 0 {
		t.load(format.ForkKey(at), fork.Code)
	}
	return fork.Parent
}

// lowerClaim leaves alone one that goes past last: that is an abandoned branch, which stays.
func (t *txn) lowerClaim(id model.ContextID, last format.Place, end uint32) {
	claim := format.ClaimOf(id, last)
	if !t.find(claim.Key(), claim.Code) && (id != last.Context || t.get(format.TurnKey(last, last.Depth+1)) != nil) {
		return
	}
	if end < claim.End && claim.End <= last.Depth+1 {
		claim.End, claim.Discard = end, cmp.Or(claim.Discard, t.Counts.Deletions+1)
		t.hold(claim)
	}
}
