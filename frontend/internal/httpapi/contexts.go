package httpapi

import (
	"slices"
	"sync"

	"github.com/cxstore/cxstore/turnlog"
)

// contextInPath reads the context that the request's path gives.
func (a *api) contextInPath(x *exchange, detailed bool) (*contextWriter, *turnlog.Context, error) {
	w := a.contextWriter(x, detailed)
	view, id, err := a.viewOfContext(x)
	if err != nil {
		return nil, nil, err
	}
	if w.view = view; w.lineage { // reading it beside the context, and not after, saves two rounds
		var warming sync.WaitGroup
		defer warming.Wait()
		warming.Go(func() { _, _ = view.Children(x.ctx, id) })
	}
	c, err := view.Context(x.ctx, id)
	return w, &c, err
}

func (a *api) getContext(x *exchange) error {
	w, c, err := a.contextInPath(x, true)
	if err != nil {
		return err
	}
	return w.write(c)
}

func (a *api) getProvenance(x *exchange) error {
	w, c, err := a.contextInPath(x, true)
	if err != nil {
		return err
	}
	x.out.open("{")
	x.out.key("context_id").id(uint64(c.ID))
	if !w.writeProvenance(c) {
		x.out.key("provenance").null()
	}
	x.out.close("}")
	return nil
}

func (a *api) listChildren(x *exchange) error {
	limit, recursive := x.params.count("limit", 256), x.params.flag("recursive", false)
	w, c, err := a.contextInPath(x, true)
	if err != nil {
		return err
	}
	// Breadth first, so that a limit keeps the nearest. Clients name parents
	// freely, so the links can form a cycle.
	found, seen := []turnlog.ContextID{c.ID}, map[turnlog.ContextID]bool{c.ID: true}
	for i := 0; i < len(found) && len(found) <= limit && (i == 0 || recursive); i++ {
		children, err := w.view.Children(x.ctx, found[i])
		if err != nil {
			return err
		}
		for _, child := range slices.Backward(children) {
			if !seen[child] && len(found) <= limit {
				found, seen[child] = append(found, child), true
			}
		}
	}
	found = found[1:]
	slices.Sort(found)
	slices.Reverse(found)

	x.out.open("{")
	x.out.key("context_id").id(uint64(c.ID))
	x.out.key("recursive").flag(recursive)
	return w.finishList("children", found)
}

func (a *api) listForks(x *exchange) error {
	page := x.params.window(256)
	w, c, err := a.contextInPath(x, false)
	if err != nil {
		return err
	}
	forks, err := w.view.Forks(x.ctx, c.ID)
	if err != nil {
		return err
	}
	x.out.open("{")
	x.out.key("context_id").id(uint64(c.ID))
	x.out.key("total_count").number(uint64(len(forks)))
	return w.finishList("forks", forks[min(page.start, len(forks)):min(page.end, len(forks))])
}
