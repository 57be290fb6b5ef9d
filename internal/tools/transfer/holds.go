package transfer

import (
	"bytes"
	"cmp"
	"maps"
	"slices"

	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/spill"
	"github.com/cxstore/cxstore/turnlog"
)

// A holdSurvey learns what the contexts of a source hold, beyond their heads and their own turns.
type holdSurvey struct {
	claims   []turnlog.Claim
	discards []turnlog.Discard
	// lastWritten has the last turn of each writer that has not come as a context.
	lastWritten map[turnlog.ContextID]turnlog.TurnID
	held        spill.IDSet[turnlog.TurnID] // parents, heads and claims
}

func (h *holdSurvey) turn(turn archive.Turn) {
	if h.lastWritten == nil {
		h.lastWritten = make(map[turnlog.ContextID]turnlog.TurnID)
	}
	h.lastWritten[turn.Context] = turn.ID
	h.held.Add(turn.Parent)
}

func (h *holdSurvey) context(c archive.Context) {
	delete(h.lastWritten, c.ID)
	h.held.Add(c.Head)
	for _, turn := range c.Held() {
		h.held.Add(turn)
		h.claims = append(h.claims, turnlog.Claim{Context: c.ID, Turn: turn})
	}
	for _, run := range slices.Backward(c.Discards) {
		h.discards = append(h.discards, turnlog.Discard{Context: c.ID, First: run.First, Last: run.Last})
	}
}

// absent returns the writers whose turns are there only for others: they were deleted, or
// not selected. One whose last turn nothing holds is of an unfinished import, and stays so.
func (h *holdSurvey) absent() []turnlog.ContextID {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(h.lastWritten)), func(id turnlog.ContextID) bool { return !h.held.Has(h.lastWritten[id]) })
}

// storeHolds comes after the last context. All claims go before anything is given up.
func (l *loader) storeHolds() error {
	marks, holds := l.survey.landmarks, &l.survey.holds
	if !l.begun || len(marks) == 0 || !l.hasSecond() {
		return nil
	}
	var pages []turnlog.ImportHolds
	items := turnlog.PageTurns
	open := func() *turnlog.ImportHolds {
		if items++; items > turnlog.PageTurns {
			items, pages = 1, append(pages, turnlog.ImportHolds{Source: l.identity, Page: uint64(len(pages) + 1), After: l.contextID(marks[len(marks)-1].id)})
		}
		return &pages[len(pages)-1]
	}
	for _, claim := range holds.claims {
		page := open()
		page.Claims = append(page.Claims, turnlog.Claim{Context: l.contextID(claim.Context), Turn: l.turnID(claim.Turn)})
	}
	for _, d := range holds.discards {
		page := open()
		page.Discards = append(page.Discards, turnlog.Discard{Context: l.contextID(d.Context), First: l.turnID(d.First), Last: l.turnID(d.Last)})
	}
	for _, id := range holds.absent() {
		if lends, err := l.lendsFields(id); err != nil {
			return err
		} else if lends {
			continue
		}
		page := open()
		page.Absent = append(page.Absent, l.contextID(id))
	}
	for _, page := range pages {
		if _, err := l.writes.do(l.ctx, page); err != nil {
			return err
		}
	}
	return nil
}

// lendsFields reports whether an absent context's forks would lose fields with it. They
// would if an earlier run put them in a store of format 1, without settleInheritance.
func (l *loader) lendsFields(absent turnlog.ContextID) (bool, error) {
	if !l.hasTurns {
		return false, nil
	}
	forks, err := l.view.Forks(l.ctx, l.contextID(absent))
	for i := 0; err == nil && i < len(forks); i++ {
		var fork turnlog.Context
		if fork, err = l.view.Context(l.ctx, forks[i]); fork.Inheritance != nil && !bytes.Equal(fork.Metadata, fork.Inheritance.OwnMetadata) {
			return true, nil
		}
	}
	return false, err
}

// settleInheritance makes a fork's copies its own if the source lacks the context that
// they came from. That one counts as deleted here, so an erasure would take them.
func (l *loader) settleInheritance(c *archive.Context) {
	if !l.hasSecond() {
		c.Inheritance = nil
		return
	}
	if c.Inheritance == nil && !c.Inherited {
		return
	}
	own := *cmp.Or(c.Inheritance, new(archive.Inheritance))
	if l.Plain {
		own.OwnAttributes = ""
	}
	isOrphan, isIndirect := l.survey.landmark(c.BaseContext) == nil, !own.Direct && l.orphans.Has(c.BaseContext)
	if isOrphan || isIndirect {
		l.orphans.Add(c.ID)
	}
	switch hasCopies := !bytes.Equal(c.Metadata, own.OwnMetadata) || c.Attributes != own.OwnAttributes; {
	case hasCopies && isOrphan:
		own = archive.Inheritance{OwnMetadata: c.Metadata, OwnAttributes: c.Attributes, Direct: true}
	case hasCopies && isIndirect:
		own.Direct = true
	}
	c.Inheritance = &own
}
