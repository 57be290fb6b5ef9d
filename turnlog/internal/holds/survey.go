package holds

import (
	"cmp"
	"iter"
	"slices"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// A Survey says which turns of one state live. Its memory follows what has been
// deleted, and not the store. Its zero value is that of a state with no deletion.
type Survey struct {
	// deleted has the deletion of each context that has a tombstone.
	deleted map[model.ContextID]uint64
	// claims are those that contexts have on their own branches.
	claims map[format.Branch]format.Hold
	// held is where the holds end, on each branch that its writer may not hold whole.
	held map[format.Branch]uint32
}

// A Scan yields the records in a range of one kind, all of one state.
type Scan func(kv.Range) iter.Seq2[kv.Record, error]

// Take reads every head, and every hold twice.
func Take(scan Scan) (*Survey, error) {
	s := &Survey{make(map[model.ContextID]uint64), make(map[format.Branch]format.Hold), make(map[format.Branch]uint32)}
	var head format.HeadRecord
	for record, err := range scan(format.AllOf(format.KindContext)) {
		if err != nil {
			return nil, err
		}
		if id, part := format.ParseContextKey(record.Key); part == format.PartHead {
			if err := head.Decode(record.Key, record.Value); err != nil {
				return nil, err
			}
			if head.Deleted != 0 {
				s.deleted[id] = head.Deleted
			}
		}
	}
	for hold, err := range In(scan(format.AllOf(format.KindHold))) {
		if err != nil {
			return nil, err
		}
		if hold.IsClaim() && hold.By.Context == hold.On.Context {
			s.claims[hold.On] = hold
		}
	}
	return s, s.follow(In(scan(format.AllOf(format.KindHold))))
}

// follow fills in held.
func (s *Survey) follow(all iter.Seq2[format.Hold, error]) error {
	var unsure []format.Hold
	for hold, err := range all {
		switch {
		case err != nil:
			return err
		case !s.doubtful(hold.On):
		case !hold.IsClaim() && s.doubtful(hold.By):
			unsure = append(unsure, hold)
		case s.Counts(&hold):
			s.held[hold.On] = max(s.held[hold.On], hold.End)
		}
	}
	// A branch starts with a later turn than its parent does, so this takes children first.
	slices.SortFunc(unsure, func(a, b format.Hold) int { return cmp.Compare(b.By.First, a.By.First) })
	for i := range unsure {
		if hold := &unsure[i]; s.Counts(hold) {
			s.held[hold.On] = max(s.held[hold.On], hold.End)
		}
	}
	return nil
}

func (s *Survey) doubtful(b format.Branch) bool {
	_, claimed := s.claims[b]
	return claimed || s.Deleted(b.Context)
}

// Deleted reports whether a context has a tombstone.
func (s *Survey) Deleted(id model.ContextID) bool { return s.deleted[id] != 0 }

// Lives reports whether the turn at a place does. At depth 0 that is whether any on its branch does.
func (s *Survey) Lives(at format.Place) bool {
	return !s.doubtful(at.On()) || at.Depth < s.held[at.On()]
}

// Counts reports whether a hold keeps anything alive.
func (s *Survey) Counts(hold *format.Hold) bool {
	if hold.IsClaim() {
		return hold.End > 0 && !s.Deleted(hold.By.Context)
	}
	return s.Lives(format.Place{Context: hold.By.Context, Branch: hold.By.First})
}

// Needs reports whether a hold makes a difference, once the dead turns are gone. A
// writer's own claim does if others hold more of the branch.
func (s *Survey) Needs(hold *format.Hold) bool {
	if hold.IsClaim() && hold.By.Context == hold.On.Context {
		return !s.Deleted(hold.On.Context) && s.held[hold.On] > hold.End
	}
	return s.Counts(hold)
}

// GivenUp returns a deletion no later than the one by which a turn's writer let go of
// it, or 0 if that still holds it.
func (s *Survey) GivenUp(at format.Place) uint64 {
	if claim, claimed := s.claims[at.On()]; claimed && at.Depth >= claim.End {
		return claim.Discard
	}
	return s.deleted[at.Context]
}

// Outlasted yields each context that wrote a living turn which it may not hold, at least once.
func (s *Survey) Outlasted() iter.Seq[model.ContextID] {
	return func(yield func(model.ContextID) bool) {
		for branch := range s.held {
			if !yield(branch.Context) {
				return
			}
		}
	}
}
