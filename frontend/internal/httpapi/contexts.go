package httpapi

import (
	"maps"
	"slices"
	"time"

	"github.com/cxstore/cxstore/turnlog"
)

func (a *api) listContexts(x *exchange) error {
	page, tag := x.params.window(20), x.params.text("tag")
	w, err := a.contextWriter(x, false)
	if err != nil {
		return err
	}
	lastActive := map[turnlog.SessionID]time.Time{} // of connected clients, as far as this page shows
	matches := 0
	x.out.open("{")
	x.out.key("contexts").open("[")
	for c, err := range w.view.Recent(x.ctx) {
		if err != nil {
			return err
		}
		if tag != "" && string(clientTag(&c)) != tag {
			continue
		}
		if page.holds(matches) {
			if err := w.element(&c); err != nil {
				return err
			}
			if w.isLive(&c) && c.Active.After(lastActive[c.Session]) {
				lastActive[c.Session] = c.Active
			}
		}
		if matches++; matches >= page.end {
			break
		}
	}
	x.out.close("]")
	x.out.key("count").number(w.count)
	writeClients(x.out, a.Store.Clients(), lastActive)
	x.out.close("}")
	return nil
}

func writeClients(out *reply, clients []turnlog.Client, lastActive map[turnlog.SessionID]time.Time) {
	tags := map[string]bool{}
	out.key("active_sessions").open("[")
	for _, client := range clients {
		active, known := lastActive[client.Session]
		if !known {
			active = client.Connected
		}
		out.next().open("{")
		out.key("session_id").id(uint64(client.Session))
		out.key("client_tag").text(client.Tag)
		out.key("connected_at").unixMS(client.Connected)
		out.key("last_activity_at").unixMS(active)
		out.key("context_count").number(uint64(len(client.Contexts)))
		out.key("peer_addr").text(client.Addr)
		out.close("}")
		tags[client.Tag] = true
	}
	out.close("]")
	delete(tags, "")
	out.key("active_tags").open("[")
	for _, tag := range slices.Sorted(maps.Keys(tags)) {
		out.next().text(tag)
	}
	out.close("]")
}

// namedContext reads the context in the request's path.
func (a *api) namedContext(x *exchange, detailed bool) (*contextWriter, *turnlog.Context, error) {
	id := turnlog.ContextID(x.params.pathID())
	w, err := a.contextWriter(x, detailed)
	if err != nil {
		return nil, nil, err
	}
	c, err := w.view.Context(x.ctx, id)
	return w, &c, err
}

func (a *api) getContext(x *exchange) error {
	w, c, err := a.namedContext(x, true)
	if err != nil {
		return err
	}
	return w.write(c)
}

func (a *api) getProvenance(x *exchange) error {
	w, c, err := a.namedContext(x, true)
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
	w, c, err := a.namedContext(x, true)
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
	w, c, err := a.namedContext(x, false)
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
