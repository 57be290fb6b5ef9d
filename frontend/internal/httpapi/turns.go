package httpapi

import (
	"iter"

	"github.com/cxstore/cxstore/turnlog"
)

type pages = iter.Seq2[[]turnlog.Turn, error]

func (a *api) listTurns(x *exchange) error {
	id, limit := turnlog.ContextID(x.params.pathID()), x.params.count("limit", 64)
	before, only := turnlog.TurnID(x.params.id("before_turn_id")), turnlog.TurnID(x.params.id("turn_id"))
	if before != 0 && only != 0 {
		return invalid("give only one of turn_id and before_turn_id")
	}
	w, err := a.turnWriter(x)
	if err != nil {
		return err
	}
	head, err := w.view.Head(x.ctx, id)
	if err != nil {
		return err
	}
	var turns pages
	if only != 0 {
		turns, err = w.oneTurn(head, only)
	} else {
		turns, err = w.lastTurns(head, before, limit)
	}
	if err != nil {
		return err
	}

	x.out.open("{")
	x.out.key("meta").open("{")
	writeHead(x.out, head)
	x.out.key("registry_bundle_id").textOrNull(w.projector.Registry.LastBundleID())
	x.out.close("}")
	x.out.key("turns").open("[")
	var oldest turnlog.TurnID
	for page, err := range turns {
		if err != nil {
			return err
		}
		if oldest == 0 && len(page) > 0 {
			oldest = page[0].ID
		}
		if err := w.writeAll(page); err != nil {
			return err
		}
	}
	x.out.close("]")
	x.out.key("next_before_turn_id").idOrNull(uint64(oldest))
	x.out.close("}")
	return nil
}

// lastTurns reads up to limit turns that end at the head, or at the parent of
// before. Parents never change, so paging is proof against appends and forks.
func (w *turnWriter) lastTurns(head turnlog.Head, before turnlog.TurnID, limit int) (pages, error) {
	tip, leftOut := head.Turn, 0
	if before != 0 {
		tip, leftOut = before, 1
	}
	if tip == 0 {
		return pageOf(), nil
	}
	chain, err := w.view.ChainTo(w.ctx, tip)
	if err != nil {
		return nil, err
	}
	end := chain.Len() - leftOut
	count := min(limit, end)
	return chain.Pages(w.ctx, end-count, count), nil
}

// oneTurn reads a turn that the context holds or wrote.
func (w *turnWriter) oneTurn(head turnlog.Head, id turnlog.TurnID) (pages, error) {
	turn, err := w.view.Turn(w.ctx, id)
	if err != nil || turn.Context == head.Context {
		return pageOf(turn), err
	}
	chain, err := w.view.Chain(w.ctx, head.Context)
	if err != nil {
		return nil, err
	}
	held, err := chain.Read(w.ctx, int(turn.Depth), 1)
	if err == nil && (len(held) == 0 || held[0].ID != id) {
		err = notFound("turn %d is not in context %d", id, head.Context)
	}
	return pageOf(turn), err
}

func pageOf(turns ...turnlog.Turn) pages {
	return func(yield func([]turnlog.Turn, error) bool) { yield(turns, nil) }
}

func (a *api) getTurn(x *exchange) error {
	id := turnlog.TurnID(x.params.pathID())
	w, err := a.turnWriter(x)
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
