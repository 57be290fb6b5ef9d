package turnlog

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
)

func TestRandomOperationsAgreeWithTheModel(t *testing.T) {
	configurations := map[string][]func(*Config){
		"no checkpoints":   {func(c *Config) { c.Tuning.CheckpointInterval = time.Hour }},
		"tiny checkpoints": {withTuning(tiny)},
		"always packs":     {withTuning(tiny), alwaysPack},
		"never packs":      {withTuning(tiny), func(c *Config) { c.LooseLimit = -1 }},
		"cache off":        {withTuning(tiny), withoutCache, func(c *Config) { c.LooseLimit = 3 }},
	}
	for name, edits := range configurations {
		for seed := range uint64(3) {
			t.Run(fmt.Sprintf("%s, seed %d", name, seed), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) { runAgainstModel(t, seed, edits) })
			})
		}
	}
}

func runAgainstModel(t *testing.T, seed uint64, edits []func(*Config)) {
	b := new(bucket.Memory)
	s := open(t, b, edits...)
	c := newComparison(t, seed)
	for range 150 {
		c.writeSome(s.NewSession())
		c.readSome(must(s.View(background)))
		switch c.random.IntN(25) {
		case 0:
			s.shutDown()
			s = open(t, b, edits...)
		case 1:
			check(t, s.Close(background))
			s = open(t, b, edits...)
		case 2, 3:
			time.Sleep(2 * time.Second)
		}
	}
	checkpointed := s.Stats().MemtableBytes == 0
	c.readAll(must(s.View(background)), checkpointed)
	reader := must(OpenReader(background, b, 0))
	defer reader.Close()
	c.readAll(reader.View(), checkpointed)
}

type comparison struct {
	t *testing.T
	dice
	*oracle
	blobsMade    []cas.Blob
	keyedCommits []Commit
}

func newComparison(t *testing.T, seed uint64) *comparison {
	return &comparison{t: t, dice: dice{seeded(seed)}, oracle: newOracle()}
}

