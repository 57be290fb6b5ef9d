package transfer

import (
	"cmp"
	"context"
	"fmt"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/internal/tools/verify"
	"github.com/cxstore/cxstore/turnlog"
)

// An Import is a source that has been verified, and is ready to go into a store.
type Import struct {
	Input
	// NamePrefix goes before each name of the source.
	NamePrefix string
	// Plain leaves out names, attributes, TTLs, and the unlisted and redacted marks.
	Plain bool
	// Undelete imports a source of which the store has deleted something, under new ids.
	Undelete bool

	totals archive.Totals
	gaps   []Gap
	survey *survey
	meter  *progress.Meter
}

// Imported says what an import did.
type Imported struct {
	archive.Totals // of the source
	// Present says that the store had the contexts already.
	Present       bool   `json:"already_present"`
	RestoredBlobs uint64 `json:"restored_blobs"`
	// StaysDeleted says what the store has deleted of an import that it had already.
	StaysDeleted string `json:"stays_deleted,omitempty"`
	// The shifts were added to each id of the source.
	TurnShift    uint64    `json:"turn_id_shift"`
	ContextShift uint64    `json:"context_id_shift"`
	Mapping      []Renamed `json:"context_ids"` // empty if every context keeps its id
	// Gaps are what the store of the source had lost.
	Gaps []Gap `json:"gaps"`
}

// Renamed is a context's id in the source and in the store.
type Renamed struct {
	From turnlog.ContextID `json:"from"`
	To   turnlog.ContextID `json:"to"`
}

// OpenImport is [PrepareImport] for what [OpenInput] opens.
func OpenImport(ctx context.Context, meter *progress.Meter, names ...string) (*Import, error) {
	return withSecondRead(names, func() (*Import, error) {
		input, err := OpenInput(ctx, names...)
		if err != nil {
			return nil, err
		}
		var in *Import
		if err = input.spool(ctx, meter); err == nil {
			in, err = PrepareImport(ctx, input, meter)
		}
		if err != nil {
			input.Close()
			return nil, err
		}
		in.Input = *input
		return in, nil
	})
}

// PrepareImport reads all of source, which must be able to be read again, and
// refuses it if anything is damaged, but for gaps. The caller must call Close.
func PrepareImport(ctx context.Context, source archive.Source, meter *progress.Meter) (*Import, error) {
	in := &Import{Input: Input{Source: source}, survey: newSurvey(), meter: meter}
	meter.Task("Verifying")
	var skipped gapList
	report, err := verify.Source(ctx, source, meter, in.survey, &skipped)
	if err == nil {
		in.gaps, err = skipped.explain(report)
	}
	if err != nil {
		in.Close()
		return nil, fmt.Errorf("%w; nothing was imported", err)
	}
	in.totals = report.Totals
	return in, nil
}

// Close frees the import's input and temporary files.
func (in *Import) Close() {
	in.Input.Close()
	in.survey.close()
}

// Into writes the source to a store: blobs, turns with their snapshots, bundles,
// and only then contexts and their holds, so that a context is visible only once it is whole.
// Every step can be repeated, and an import that was interrupted goes on.
func (in *Import) Into(ctx context.Context, store *turnlog.Store) (*Imported, error) {
	view, err := store.View(ctx)
	if err != nil {
		return nil, err
	}
	if _, _, err := unpublished(ctx, view, in.survey.bundles); err != nil {
		return nil, fmt.Errorf("%w; nothing was imported", err)
	}
	l := &loader{
		ctx: ctx, writes: newPipeline(store), view: view, format: store.Stats().Format, deletions: view.Counts().Deletions, Import: in,
		identity: cas.Hash(in.survey.identity.Sum(nil)), lost: make(map[cas.Hash]bool),
	}
	defer l.writes.close()
	if err := l.begin(); err != nil {
		return nil, err
	}

	in.meter.Task("Importing")
	in.meter.Step(in.totals.BlobBytes, progress.Bytes)
	if err = in.Walk(ctx, l, nil); err == nil {
		err = l.advance(finished)
	}
	if err != nil {
		return nil, fmt.Errorf("%w; run the same import again to go on", cmp.Or(context.Cause(ctx), err))
	}

	result := &Imported{
		Totals: in.totals, Present: l.hasContexts, RestoredBlobs: l.restored, StaysDeleted: l.staysDeleted,
		TurnShift: l.state.TurnShift, ContextShift: l.state.ContextShift, Mapping: []Renamed{}, Gaps: in.gaps,
	}
	if result.ContextShift != 0 {
		for _, mark := range in.survey.landmarks {
			result.Mapping = append(result.Mapping, Renamed{mark.id, l.contextID(mark.id)})
		}
	}
	return result, nil
}

// begin finds the source's ids in the store, and how much of it is there.
func (l *loader) begin() error {
	own, err := l.chooseIdentity()
	if err != nil {
		return err
	}
	marks := l.survey.landmarks
	if own {
		if l.hasTurns, err = l.survey.isIn(l.ctx, l.view); l.hasTurns || err != nil {
			l.hasContexts = len(marks) > 0
			return err
		}
	}
	if err := l.checkExtras(); err != nil {
		return fmt.Errorf("%w; this run imported nothing", err)
	}
	begun, err := l.writes.do(l.ctx, turnlog.BeginImport{
		Source: l.identity, LastTurn: max(l.survey.lastTurn, l.survey.lastBase), LastContext: l.survey.lastContext,
	})
	l.state, l.begun = begun.Import, true
	if err != nil || len(marks) == 0 {
		return err
	}
	// Once one context is visible its owner may replace snapshots, which
	// importing the turns again would undo.
	if l.hasTurns, err = l.isImported(marks[0].id); err != nil {
		return err
	}
	l.hasContexts, err = l.isImported(marks[len(marks)-1].id)
	return err
}

// chooseIdentity leaves the source its own, unless Undelete calls for another: the first
// of a series that has had nothing deleted. It reports whether the store may have the
// source under the same ids, untouched.
func (l *loader) chooseIdentity() (own bool, err error) {
	for own = true; ; own = false {
		if l.state, l.begun, err = l.view.Import(l.ctx, l.identity); err != nil || !l.begun && !own {
			return own, err
		}
		switch deleted, err := l.survey.deletedIn(l.ctx, l.view, l.state); {
		case deleted == "":
			return own && l.state.ContextShift == 0, err
		case l.Undelete:
			l.identity = cas.Sum(l.identity[:])
		case l.begun:
			l.staysDeleted = deleted
			return false, nil
		default:
			return own, fmt.Errorf("%w: %s; nothing was imported, and --undelete would import all of it under new ids", ErrDeleted, deleted)
		}
	}
}

func (l *loader) isImported(id turnlog.ContextID) (bool, error) {
	return l.view.Imported(l.ctx, l.contextID(id))
}
