package turnlog

import (
	"bytes"
	"cmp"
	"maps"
	"slices"

	"github.com/cxstore/cxstore/cas"
)

// A graveyard is what an oracle knows of deletions. It tells the time by their ids.
type graveyard struct {
	deletions []Deletion
	died      map[TurnID]int
	// replaced has the last redaction that took each payload from a turn, until an erasure.
	replaced map[cas.Hash]int
	putAfter map[cas.Hash]int
	// attached also has the roots that later ones hide.
	attached []AttachRoot

	erasedDeletions int
	// backlogAfter is lower after a repair, which cannot tell what has been erased.
	backlogAfter int
	tookBlobs    bool
}

func newGraveyard() graveyard {
	return graveyard{died: map[TurnID]int{}, replaced: map[cas.Hash]int{}, putAfter: map[cas.Hash]int{}}
}

func (g *graveyard) record(d Deletion) {
	d.ID = uint64(len(g.deletions) + 1)
	g.deletions = append(g.deletions, d)
}

func (m *oracle) hold(id ContextID, turn TurnID) {
	m.lives[id-1].holds = append(m.lives[id-1].holds, turn)
}

func (m *oracle) delete(id ContextID, by string) {
	m.record(Deletion{Kind: ContextDeleted, By: by, Contexts: []DeletedContext{{ID: id}}})
	m.nextVersion(id)
	m.contexts[id-1], m.lives[id-1] = Context{ID: id}, life{deleted: true}
}

func (m *oracle) discard(x *Context, head TurnID, by string) {
	kept := m.chain(head)
	cut := slices.DeleteFunc(m.chain(x.Head), func(turn Turn) bool { return int(turn.Depth) < len(kept) && kept[turn.Depth].ID == turn.ID })
	if len(cut) == 0 {
		return
	}
	m.record(Deletion{Kind: TurnsDiscarded, By: by, Contexts: []DeletedContext{{ID: x.ID}}, Turn: x.Head, Head: head})
	m.lives[x.ID-1].holds = slices.DeleteFunc(slices.Clone(m.lives[x.ID-1].holds), func(id TurnID) bool {
		return slices.ContainsFunc(cut, func(turn Turn) bool { return turn.ID == id })
	})
}

// buryUnheld comes after a whole write, which is one instant.
func (m *oracle) buryUnheld() {
	held := map[TurnID]bool{0: true}
	for _, x := range m.lives {
		for _, id := range x.holds {
			for ; !held[id]; id = m.turns[id-1].Parent {
				held[id] = true
			}
		}
	}
	for _, turn := range m.livingTurns() {
		if !held[turn.ID] {
			m.died[turn.ID] = len(m.deletions)
		}
	}
}

var redactionMarker = NewTurn{Type: RedactedType, TypeVersion: 1, Encoding: EncodingMsgpack, Payload: cas.NewBlob([]byte("\x81\xa8redacted\xc3"))}

func (m *oracle) redact(w Redact) (Result, error) {
	if !m.hasTurn(w.Turn) {
		return Result{}, ErrNoTurn
	}
	old, with := m.turns[w.Turn-1], cmp.Or(w.Replacement, &redactionMarker)
	result := Result{Turns: []Placed{{ID: old.ID, Parent: old.Parent, Depth: old.Depth, Hash: with.Payload.Hash()}}}
	same := old.Payload.Hash == with.Payload.Hash()
	switch {
	case !old.Redacted && same:
		return Result{}, ErrInvalid
	case !old.Redacted:
	case w.Everywhere && same && m.deletions[old.Redaction-1].Everywhere,
		!w.Everywhere && same && old.Type == with.Type && old.TypeVersion == with.TypeVersion && old.Encoding == with.Encoding:
		result.Repeated = true
		return result, nil
	case w.Everywhere && (same || old.Payload.Hash == redactionMarker.Payload.Hash()):
		return Result{}, ErrConflict // the payload that was meant is no longer known
	}

	m.record(Deletion{Kind: TurnRedacted, By: w.By, Turn: w.Turn, Everywhere: w.Everywhere})
	m.replaced[old.Payload.Hash], m.blobs[with.Payload.Hash()] = len(m.deletions), string(with.Payload.Bytes())
	for i := range m.turns {
		if turn := &m.turns[i]; turn.ID == w.Turn || w.Everywhere && turn.Payload == old.Payload {
			turn.Type, turn.TypeVersion, turn.Encoding = with.Type, with.TypeVersion, with.Encoding
			turn.Payload = cas.Ref{Hash: with.Payload.Hash(), Size: uint32(with.Payload.Size())}
			turn.Redacted, turn.Redaction = true, uint64(len(m.deletions))
		}
	}
	return result, nil
}

// fieldsOfFork are those that a fork copies.
type fieldsOfFork struct{ metadata, attributes []byte }

func (m *oracle) inherit(x *Context) {
	base := m.contexts[x.BaseContext-1] // which is blank if it is deleted
	x.Metadata, x.Attributes, x.Inherited = base.Metadata, base.Attributes, base.Metadata != nil
	if m.lives[x.ID-1].sources = []ContextID{base.ID}; m.hasCopies(base.ID) {
		m.lives[x.ID-1].sources = append(m.lives[x.ID-1].sources, m.lives[base.ID-1].sources...)
	}
}

func (m *oracle) hasCopies(id ContextID) bool {
	x, own := m.contexts[id-1], m.lives[id-1].own
	return !bytes.Equal(x.Metadata, own.metadata) || !bytes.Equal(x.Attributes, own.attributes)
}

func (m *oracle) livingTurns() (turns []Turn) {
	for _, turn := range m.turns {
		if m.hasTurn(turn.ID) {
			turns = append(turns, turn)
		}
	}
	return turns
}

func (m *oracle) livingContexts() (contexts []Context) {
	for _, id := range m.contextsWhere(func(Context) bool { return true }) {
		contexts = append(contexts, m.contexts[id-1])
	}
	return contexts
}

func (m *oracle) livingRoots() map[TurnID]cas.Hash {
	roots := maps.Clone(m.roots)
	maps.DeleteFunc(roots, func(id TurnID, _ cas.Hash) bool { return !m.hasTurn(id) })
	return roots
}

// counts leaves out StoredBytes.
func (m *oracle) counts() Counts {
	counts := Counts{
		Contexts: uint64(len(m.livingContexts())), Expiring: uint64(len(m.contextsWhere(func(x Context) bool { return x.TTL != 0 }))),
		Blobs: uint64(len(m.blobs)), Bundles: len(m.bundles), Deletions: uint64(len(m.deletions)),
		LastTurn: TurnID(len(m.turns)), LastContext: ContextID(len(m.contexts)), LastVersion: m.lastVersion,
	}
	for _, d := range m.deletions {
		if d.Kind == TurnRedacted {
			counts.LastRedaction = d.ID
		}
	}
	for _, turn := range m.turns {
		if m.hasTurn(turn.ID) || m.died[turn.ID] > m.erasedDeletions {
			counts.Turns++
		}
	}
	for _, data := range m.blobs {
		counts.BlobBytes += uint64(len(data))
	}
	return counts
}