func (c *comparison) equal(what string, got, want any) {
	c.t.Helper()
	if !reflect.DeepEqual(got, want) {
		c.t.Fatalf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

// writeSome pipelines a few writes, which must take effect in order.
func (c *comparison) writeSome(session *Session) {
	var checks []func()
	for range 1 + c.random.IntN(6) {
		write := c.randomWrite()
		want, wantErr := c.apply(write)
		pending := session.Submit(write)
		checks = append(checks, func() {
			got, err := pending.Result()
			if !sameRefusal(err, wantErr) {
				c.t.Fatalf("%T failed with %v, want %v", write, err, wantErr)
			}
			c.equal(fmt.Sprintf("result of %T", write), got, want)
		})
	}
	for _, check := range checks {
		check()
	}
}

// sameRefusal compares the cause, and for a commit also the step and its version.
func sameRefusal(err, want error) bool {
	got, inStep := errors.AsType[*StepError](err)
	if step, ok := errors.AsType[*StepError](want); ok {
		return inStep && got.Step == step.Step && got.Version == step.Version && errors.Is(err, step.Err)
	}
	return !inStep && errors.Is(err, want)
}

// someTurn is mostly a late one, so that chains grow deep, and now and then unknown.
func (c *comparison) someTurn() TurnID {
	if c.chance(2) {
		return TurnID(max(len(c.turns)-c.random.IntN(3), 0))
	}
	return TurnID(c.random.IntN(len(c.turns) + 2))
}

func (c *comparison) someContext() ContextID {
	return ContextID(max(len(c.contexts)+1-int(c.random.ExpFloat64()*6), 0))
}

func (c *comparison) someBlob() cas.Blob {
	var data []byte
	switch n := c.random.IntN(100); {
	case n < 20 && len(c.blobsMade) > 0:
		return c.blobsMade[c.random.IntN(len(c.blobsMade))]
	case n == 20:
		data = noise(c.random.Uint64(), rules.MinLooseFrame)
	case n == 21:
	case n < 35:
		data = c.describingPayload()
	case n < 55: // {30: {10: {1: parent}}}
		data = []byte{0x81, 30, 0x81, 10, 0x81, 1, byte(c.someContext() % 128)}
	default:
		data = []byte(strings.Repeat(fmt.Sprint(c.random.Uint32()), c.random.IntN(200)))
	}
	c.blobsMade = append(c.blobsMade, cas.NewBlob(data))
	return c.blobsMade[len(c.blobsMade)-1]
}

func (c *comparison) someRoot() cas.Hash {
	if len(c.blobsMade) == 0 {
		return cas.Hash{1}
	}
	return c.blobsMade[c.random.IntN(len(c.blobsMade))].Hash()
}

func (c *comparison) randomWrite() Write {
	switch c.random.IntN(30) {
	case 0:
		return CreateContext{Tag: c.word()}
	case 1, 2:
		return CreateContext{Base: c.someTurn()}
	case 3:
		return PutBlob{Blob: c.someBlob()}
	case 4:
		return AttachRoot{Turn: c.someTurn(), Root: c.someRoot()}
	case 5:
		return PutBundle{ID: "bundle", Body: noise(c.random.Uint64(), 200), After: len(c.bundles) - c.random.IntN(2)}
	case 6, 7, 8, 9, 10, 11, 12, 13, 14, 15:
		return c.randomCommit()
	}
	return c.randomAppend()
}

func (c *comparison) randomTurns() (turns []NewTurn) {
	for len(turns) == 0 || c.chance(3) {
		turn := NewTurn{Type: fmt.Sprint("type", c.random.IntN(2)), TypeVersion: c.random.Uint32(), Encoding: 1, Payload: c.someBlob()}
		if c.chance(15) {
			turn.Root = new(c.someRoot())
		}
		turns = append(turns, turn)
	}
	return turns
}

func (c *comparison) randomAppend() Append {
	w := Append{Context: c.someContext(), Turns: c.randomTurns()}
	if c.chance(5) {
		w.Context, w.Name, w.Tag = 0, c.name(), c.word()
	}
	if c.chance(4) {
		w.Parent = c.someTurn()
	}
	if c.chance(3) {
		w.Key = []byte{byte(c.random.IntN(4))}
	}
	if c.chance(6) {
		w.CheckHead, w.ExpectedHead = true, c.someTurn()
	}
	return w
}

func (c *comparison) randomCommit() Commit {
	if len(c.keyedCommits) > 0 && c.chance(8) {
		return oneOf(c.random, c.keyedCommits...)
	}
	w := Commit{Tag: c.word()}
	for len(w.Steps) == 0 || c.chance(2) {
		w.Steps = append(w.Steps, c.randomStep())
	}
	if c.chance(3) {
		w.Key = []byte{byte(c.random.IntN(64))}
		c.keyedCommits = append(c.keyedCommits, w)
	}
	return w
}

func (c *comparison) randomStep() (s Step) {
	if c.chance(2) {
		s.Name = c.name()
	} else {
		s.Context = c.someContext()
	}
	if id := cmp.Or(s.Context, c.resolve(s.Name)); c.chance(3) && (id != 0 || s.Name != "") {
		s.IfVersion = new(oneOf(c.random, 0, c.lastVersion, c.version(id), c.version(id), c.version(id), c.version(id)))
	}
	if c.chance(4) {
		s.Head = new(oneOf(c.random, 0, c.someTurn(), c.someTurn()))
	}
	if c.chance(2) {
		if s.Turns = c.randomTurns(); c.chance(3) {
			s.Turns[0].Time = bubbleStart.Add(-1 - upTo(c.random, 20*year))
		}
	}
	if c.chance(2) {
		s.Set = c.randomChange()
	}
	return s
}

// bubbleStart is after every time that a random turn brings, and before any that a store gives.
var bubbleStart = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)

// plainTurns and plainContext drop what the model does not know.
func plainTurns(turns ...Turn) []Turn {
	for i := range turns {
		if turns[i].Payload.At = (cas.Location{}); !turns[i].Time.Before(bubbleStart) {
			turns[i].Time = time.Time{}
		}
	}
	return turns
}

func plainContext(x Context) Context {
	x.Created, x.Active, x.Session = time.Time{}, time.Time{}, 0
	return x
}

func collect[T any](items iter.Seq2[T, error]) (all []T) {
	for item, err := range items {
		all = append(all, must(item, err))
	}
	return all
}

func (c *comparison) readSome(v *View) {
	if id := c.someContext(); !c.hasContext(id) {
		_, err := v.Head(background, id)
		c.equal("an unknown context is refused", errors.Is(err, ErrNoContext), true)
	} else {
		c.readContext(v, id)
	}
	if id := c.someTurn(); !c.hasTurn(id) {
		_, err := v.Turn(background, id)
		c.equal("an unknown turn is refused", errors.Is(err, ErrNoTurn), true)
	} else {
		c.equal("turn", plainTurns(must(v.Turn(background, id)))[0], c.turns[id-1])
		c.readRange(v, must(v.ChainTo(background, id)), id)
		root, ok, err := v.Root(background, id)
		wantRoot, wantOK := c.root(id)
		c.equal("root", []any{root, ok, err}, []any{wantRoot, wantOK, nil})
	}
	c.readName(v, c.name())
	hash := c.someRoot()
	data, err := v.Blob(background, hash)
	c.equal("blob", []any{string(data), err == nil, errors.Is(err, ErrNoBlob)}, []any{c.blobs[hash], c.hasBlob(hash), !c.hasBlob(hash)})
	if c.chance(10) {
		c.readLists(v)
	}
}

func (c *comparison) readName(v *View, name string) {
	id, err := v.Resolve(background, name)
	c.equal(fmt.Sprintf("holder of %.20q", name), []any{id, errors.Is(err, ErrNoContext)}, []any{c.resolve(name), c.resolve(name) == 0})
}

func (c *comparison) readContext(v *View, id ContextID) {
	want := c.contexts[id-1]
	c.equal("context", plainContext(must(v.Context(background, id))), want)
	c.equal("head", must(v.Head(background, id)), Head{Context: id, Turn: want.Head, Depth: want.Depth})
	c.equal("children", must(v.Children(background, id)), c.contextsWhere(func(x Context) bool { return x.Parent == id }))
	c.equal("forks", must(v.Forks(background, id)), c.contextsWhere(func(x Context) bool { return x.BaseContext == id }))
	c.readRange(v, must(v.Chain(background, id)), want.Head)
}

func (c *comparison) readRange(v *View, chain Chain, tip TurnID) {
	all := c.chain(tip)
	c.equal("length", chain.Len(), len(all))
	from, count := c.random.IntN(len(all)+3)-2, c.random.IntN(12)
	want := slices.DeleteFunc(all, func(turn Turn) bool { return int(turn.Depth) < from || int(turn.Depth) >= from+count })
	got := must(chain.Read(background, from, count))
	for i, payload := range collect(v.Payloads(background, got)) {
		c.equal("payload", string(payload), c.blobs[got[i].Payload.Hash])
	}
	c.equal("range", append([]Turn{}, plainTurns(got...)...), append([]Turn{}, want...))
}

func (c *comparison) readLists(v *View) {
	var recent []ContextID
	for _, x := range collect(v.Recent(background)) {
		c.equal("recent context", plainContext(x), c.contexts[x.ID-1])
		recent = append(recent, x.ID)
	}
	c.equal("recent", recent, c.recent())
	var all []Context
	for _, x := range slices.Backward(collect(v.Contexts(background))) {
		all = append(all, plainContext(x))
	}
	c.equal("contexts", all, c.contexts)
	c.compareListings(c.t, v, 5)
	c.equal("bundles", must(v.Bundles(background, 0)), c.bundles)
}

func (c *comparison) readAll(v *View, checkpointed bool) {
	c.readLists(v)
	for _, x := range c.contexts {
		c.readContext(v, x.ID)
		c.readName(v, x.Name)
	}
	c.equal("turns", plainTurns(collect(v.Turns(background))...), c.turns)
	roots := map[TurnID]cas.Hash{}
	for _, root := range collect(v.Roots(background)) {
		roots[root.Turn] = root.Root
	}
	c.equal("roots", roots, c.roots)
	refs := collect(v.Blobs(background))
	c.equal("number of blobs", len(refs), len(c.blobs))
	for i, data := range collect(v.ReadBlobs(background, refs)) {
		c.equal("blob", string(data), c.blobs[refs[i].Hash])
	}
	c.equal("damage", must(v.CheckTables(background)), []TableDamage(nil))
	counts := v.Counts()
	c.equal("counts", []uint64{counts.Turns, counts.Contexts, counts.LastVersion}, []uint64{uint64(len(c.turns)), uint64(len(c.contexts)), c.lastVersion})
	if checkpointed {
		c.equal("count of blobs", int(counts.Blobs), len(c.blobs))
	}
}
