package turnlog

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/ctxmeta"
)

// An oracle is the store's rules at their plainest: slices and maps, no log.
type oracle struct {
	turns    []Turn    // by id - 1, dead ones too
	contexts []Context // by id - 1, deleted ones too
	lives    []life    // by id - 1
	blobs    map[cas.Hash]string
	// blobsBefore are those from before the present write.
	blobsBefore map[cas.Hash]string
	roots       map[TurnID]cas.Hash
	keys        map[contextKey][]Placed
	// byName has the first results of keyed appends to names, which outlast their contexts.
	byName  map[string]Result
	commits map[string]keyedCommit
	bundles []Bundle
	// moved has the contexts whose heads a commit has moved since their last append.
	moved map[ContextID]bool

	writes      int
	lastVersion uint64

	graveyard
}

// A life is what a context does not show.
type life struct {
	changed int // the number of the last write that changed it
	deleted bool
	holds   []TurnID
	// own is what it would have if it had copied nothing from sources.
	own     fieldsOfFork
	sources []ContextID
}

type contextKey struct {
	context ContextID
	key     string
}

func newOracle() *oracle {
	return &oracle{
		blobs: map[cas.Hash]string{}, roots: map[TurnID]cas.Hash{}, keys: map[contextKey][]Placed{}, byName: map[string]Result{},
		commits: map[string]keyedCommit{}, moved: map[ContextID]bool{}, graveyard: newGraveyard(),
	}
}

func (m *oracle) clone() oracle {
	c := *m
	c.contexts, c.lives = slices.Clone(m.contexts), slices.Clone(m.lives)
	c.blobs, c.roots, c.moved = maps.Clone(m.blobs), maps.Clone(m.roots), maps.Clone(m.moved)
	return c // a refusal never gets as far as changing the rest
}

func (m *oracle) hasContext(id ContextID) bool {
	return id >= 1 && int(id) <= len(m.contexts) && !m.lives[id-1].deleted
}

func (m *oracle) hasTurn(id TurnID) bool {
	return id >= 1 && int(id) <= len(m.turns) && m.died[id] == 0
}

func (m *oracle) hasBlob(hash cas.Hash) bool {
	_, ok := m.blobs[hash]
	return ok
}

// touch follows every change to a context, and nothing else.
func (m *oracle) touch(id ContextID) {
	m.contexts[id-1].Version, m.lives[id-1].changed = m.nextVersion(id), m.writes
}

func (m *oracle) nextVersion(id ContextID) uint64 {
	m.lastVersion = max(m.lastVersion, m.contexts[id-1].Version) + 1
	return m.lastVersion
}

// recent puts the highest first, of those that one commit has changed.
func (m *oracle) recent() []ContextID {
	ids := m.contextsWhere(func(Context) bool { return true })
	slices.SortFunc(ids, func(a, b ContextID) int {
		return cmp.Or(m.lives[b-1].changed-m.lives[a-1].changed, cmp.Compare(b, a))
	})
	return ids
}

// apply makes a write whole, or not at all.
func (m *oracle) apply(write Write) (Result, error) {
	m.writes++
	before := m.clone()
	m.blobsBefore = before.blobs
	result, err := m.attempt(write)
	if err != nil {
		*m = before
	} else if len(m.deletions) > len(before.deletions) {
		m.buryUnheld()
	}
	return result, err
}

func (m *oracle) attempt(write Write) (Result, error) {
	switch w := write.(type) {
	case CreateContext:
		return m.create(w)
	case Append:
		return m.append(w)
	case Commit:
		return m.commit(w)
	case Redact:
		return m.redact(w)
	case PutBlob:
		known := m.hasBlob(w.Blob.Hash())
		m.blobs[w.Blob.Hash()], m.putAfter[w.Blob.Hash()] = string(w.Blob.Bytes()), len(m.deletions)
		return Result{Repeated: known}, nil
	case AttachRoot:
		if !m.hasTurn(w.Turn) {
			return Result{}, ErrNoTurn
		}
		if !m.canAttach(w.Root, nil) {
			return Result{}, ErrNoBlob
		}
		m.attach(w.Turn, w.Root)
		return Result{}, nil
	case PutBundle:
		if w.After != len(m.bundles) {
			return Result{}, ErrConflict
		}
		m.bundles = append(m.bundles, Bundle{ID: w.ID, Body: w.Body})
		return Result{}, nil
	}
	return Result{}, errors.ErrUnsupported
}

func (m *oracle) create(w CreateContext) (Result, error) {
	x := Context{ID: ContextID(len(m.contexts) + 1), Head: w.Base, Base: w.Base, Tag: w.Tag}
	if w.Base != 0 && !m.hasTurn(w.Base) {
		return Result{}, ErrNoTurn
	}
	m.contexts, m.lives = append(m.contexts, x), append(m.lives, life{})
	if w.Base != 0 {
		x.Depth, x.BaseContext = m.turns[w.Base-1].Depth, m.turns[w.Base-1].Context
		m.contexts[x.ID-1] = x
		m.hold(x.ID, w.Base)
		m.inherit(&m.contexts[x.ID-1])
	}
	m.touch(x.ID)
	return Result{Head: Head{Context: x.ID, Turn: x.Head, Depth: x.Depth}}, nil
}

