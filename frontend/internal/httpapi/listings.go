package httpapi

import (
	"maps"
	"slices"
	"time"

	"github.com/cxstore/cxstore/internal/cql"
	"github.com/cxstore/cxstore/turnlog"
)

func (a *api) listContexts(x *exchange) error {
	listing := a.newListing(x, 20)
	listing.Tag, listing.Prefix = x.params.text("tag"), x.params.text("prefix")
	if x.params.given("prefix") {
		listing.Order = turnlog.ByName
	}
	w := a.contextWriter(x, false)
	lastActive := map[turnlog.SessionID]time.Time{} // of connected clients, as far as this page shows
	_, err := a.beginPage(w, listing, func(c *turnlog.Context) error {
		if w.isLive(c) && c.Active.After(lastActive[c.Session]) {
			lastActive[c.Session] = c.Active
		}
		return w.element(c)
	})
	if err != nil {
		return err
	}
	x.out.key("count").number(w.count)
	writeClients(x.out, a.Store.Clients(), lastActive)
	x.out.close("}")
	return nil
}

func (a *api) searchContexts(x *exchange) error {
	started, listing := time.Now(), a.newListing(x, unlimited)
	listing.Order, listing.Where, listing.Count = turnlog.ByID, x.params.text("q"), x.params.flag("count", true)
	if _, err := cql.Parse(listing.Where, started); err != nil { // to a listing, no query is no fault
		return err
	}
	w := a.contextWriter(x, false)
	page, err := a.beginPage(w, listing, w.element)
	if err != nil {
		return err
	}
	if listing.Count {
		x.out.key("total_count").number(uint64(page.Total))
	}
	x.out.key("elapsed_ms").number(uint64(time.Since(started).Milliseconds()))
	x.out.key("query").text(listing.Where)
	x.out.close("}")
	return nil
}

// newListing reads what both routes take.
func (a *api) newListing(x *exchange, defaultLimit int) turnlog.Listing {
	return turnlog.Listing{
		After: x.params.text("after"), Offset: x.params.count("offset", 0), Limit: x.params.count("limit", defaultLimit),
		Unlisted: x.params.flag("unlisted", false), IsLive: a.Store.IsLive,
	}
}

// beginPage opens the reply with the contexts, which write writes, and the cursor.
func (a *api) beginPage(w *contextWriter, listing turnlog.Listing, write func(*turnlog.Context) error) (page turnlog.Page, err error) {
	if w.view, err = a.view(w.exchange); err != nil {
		return page, err
	}
	w.out.open("{")
	w.out.key("contexts").open("[")
	page, err = w.view.List(w.ctx, listing, write)
	if err == nil {
		w.out.close("]")
		w.out.key("next_after").textOrNull(page.Next)
	}
	return page, err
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
