package httpapi

import (
	"cmp"
	"iter"
	"net/http"

	"github.com/cxstore/cxstore/turnlog"
)

type pages = iter.Seq2[[]turnlog.Turn, error]

func (a *api) listTurns(x *exchange) error {
	p, limit, w := &x.params, x.params.count("limit", 64), a.turnWriter(x)
	before, only, after := turnlog.TurnID(p.id("before_turn_id")), turnlog.TurnID(p.id("turn_id")), turnlog.TurnID(p.id("after_turn_id"))
	forward := p.text("after_turn_id") != ""
	if before != 0 && only != 0 || forward && max(before, only) != 0 {
		return invalid("give only one of turn_id, before_turn_id and after_turn_id")
	}
	view, id, err := a.viewOfContext(x)
	if err == nil {
		err = w.use(view)
	}
	if err != nil {
		return err
	}
	chain, err := view.Chain(x.ctx, id)
	if err != nil {
		return err
	}
	var turns pages
	switch {
	case only != 0:
		turns, err = w.oneTurn(id, chain, only)
	case forward:
		turns, err = w.turnsAfter(id, chain, after, limit)
	default:
		turns, err = w.lastTurns(chain, before, limit)
	}
	if err != nil {
		return err
	}

	x.out.open("{")
	x.out.key("meta").open("{")
	writeHead(x.out, turnlog.Head{Context: id, Turn: chain.Tip(), Depth: uint32(max(chain.Len()-1, 0))})
	x.out.key("version").number(chain.Version())
	x.out.key("registry_bundle_id").textOrNull(w.projector.Registry.LastBundleID())
	x.out.close("}")
	oldest, newest, err := w.writePages(turns)
	if err != nil {
		return err
	}
	x.out.key("next_before_turn_id").idOrNull(uint64(oldest))
	x.out.key("next_after_turn_id").id(uint64(cmp.Or(newest, after)))
	x.out.close("}")
	return nil
}

// writePages writes the member "turns".
func (w *turnWriter) writePages(turns pages) (oldest, newest turnlog.TurnID, _ error) {
	w.out.key("turns").open("[")
	for page, err := range turns {
		if err == nil && len(page) > 0 {
			oldest, newest = cmp.Or(oldest, page[0].ID), page[len(page)-1].ID
			err = w.writeAll(page)
		}
		if err != nil {
			return 0, 0, err
		}
	}
	w.out.close("]")
	return oldest, newest, nil
}

// lastTurns reads up to limit turns that end at the head, or at the parent of
// before. Parents never change, so paging is proof against appends and forks.
func (w *turnWriter) lastTurns(chain turnlog.Chain, before turnlog.TurnID, limit int) (_ pages, err error) {
	end := chain.Len()
	if before != 0 {
		if chain, err = w.view.ChainTo(w.ctx, before); err != nil {
			return nil, err
		}
		end = chain.Len() - 1
	}
	count := min(limit, end)
	return chain.Pages(w.ctx, end-count, count), nil
}

// turnsAfter reads up to limit turns that follow after, or the first if that is 0.
// A reader whose turn has been taken back must be told, or its copy would be wrong.
func (w *turnWriter) turnsAfter(id turnlog.ContextID, chain turnlog.Chain, after turnlog.TurnID, limit int) (pages, error) {
	from, held, err := chain.DepthAfter(w.ctx, after)
	if err == nil && !held {
		err = refuse(http.StatusConflict, "turn %d is not on the way to the head of context %d, which may have been moved; read again from an earlier turn", after, id)
	}
	return chain.Pages(w.ctx, from, limit), err
}

// oneTurn reads a turn that the context holds or wrote.
func (w *turnWriter) oneTurn(id turnlog.ContextID, chain turnlog.Chain, only turnlog.TurnID) (pages, error) {
	turn, err := w.view.Turn(w.ctx, only)
	if err != nil || turn.Context == id {
		return pageOf(turn), err
	}
	_, held, err := chain.DepthAfter(w.ctx, only)
	if err == nil && !held {
		err = notFound("turn %d is not in context %d", only, id)
	}
	return pageOf(turn), err
}

func pageOf(turns ...turnlog.Turn) pages {
	return func(yield func([]turnlog.Turn, error) bool) { yield(turns, nil) }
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
