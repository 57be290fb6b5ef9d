package transfer

import (
	"context"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/spill"
	"github.com/cxstore/cxstore/turnlog"
)

// A batch is written when it has turnlog.PageTurns items or this many bytes.
const batchBytes = 4 << 20

// A stage starts only when all that came before it is committed.
type stage int

const (
	loadingBlobs stage = iota
	loadingTurns
	loadingContexts
	finished
)

// A loader is the [archive.Sink] that writes to a store, for one walk.
type loader struct {
	*Import
	ctx       context.Context
	writes    *pipeline
	view      *turnlog.View // of the store before the import
	format    int           // of the store
	deletions uint64        // that it had then

	identity              cas.Hash
	state                 turnlog.ImportState
	begun                 bool // it has ids of its own in the store
	staysDeleted          string
	orphans               spill.IDSet[turnlog.ContextID] // forks that copied from a context which the source lacks
	hasTurns, hasContexts bool                           // the store has them from before
	restored              uint64
	lost                  map[cas.Hash]bool // the source's gaps

	stage    stage
	blobs    []cas.Blob
	standIns []cas.Blob // that the open batch names
	turns    []turnlog.Turn
	roots    []turnlog.AttachRoot
	contexts []turnlog.Context
	bytes    int // in the open batch
}

func (l *loader) Damaged(damage *archive.Damage) error {
	if !damage.Skippable {
		return damage
	}
	l.lost[*damage.Blob] = true
	return nil
}

// Withdrawn has nothing to do: Blob leaves out those that the survey kept.
func (l *loader) Withdrawn(cas.Hash) error { return nil }

// Bundle has nothing to do: advance publishes those that the survey kept.
func (l *loader) Bundle([]byte) error { return nil }

func (l *loader) Blob(blob cas.Blob) error {
	l.meter.Add(blob.Size())
	if l.survey.withdrawn[blob.Hash()] {
		return nil
	}
	l.blobs = append(l.blobs, blob)
	return l.added(len(l.blobs), blob.Size())
}

func (l *loader) Turn(turn archive.Turn) error {
	if err := l.advance(loadingTurns); err != nil || l.hasTurns {
		return err
	}
	l.meter.Add(1)
	l.bridge(&turn)
	turn.Redacted = turn.Redacted && !l.Plain
	turn.ID, turn.Parent, turn.Context = l.turnID(turn.ID), l.turnID(turn.Parent), l.contextID(turn.Context)
	if turn.ID > l.state.DoneTurn {
		l.turns = append(l.turns, turn.ForStore())
	}
	if turn.Root != nil {
		l.roots = append(l.roots, turnlog.AttachRoot{Turn: turn.ID, Root: *turn.Root})
	}
	return l.added(max(len(l.turns), len(l.roots)), len(turn.Type))
}

func (l *loader) Context(c archive.Context) error {
	if err := l.advance(loadingContexts); err != nil || l.hasContexts {
		return err
	}
	l.meter.Add(1)
	if c.Parent > l.survey.lastContext && l.state.ContextShift != 0 {
		c.Parent = 0 // shifted, it would name a stranger
	}
	c.Extras = l.adapt(c.Extras)
	l.settleInheritance(&c)
	c.ID, c.BaseContext, c.Parent = l.contextID(c.ID), l.contextID(c.BaseContext), l.contextID(c.Parent)
	c.Head, c.Base = l.turnID(c.Head), l.turnID(c.Base)
	l.contexts = append(l.contexts, c.ForStore())
	return l.added(len(l.contexts), len(c.Tag)+len(c.Name)+2*(len(c.Metadata)+len(c.Attributes)))
}

func (l *loader) turnID(id turnlog.TurnID) turnlog.TurnID { return shift(id, l.state.TurnShift) }

func (l *loader) contextID(id turnlog.ContextID) turnlog.ContextID {
	return shift(id, l.state.ContextShift)
}

// shift leaves 0, which means none.
func shift[ID ~uint64](id ID, by uint64) ID {
	if id == 0 {
		return 0
	}
	return id + ID(by)
}

func (l *loader) added(items, bytes int) error {
	if l.bytes += bytes; items < turnlog.PageTurns && l.bytes < batchBytes {
		return nil
	}
	return l.flush()
}

func (l *loader) advance(to stage) error {
	for ; l.stage < to; l.stage++ {
		if err := l.flush(); err != nil {
			return err
		}
		if err := l.writes.drain(l.ctx); err != nil {
			return err
		}
		switch l.stage {
		case loadingBlobs:
			l.meter.Step(l.totals.Turns, "turns")
		case loadingTurns:
			if err := l.replaceErased(); err != nil {
				return err
			}
			if err := publish(l.ctx, l.writes, l.survey.bundles); err != nil {
				return err
			}
			l.meter.Step(l.totals.Contexts, "contexts")
		case loadingContexts:
			if err := l.storeHolds(); err != nil {
				return err
			}
		}
	}
	return nil
}

// flush writes the open batch. Pages of turns and contexts go one at a time,
// since what a page that landed says of those before it must be true.
func (l *loader) flush() (err error) {
	if err := l.storeStandIns(); err != nil {
		return err
	}
	switch {
	case len(l.blobs) > 0:
		err = l.storeBlobs()
	case len(l.turns) > 0:
		_, err = l.writes.do(l.ctx, turnlog.ImportTurns{Source: l.identity, Turns: l.turns})
	case len(l.contexts) > 0:
		_, err = l.writes.do(l.ctx, turnlog.ImportContexts{Source: l.identity, Contexts: l.contexts})
	}
	for i := 0; err == nil && i < len(l.roots); i++ {
		err = l.writes.submit(l.ctx, l.roots[i], 0)
	}
	l.blobs, l.turns, l.roots, l.contexts, l.bytes = nil, nil, nil, nil, 0
	return err
}
