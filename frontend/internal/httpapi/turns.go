package httpapi

import (
	"cmp"

	"github.com/cxstore/cxstore/turnlog"
)

func (a *api) listTurns(x *exchange) error {
	w, read := a.turnWriter(x), a.readPage
	selected, err := x.params.selection()
	if err != nil {
		return err
	}
	if selected.wait != 0 {
		read = a.awaitPage
	}
	page, err := read(w, &selected)
	if err != nil {
		return err
	}

	x.out.open("{")
	x.out.key("meta").open("{")
	writeHead(x.out, turnlog.Head{Context: page.context, Turn: page.chain.Tip(), Depth: uint32(max(page.chain.Len()-1, 0))})
	x.out.key("version").number(page.chain.Version())
	x.out.key("redactions").number(page.redactions)
	x.out.key("registry_bundle_id").textOrNull(w.projector.Registry.LastBundleID())
	x.out.close("}")
	oldest, newest, err := w.writeRun(page.turns)
	if err != nil {
		return err
	}
	if page.searchedRoot {
		oldest = 0
	}
	x.out.key("next_before_turn_id").idOrNull(uint64(oldest))
	x.out.key("next_after_turn_id").id(uint64(cmp.Or(page.searchedTo, newest, selected.after)))
	x.out.close("}")
	return nil
}

// readPage gives w a new view, and finds the selected turns in it. It returns a page
// even with an error.
func (a *api) readPage(w *turnWriter, selected *selection) (*foundPage, error) {
	view, id, err := a.viewOfContext(w.exchange)
	if err == nil {
		err = w.use(view)
	}
	if err != nil {
		return new(foundPage), err
	}
	return findPage(w.ctx, view, id, selected)
}

// writeRun writes the member "turns".
func (w *turnWriter) writeRun(turns run) (oldest, newest turnlog.TurnID, _ error) {
	if turns == nil {
		turns = runOf()
	}
	w.out.key("turns").open("[")
	for batch, err := range turns {
		if err == nil && len(batch) > 0 {
			oldest, newest = cmp.Or(oldest, batch[0].ID), batch[len(batch)-1].ID
			err = w.writeAll(batch)
		}
		if err != nil {
			return 0, 0, err
		}
	}
	w.out.close("]")
	return oldest, newest, nil
}

func (a *api) getTurn(x *exchange) error {
	id, w := turnlog.TurnID(x.params.pathID()), a.turnWriter(x)
	view, err := a.view(x)
	if err == nil {
		err = w.use(view)
	}
	if err != nil {
		return err
	}
	turn, err := w.view.Turn(x.ctx, id)
	if err != nil {
		return err
	}
	x.out.open("") // a list of one, without its brackets
	return w.writeAll([]turnlog.Turn{turn})
}
