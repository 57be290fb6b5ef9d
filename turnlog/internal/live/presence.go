package live

import (
	"cmp"
	"maps"
	"slices"
	"sync"

	"github.com/cxstore/cxstore/turnlog/internal/link"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

const maxClientContexts = 1024

// Presence is the connected clients of all frontends. Each reports its own
// through the sequencer.
type Presence struct {
	self     model.InstanceID
	watchers *Watchers
	spread   func(link.Roster)

	mu      sync.RWMutex // also keeps reports in order on the links
	clients map[model.SessionID]*visitor
}

type visitor struct {
	model.Client
	frontend model.InstanceID
}

// Clients lists them, longest connected first.
func (p *Presence) Clients() []model.Client {
	var clients []model.Client
	p.WithCensus(func(all link.Census) {
		for _, r := range all {
			clients = append(clients, r.Present...)
		}
	})
	slices.SortFunc(clients, func(a, b model.Client) int {
		return cmp.Or(a.Connected.Compare(b.Connected), cmp.Compare(a.Session, b.Session))
	})
	return clients
}

// Has reports whether a session is connected.
func (p *Presence) Has(id model.SessionID) bool {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.clients[id] != nil
}

// Any reports whether any session is.
func (p *Presence) Any() bool {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return len(p.clients) > 0
}

// Count returns the number of clients of each frontend that has any.
func (p *Presence) Count() map[model.InstanceID]int {
	p.mu.RLock()
	defer p.mu.RUnlock()
	counts := make(map[model.InstanceID]int)
	for _, v := range p.clients {
		counts[v.frontend]++
	}
	return counts
}

// Arrive lists a client of this frontend, or changes its tag.
func (p *Presence) Arrive(client model.Client) {
	p.report(link.Roster{Frontend: p.self, Present: []model.Client{client}})
}

// Depart ends a session of this frontend, if it is listed.
func (p *Presence) Depart(id model.SessionID) {
	if p.Has(id) {
		p.report(link.Roster{Frontend: p.self, Gone: []model.SessionID{id}})
	}
}

// Forget drops the clients of a frontend that is gone.
func (p *Presence) Forget(frontend model.InstanceID) {
	p.report(link.Roster{Frontend: frontend, Whole: true})
}

// report applies a change here, and on the other frontends.
func (p *Presence) report(r link.Roster) { p.hear(r, func() { p.spread(r) }) }

// ReportOwn tells a new sequencer about all of this frontend's clients.
func (p *Presence) ReportOwn() {
	p.WithCensus(func(all link.Census) {
		own := link.Roster{Frontend: p.self, Whole: true}
		if i := slices.IndexFunc(all, func(r link.Roster) bool { return r.Frontend == p.self }); i >= 0 {
			own = all[i]
		}
		p.spread(own)
	})
}

func (p *Presence) hear(r link.Roster, passOn func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	passOn()
	if r.Whole {
		r.Gone = p.absentFrom(r)
	}
	var events []model.Event
	for _, client := range r.Present {
		if known := p.clients[client.Session]; known != nil {
			known.Tag = client.Tag
		} else {
			p.clients[client.Session] = &visitor{client, r.Frontend}
			events = append(events, model.Event{Kind: model.ClientConnected, Client: &client})
		}
	}
	for _, id := range r.Gone {
		if known := p.clients[id]; known != nil {
			delete(p.clients, id)
			events = append(events, model.Event{Kind: model.ClientDisconnected, Client: &known.Client})
		}
	}
	p.watchers.Tell(events)
}

// absentFrom returns the known clients of a frontend that its roster leaves out.
func (p *Presence) absentFrom(r link.Roster) (gone []model.SessionID) {
	listed := make(map[model.SessionID]bool, len(r.Present))
	for _, client := range r.Present {
		listed[client.Session] = true
	}
	for id, v := range p.clients {
		if v.frontend == r.Frontend && !listed[id] {
			gone = append(gone, id)
		}
	}
	return gone
}

// HearCensus replaces what is known about the other frontends' clients.
func (p *Presence) HearCensus(all link.Census) {
	for id := range p.Count() {
		if !slices.ContainsFunc(all, func(r link.Roster) bool { return r.Frontend == id }) {
			all = append(all, link.Roster{Frontend: id, Whole: true})
		}
	}
	for _, r := range all {
		if r.Frontend != p.self {
			p.hear(r, func() {})
		}
	}
}

// WithCensus calls use with every frontend's roster, while none can change.
func (p *Presence) WithCensus(use func(link.Census)) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	rosters := make(map[model.InstanceID]link.Roster)
	for _, v := range p.clients {
		rosters[v.frontend] = link.Roster{Frontend: v.frontend, Whole: true, Present: append(rosters[v.frontend].Present, v.Client)}
	}
	use(slices.Collect(maps.Values(rosters)))
}

// created credits a new context to the client that made it.
func (p *Presence) created(x *model.Context) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if v := p.clients[x.Session]; v != nil && !slices.Contains(v.Contexts, x.ID) {
		v.Contexts = append(v.Contexts[max(len(v.Contexts)+1-maxClientContexts, 0):], x.ID)
	}
}
