package turnlog

import (
	"cmp"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/cxstore/cxstore/internal/codec"
)

const maxClientContexts = 1024

// A Client is an announced session, on any frontend.
type Client struct {
	Session   SessionID
	Tag, Addr string
	Connected time.Time
	// Contexts are the latest that it created. They are read-only.
	Contexts []ContextID
}

// presence is the connected clients of all frontends. It is soft state: each
// frontend reports its own through the sequencer, and none of it is logged.
type presence struct {
	store *Store

	mu      sync.RWMutex // also keeps reports in order on the links
	clients map[SessionID]*visitor
}

type visitor struct {
	Client
	frontend instanceID
}

// Clients lists the connected clients, longest connected first.
func (s *Store) Clients() []Client {
	var clients []Client
	s.presence.withCensus(func(all census) {
		for _, r := range all {
			clients = append(clients, r.Present...)
		}
	})
	slices.SortFunc(clients, func(a, b Client) int {
		return cmp.Or(a.Connected.Compare(b.Connected), cmp.Compare(a.Session, b.Session))
	})
	return clients
}

// IsLive reports whether a session is connected, to any frontend.
func (s *Store) IsLive(id SessionID) bool {
	s.presence.mu.RLock()
	defer s.presence.mu.RUnlock()
	return s.presence.clients[id] != nil
}

func (p *presence) any() bool {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return len(p.clients) > 0
}

func (p *presence) arrive(client Client) {
	p.report(roster{Frontend: p.store.instance, Present: []Client{client}})
}

func (p *presence) depart(id SessionID) {
	if p.store.IsLive(id) {
		p.report(roster{Frontend: p.store.instance, Gone: []SessionID{id}})
	}
}

// report applies a change here, and on the other frontends.
func (p *presence) report(r roster) {
	p.hear(r, func() { p.store.gossip(messageRoster, codec.Encode(r.code)) })
}

// reportOwn tells a new sequencer about all of this frontend's clients.
func (p *presence) reportOwn() {
	p.withCensus(func(all census) {
		own := roster{Frontend: p.store.instance, Whole: true}
		if i := slices.IndexFunc(all, func(r roster) bool { return r.Frontend == own.Frontend }); i >= 0 {
			own = all[i]
		}
		p.store.gossip(messageRoster, codec.Encode(own.code))
	})
}

func (p *presence) hear(r roster, passOn func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	passOn()
	if r.Whole {
		r.Gone = p.absentFrom(r)
	}
	if p.clients == nil {
		p.clients = make(map[SessionID]*visitor)
	}
	var events []Event
	for _, client := range r.Present {
		if known := p.clients[client.Session]; known != nil {
			known.Tag = client.Tag
		} else {
			p.clients[client.Session] = &visitor{client, r.Frontend}
			events = append(events, Event{Kind: ClientConnected, Client: &client})
		}
	}
	for _, id := range r.Gone {
		if known := p.clients[id]; known != nil {
			delete(p.clients, id)
			events = append(events, Event{Kind: ClientDisconnected, Client: &known.Client})
		}
	}
	p.store.watchers.tell(events)
}

// absentFrom returns the known clients of a frontend that its roster leaves out.
func (p *presence) absentFrom(r roster) (gone []SessionID) {
	listed := make(map[SessionID]bool, len(r.Present))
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

// hearCensus replaces what is known about the other frontends' clients.
func (p *presence) hearCensus(all census) {
	for _, id := range p.frontends() {
		if !slices.ContainsFunc(all, func(r roster) bool { return r.Frontend == id }) {
			all = append(all, roster{Frontend: id, Whole: true})
		}
	}
	for _, r := range all {
		if r.Frontend != p.store.instance {
			p.hear(r, func() {})
		}
	}
}

// withCensus calls use with every frontend's roster, while none can change.
func (p *presence) withCensus(use func(census)) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	rosters := make(map[instanceID]roster)
	for _, v := range p.clients {
		rosters[v.frontend] = roster{Frontend: v.frontend, Whole: true, Present: append(rosters[v.frontend].Present, v.Client)}
	}
	use(slices.Collect(maps.Values(rosters)))
}

// count returns the number of clients of each frontend that has any.
func (p *presence) count() map[instanceID]int {
	p.mu.RLock()
	defer p.mu.RUnlock()
	counts := make(map[instanceID]int)
	for _, v := range p.clients {
		counts[v.frontend]++
	}
	return counts
}

func (p *presence) frontends() []instanceID { return slices.Collect(maps.Keys(p.count())) }

// created credits a new context to the client that made it.
func (p *presence) created(x *Context) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if v := p.clients[x.Session]; v != nil && !slices.Contains(v.Contexts, x.ID) {
		v.Contexts = append(v.Contexts[max(len(v.Contexts)+1-maxClientContexts, 0):], x.ID)
	}
}

// hearGossip takes in soft state from another frontend. The sequencer passes it on.
func (s *Store) hearGossip(received message, passOn func()) (err error) {
	switch received.kind {
	case messageRoster:
		var r roster
		if err = codec.Decode(received.body, r.code); err == nil && r.Frontend != s.instance {
			s.presence.hear(r, passOn)
		}
	case messageChunk:
		chunk := new(Chunk)
		if err = codec.Decode(received.body, chunk.code); err == nil {
			passOn()
			s.watchers.tell([]Event{{Kind: ChunkRelayed, Chunk: chunk}})
		}
	}
	return err
}
