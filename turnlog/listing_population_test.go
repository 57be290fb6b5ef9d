package turnlog

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/ctxmeta"
)

// A population makes and changes contexts at random, for listings to find. Unlike
// an oracle it does not know what they hold, so their ids may have gaps.
type population struct {
	t *testing.T
	dice
	contexts []ContextID
	turns    []TurnID
	// unfinished is what an import has yet to make visible.
	unfinished ImportContexts
}

func newPopulation(t *testing.T, seed uint64) *population {
	return &population{t: t, dice: dice{seeded(seed)}, turns: []TurnID{0}}
}

func (p *population) firstTurn() []NewTurn {
	return []NewTurn{{Payload: cas.NewBlob(p.describingPayload())}}
}

// growInFormat1 adds contexts and forks with the writes of the first release.
func (p *population) growInFormat1(s *Store, contexts int) {
	for range contexts {
		id := must(s.Do(background, CreateContext{Base: oneOf(p.random, 0, oneOf(p.random, p.turns...)), Tag: p.word()})).Head.Context
		p.contexts = append(p.contexts, id)
		w := Append{Context: oneOf(p.random, id, id, oneOf(p.random, p.contexts...)), Turns: p.firstTurn()}
		p.turns = append(p.turns, must(s.Do(background, w)).Head.Turn)
	}
}

// stir commits a few steps that make, fork, rename and describe contexts.
func (p *population) stir(s *Store) {
	w := Commit{Tag: p.word(), Steps: make([]Step, 1+p.random.IntN(6))}
	for i := range w.Steps {
		step := &w.Steps[i]
		if p.chance(4) {
			step.Name = p.name()
		} else if len(p.contexts) > 0 && !p.chance(4) {
			step.Context = oneOf(p.random, p.contexts...)
		}
		if p.chance(4) {
			step.Head = new(oneOf(p.random, p.turns...))
		}
		if p.chance(2) {
			step.Turns = p.firstTurn()
		}
		if p.chance(2) {
			step.Set = p.randomChange()
		}
	}
	result, err := s.NewSession().Submit(w).Result()
	if err != nil && !errors.Is(err, ErrNameTaken) {
		p.t.Errorf("a commit failed: %v", err)
	}
	for _, step := range result.Steps {
		p.contexts, p.turns = append(p.contexts, step.Head.Context), append(p.turns, step.Head.Turn)
	}
}

// importSome goes on with an import, or begins one whose ids lie around the end of a
// chunk of postings. Its contexts appear under later ones, and in the past.
func (p *population) importSome(s *Store) {
	if len(p.unfinished.Contexts) == 0 {
		p.beginImport(s)
	}
	w, count := p.unfinished, 1+p.random.IntN(len(p.unfinished.Contexts))
	w.Contexts, p.unfinished.Contexts = w.Contexts[:count], w.Contexts[count:]
	must(s.Do(background, w))
	p.contexts = append(p.contexts, idsOf(w.Contexts)...)
}

func (p *population) beginImport(s *Store) {
	const chunk, each = 1 << 16, 10
	last := must(s.View(background)).Counts().LastContext
	edge := (last + each + chunk) / chunk * chunk
	p.unfinished.Source = cas.Sum(fmt.Append(nil, edge))
	must(s.Do(background, BeginImport{Source: p.unfinished.Source, LastContext: edge + each - last}))
	for id := edge - each; id < edge+each; id++ {
		p.unfinished.Contexts = append(p.unfinished.Contexts, Context{
			ID: id, Tag: p.word(), Name: oneOf(p.random, "", fmt.Sprint(p.word(), id)), Unlisted: p.chance(5),
			Metadata: ctxmeta.Extract(p.describingPayload()), Attributes: p.randomChange().Attributes,
			Created: bubbleStart, Active: bubbleStart.Add(time.Duration(p.random.IntN(5)) * time.Second),
		})
	}
}
