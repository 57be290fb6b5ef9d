package turnlog

import (
	"iter"
	"maps"
	"slices"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/fstree"
)

// filesOf returns a snapshot's blobs, as far as its directories are stored and sound.
func filesOf(blobs map[cas.Hash]string, root cas.Hash) []cas.Hash {
	files := []cas.Hash{root}
	entries, _ := fstree.Parse([]byte(blobs[root]))
	for _, entry := range entries {
		if entry.Kind == fstree.Directory {
			files = append(files, filesOf(blobs, entry.Hash)...)
		} else {
			files = append(files, entry.Hash)
		}
	}
	return files
}

// neededBlobs are those of living turns, and of all snapshots that those have had.
func (m *oracle) neededBlobs() map[cas.Hash]bool {
	needed := map[cas.Hash]bool{}
	for _, turn := range m.livingTurns() {
		needed[turn.Payload.Hash] = true
	}
	for _, a := range m.attached {
		for _, file := range filesOf(m.blobs, a.Root) {
			needed[file] = needed[file] || m.hasTurn(a.Turn)
		}
	}
	maps.DeleteFunc(needed, func(_ cas.Hash, is bool) bool { return !is })
	return needed
}

// candidates gives the last deletion that took each blob from a turn, since the last erasure.
func (m *oracle) candidates() map[cas.Hash]int {
	candidates := maps.Clone(m.replaced)
	add := func(id TurnID, hashes ...cas.Hash) {
		for _, hash := range hashes {
			if m.died[id] > m.erasedDeletions {
				candidates[hash] = max(candidates[hash], m.died[id])
			}
		}
	}
	for _, turn := range m.turns {
		add(turn.ID, turn.Payload.Hash)
	}
	for _, a := range m.attached {
		add(a.Turn, filesOf(m.blobs, a.Root)...)
	}
	return candidates
}

// mayBeSpared reports whether a blob was put while it had a turn whose writer had
// begun to delete. A store does not know when in that time the turn died.
func (m *oracle) mayBeSpared(hash cas.Hash) bool {
	return slices.ContainsFunc(m.turns, func(turn Turn) bool {
		has := turn.Payload.Hash == hash || slices.ContainsFunc(m.attached, func(a AttachRoot) bool {
			return a.Turn == turn.ID && slices.Contains(filesOf(m.blobsBefore, a.Root), hash)
		})
		return has && slices.ContainsFunc(m.deletions[:m.putAfter[hash]], func(d Deletion) bool { return d.Contexts != nil && d.Contexts[0].ID == turn.Context })
	})
}

// erase returns what it freed, and the forks that lost what they had copied. Where
// a store has a choice, it asks what that has kept.
func (m *oracle) erase(kept func(cas.Hash) bool) (freed Purge, disinherited []ContextID) {
	before, needed := m.counts(), m.neededBlobs()
	m.blobsBefore = maps.Clone(m.blobs)
	for hash, deletion := range m.candidates() {
		if !needed[hash] && m.putAfter[hash] < deletion && (!m.mayBeSpared(hash) || !kept(hash)) {
			delete(m.blobs, hash)
		}
	}
	for _, d := range m.deletions[m.erasedDeletions:] {
		if d.Kind == ContextDeleted {
			freed.Contexts++
		}
	}
	clear(m.replaced)
	freed.Deletions = uint64(len(m.deletions) - m.backlogAfter)
	m.erasedDeletions, m.backlogAfter = len(m.deletions), len(m.deletions)
	m.forgetKeys()
	freed.Turns, freed.Blobs = before.Turns-m.counts().Turns, before.Blobs-m.counts().Blobs
	m.tookBlobs = m.tookBlobs || freed.Blobs > 0
	return freed, m.disinherit()
}

// forgetKeys leaves only what keeps a retry from making a deleted context anew.
func (m *oracle) forgetKeys() {
	maps.DeleteFunc(m.keys, func(key contextKey, _ []Placed) bool { return !m.hasContext(key.context) })
	for key, first := range m.commits {
		first.results = slices.Clone(first.results)
		for i, s := range first.steps {
			if result := &first.results[i]; !m.hasContext(result.Head.Context) {
				if result.Name = s.Name; s.Set.Name != nil {
					result.Name = *s.Set.Name
				}
			}
		}
		m.commits[key] = first
	}
}

func (m *oracle) disinherit() []ContextID {
	forks := m.contextsWhere(func(x Context) bool {
		return m.hasCopies(x.ID) && slices.ContainsFunc(m.lives[x.ID-1].sources, func(id ContextID) bool { return !m.hasContext(id) })
	})
	for _, id := range forks {
		x, own := &m.contexts[id-1], m.lives[id-1].own
		x.Metadata, x.Attributes, x.Inherited = own.metadata, own.attributes, false
	}
	return forks
}

// secretsOf returns those of living contexts and turns, and of some blobs.
func (m *oracle) secretsOf(blobs iter.Seq[cas.Hash]) secrets {
	found := secrets{}
	for _, x := range m.livingContexts() {
		found.search("a living context", slices.Concat([]byte(x.Name+" "+x.Tag), x.Metadata, x.Attributes))
	}
	for _, turn := range m.livingTurns() {
		found.search("the type of a living turn", []byte(turn.Type))
	}
	for hash := range blobs {
		found.search("blob "+hash.String(), []byte(m.blobs[hash]))
	}
	return found
}
