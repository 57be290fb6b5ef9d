package turnlog

import (
	"errors"
	"flag"
	"fmt"
	"iter"
	"reflect"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
)

var modelSeeds = flag.Uint64("model-seeds", 3, "how many seeds to compare with the model, in each configuration")

func TestRandomOperationsAgreeWithTheModel(t *testing.T) {
	configurations := map[string][]func(*Config){
		"no checkpoints":   {func(c *Config) { c.Tuning.CheckpointInterval = time.Hour }},
		"tiny checkpoints": {withTuning(tiny)},
		"always packs":     {withTuning(tiny), alwaysPack},
		"never packs":      {withTuning(tiny), func(c *Config) { c.LooseLimit = -1 }},
		"small erasures":   {withTuning(tiny), func(c *Config) { c.Tuning.EraseBlobs, c.LooseLimit = 5, 3 }},
		"cache off":        {withTuning(tiny), withoutCache, func(c *Config) { c.LooseLimit = 3 }},
	}
	for name, edits := range configurations {
		for seed := range *modelSeeds {
			t.Run(fmt.Sprintf("%s, seed %d", name, seed), func(t *testing.T) {
				synctest.Test(t, func(t *testing.T) { runAgainstModel(t, seed, edits) })
			})
		}
	}
}

func runAgainstModel(t *testing.T, seed uint64, edits []func(*Config)) {
	b, c := new(bucket.Memory), newComparison(t, seed)
	if c.inFormat1 = seed%3 == 2; c.inFormat1 {
		makeFormat1(b)
	}
	s := open(t, b, edits...)
	if c.inFormat1 {
		c.growAndUpgrade(s)
	}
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
		case 4:
			c.purge(s, b)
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
	blobsMade   []cas.Blob
	directories []cas.Hash
	retries     []Write

	// These limit its writes.
	inFormat1, keepsAll bool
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

// growAndUpgrade learns the versions at the end, since format 1 has rules of its own for them.
func (c *comparison) growAndUpgrade(s *Store) {
	for range 30 {
		c.writeSome(s.NewSession())
	}
	check(c.t, s.Upgrade(background))
	for s.Stats().Upgrading {
		time.Sleep(100 * time.Millisecond)
	}
	c.inFormat1 = false
	c.learnVersions(must(s.View(background)), idsOf(c.contexts))
}

func (c *comparison) learnVersions(v *View, ids []ContextID) {
	for _, id := range ids {
		c.contexts[id-1].Version = must(v.Context(background, id)).Version
	}
	c.lastVersion = v.Counts().LastVersion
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
		// The rehearsal of a large write walks no snapshot, and may meet a later fault first.
		if inStep && got.Step > step.Step && errors.Is(step.Err, ErrNoBlob) {
			return true
		}
		return inStep && got.Step == step.Step && got.Version == step.Version && errors.Is(err, step.Err)
	}
	return !inStep && errors.Is(err, want)
}

// plainTurns, plainContext and plainDeletion drop what the model does not know.
func plainTurns(turns ...Turn) []Turn {
	for i := range turns {
		if turns[i].Payload.At = (cas.Location{}); !turns[i].Time.Before(bubbleStart) {
			turns[i].Time = time.Time{}
		}
	}
	return turns
}

func plainContext(x Context) Context {
	x.Created, x.Active, x.Session, x.Inheritance = time.Time{}, time.Time{}, 0, nil
	return x
}

func plainDeletion(d Deletion) Deletion {
	d.Time, d.TurnTime = time.Time{}, time.Time{}
	for i := range d.Contexts {
		d.Contexts[i].Created = time.Time{}
	}
	return d
}

func collect[T any](items iter.Seq2[T, error]) (all []T) {
	for item, err := range items {
		all = append(all, must(item, err))
	}
	return all
}

func (c *comparison) readSome(v *View) {
	c.readContext(v, c.someContext())
	c.readTurn(v, c.someTurn())
	c.readName(v, c.name())
	hash := c.someHash()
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

func (c *comparison) expectAll(what string, want error, errs ...error) {
	c.t.Helper()
	if slices.ContainsFunc(errs, func(err error) bool { return !errors.Is(err, want) }) {
		c.t.Fatalf("reads of %s gave %v, want %v", what, errs, want)
	}
}

func errorOf[T any](_ T, err error) error { return err }

func (c *comparison) readTurn(v *View, id TurnID) {
	root, ok, err := v.Root(background, id)
	if !c.hasTurn(id) {
		c.expectAll(fmt.Sprint("turn ", id), ErrNoTurn, err, errorOf(v.Turn(background, id)), errorOf(v.ChainTo(background, id)))
		return
	}
	wantRoot, wantOK := c.root(id)
	c.equal("root", []any{root, ok, err}, []any{wantRoot, wantOK, nil})
	c.equal("turn", plainTurns(must(v.Turn(background, id)))[0], c.turns[id-1])
	c.readRange(v, must(v.ChainTo(background, id)), id)
}

func (c *comparison) readContext(v *View, id ContextID) {
	if !c.hasContext(id) {
		c.expectAll(fmt.Sprint("context ", id), ErrNoContext, errorOf(v.Head(background, id)), errorOf(v.Context(background, id)), errorOf(v.Chain(background, id)))
		return
	}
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
	c.readContexts(v)
	dice{seeded(c.random.Uint64())}.compareListings(c.t, v, 5) // whose rolls depend on the ids of sessions
	c.equal("bundles", must(v.Bundles(background, 0)), c.bundles)
	var deletions []Deletion
	for _, d := range collect(v.Deletions(background, 0)) {
		deletions = append(deletions, plainDeletion(d))
	}
	c.equal("deletions", deletions, c.deletions)
	c.equal("backlog", int(v.Backlog().Deletions), len(c.deletions)-c.backlogAfter)
}

func (c *comparison) readContexts(v *View) {
	var all []Context
	for _, x := range slices.Backward(collect(v.Contexts(background))) {
		all = append(all, plainContext(x))
	}
	c.equal("contexts", all, c.livingContexts())
}

func (c *comparison) readRoots(v *View) {
	roots := map[TurnID]cas.Hash{}
	for _, root := range collect(v.Roots(background)) {
		roots[root.Turn] = root.Root
	}
	c.equal("roots", roots, c.livingRoots())
}

func (c *comparison) readAll(v *View, checkpointed bool) {
	c.readLists(v)
	for _, x := range c.contexts {
		c.readContext(v, x.ID)
		c.readName(v, x.Name)
	}
	turns := plainTurns(collect(v.Turns(background))...)
	for _, turn := range turns {
		c.equal("turn in a scan", []any{turn, c.hasTurn(turn.ID)}, []any{c.turns[turn.ID-1], true})
	}
	c.equal("turns", turns, c.livingTurns())
	for id := range c.died {
		c.readTurn(v, id)
	}
	c.readRoots(v)
	refs := collect(v.Blobs(background))
	c.equal("number of blobs", len(refs), len(c.blobs))
	for i, data := range collect(v.ReadBlobs(background, refs)) {
		c.equal("blob", string(data), c.blobs[refs[i].Hash])
	}
	c.equal("damage", must(v.CheckTables(background)), []TableDamage(nil))
	got, want := v.Counts(), c.counts()
	if want.StoredBytes = got.StoredBytes; !checkpointed {
		want.Blobs, want.BlobBytes = got.Blobs, got.BlobBytes
	}
	c.equal("counts", got, want)
}
