package cluster

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/link"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/sequencer"
)

// A hub is the sequencer's followers. Its zero value has none.
type hub struct {
	stepping sync.Mutex
	required format.Level // of a new member; it belongs to stepping

	mu      sync.Mutex
	members map[model.InstanceID]*member
}

// A member is a follower, as the sequencer sees it.
type member struct {
	identity
	link      *link.Link
	source    sequencer.Source
	lastHeard atomic.Pointer[link.Heartbeat]
	// slowAnswers are those that must not hold up its other messages.
	slowAnswers sync.WaitGroup
}

// inStep runs one step at a time. Changing the replica and telling the followers
// is one, so they hear of changes in order, and only of those that can be read here.
func (h *hub) inStep(step func()) {
	h.stepping.Lock()
	defer h.stepping.Unlock()
	step()
}

func (h *hub) list() []*member {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Collect(maps.Values(h.members))
}

func (h *hub) get(id model.InstanceID) *member {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.members[id]
}

func (h *hub) add(m *member) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.members == nil {
		h.members = make(map[model.InstanceID]*member)
	}
	h.members[m.id] = m
}

func (h *hub) remove(m *member) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.members[m.id] == m {
		delete(h.members, m.id)
	}
}

// broadcast sends a message to every member but one, which may be nil.
func (h *hub) broadcast(except *member, kind link.Kind, body []byte) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for _, m := range h.members {
		if m != except {
			m.link.Send(kind, body)
		}
	}
}

func (h *hub) hasSuccessor() bool {
	return slices.ContainsFunc(h.list(), func(m *member) bool { return !m.lastHeard.Load().Leaving })
}