func (m *oracle) refuse(w Append) error {
	switch {
	case w.CheckHead && w.ExpectedHead != m.contexts[w.Context-1].Head:
		return ErrConflict
	case w.Parent != 0 && !m.hasTurn(w.Parent):
		return ErrNoParent
	}
	brought := map[cas.Hash]bool{}
	for _, turn := range w.Turns {
		if turn.Root != nil && !m.canAttach(*turn.Root, brought) {
			return ErrNoBlob
		}
		brought[turn.Payload.Hash()] = true
	}
	return nil
}

func (m *oracle) append(w Append) (Result, error) {
	if w.Name != "" {
		return m.appendByName(w)
	}
	key := contextKey{w.Context, string(w.Key)}
	placed, repeated := m.keys[key]
	if !repeated {
		if !m.hasContext(w.Context) {
			return Result{}, ErrNoContext
		}
		if err := m.refuse(w); err != nil {
			return Result{}, err
		}
		m.touch(w.Context)
		if placed = m.addTurns(w); len(w.Key) > 0 {
			m.keys[key] = placed
		}
	}
	last := placed[len(placed)-1]
	return Result{Head: Head{Context: w.Context, Turn: last.ID, Depth: last.Depth}, Turns: placed, Repeated: repeated}, nil
}

// appendByName never lets a retry make a deleted context anew.
func (m *oracle) appendByName(w Append) (Result, error) {
	request := fmt.Sprintf("%q %q", w.Name, w.Key)
	for _, turn := range w.Turns {
		request += turn.Payload.Hash().String()
	}
	if first, seen := m.byName[request]; seen && !m.hasContext(first.Head.Context) {
		first.Repeated = true
		return first, nil
	}
	if w.Context = m.resolve(w.Name); w.Context == 0 {
		w.Context = must(m.create(CreateContext{Tag: w.Tag})).Head.Context
		m.contexts[w.Context-1].Name = w.Name
	}
	w.Name = ""
	result, err := m.append(w)
	if err == nil && len(w.Key) > 0 && !result.Repeated {
		m.byName[request] = result
	}
	return result, err
}

func (m *oracle) addTurns(w Append) (placed []Placed) {
	x := &m.contexts[w.Context-1]
	if metadata := ctxmeta.Extract(w.Turns[0].Payload.Bytes()); metadata != nil && !x.Appended {
		if x.Inherited {
			x.Metadata = nil
		}
		m.editMetadata(x, func(earlier []byte) []byte { return ctxmeta.Over(metadata, earlier) })
		x.Parent = ContextID(ctxmeta.Parent(x.Metadata))
	}
	if w.Parent != 0 {
		x.Head = w.Parent
	}
	for _, content := range w.Turns {
		turn := Turn{
			ID: TurnID(len(m.turns) + 1), Parent: x.Head, Context: x.ID,
			Type: content.Type, TypeVersion: content.TypeVersion, Encoding: content.Encoding,
			Payload: cas.Ref{Hash: content.Payload.Hash(), Size: uint32(content.Payload.Size())},
		}
		if !content.Time.IsZero() {
			turn.Time = time.UnixMicro(content.Time.UnixMicro())
		}
		if turn.Parent != 0 {
			turn.Depth = m.turns[turn.Parent-1].Depth + 1
		}
		if content.Root != nil {
			m.attach(turn.ID, *content.Root)
		}
		m.turns, m.blobs[turn.Payload.Hash] = append(m.turns, turn), string(content.Payload.Bytes())
		x.Head, x.Depth, x.Appended = turn.ID, turn.Depth, true
		m.hold(x.ID, turn.ID)
		placed = append(placed, placement(turn))
	}
	delete(m.moved, x.ID)
	return placed
}

func (m *oracle) chain(tip TurnID) (turns []Turn) {
	for ; tip != 0; tip = m.turns[tip-1].Parent {
		turns = append(turns, m.turns[tip-1])
	}
	slices.Reverse(turns)
	return turns
}

// canAttach wants a root, and all its files too if an erasure may have taken some. No
// test goes on for the hour after which that ends.
func (m *oracle) canAttach(root cas.Hash, brought map[cas.Hash]bool) bool {
	needed := []cas.Hash{root}
	if m.tookBlobs {
		needed = filesOf(m.blobsBefore, root)
	}
	return !slices.ContainsFunc(needed, func(hash cas.Hash) bool { return !m.hasBlob(hash) && !brought[hash] })
}

func (m *oracle) attach(id TurnID, root cas.Hash) {
	m.roots[id], m.attached = root, append(m.attached, AttachRoot{Turn: id, Root: root})
}

func (m *oracle) root(id TurnID) (cas.Hash, bool) {
	for ; id != 0; id = m.turns[id-1].Parent {
		if root, ok := m.roots[id]; ok {
			return root, true
		}
	}
	return cas.Hash{}, false
}

func (m *oracle) contextsWhere(chosen func(Context) bool) (ids []ContextID) {
	for _, x := range m.contexts {
		if m.hasContext(x.ID) && chosen(x) {
			ids = append(ids, x.ID)
		}
	}
	return ids
}
