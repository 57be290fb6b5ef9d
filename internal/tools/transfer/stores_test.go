package transfer_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/bucket/buckettest"
	"github.com/cxstore/cxstore/internal/fstree"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/archive/archivetest"
	"github.com/cxstore/cxstore/internal/tools/storescan"
	"github.com/cxstore/cxstore/internal/tools/transfer"
	"github.com/cxstore/cxstore/internal/tools/verify"
	"github.com/cxstore/cxstore/internal/tuning"
	"github.com/cxstore/cxstore/turnlog"
)

var (
	everything = archive.Selection{All: true}
	// restless makes a small store checkpoint, merge and trim all the time.
	restless = tuning.Values{CheckpointInterval: 20 * time.Millisecond, CheckpointSegments: 16, TrimDelay: 20 * time.Millisecond, BlockBytes: 512}
	// smallBlocks makes the number of requests show how much of a table is read.
	smallBlocks = tuning.Values{BlockBytes: 256}
)

// must returns a function that fails the test if err is not nil: must(f())(t).
func must[T any](value T, err error) func(testing.TB) T {
	return func(t testing.TB) T {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
		return value
	}
}

// withStore runs a store on b for the length of use.
func withStore(t testing.TB, b bucket.Bucket, use func(*turnlog.Store), options ...func(*turnlog.Config)) {
	t.Helper()
	config := turnlog.DefaultConfig(b)
	config.CacheSize, config.FlushInterval = 4<<20, time.Millisecond
	for _, option := range options {
		option(&config)
	}
	store := must(turnlog.Open(t.Context(), config))(t)
	defer func() {
		if err := store.Close(context.Background()); err != nil {
			t.Error(err)
		}
	}()
	use(store)
}

func tuned(values tuning.Values) func(*turnlog.Config) {
	return func(c *turnlog.Config) { c.Tuning = values }
}

func looseLimit(n int) func(*turnlog.Config) {
	return func(c *turnlog.Config) { c.LooseLimit = n }
}

func importInto(t testing.TB, store *turnlog.Store, source archive.Source) (*transfer.Imported, error) {
	prepared, err := transfer.PrepareImport(t.Context(), source, nil)
	if err != nil {
		return nil, err
	}
	defer prepared.Close()
	return prepared.Into(t.Context(), store)
}

func restore(t testing.TB, b bucket.Bucket, source archive.Source, options ...func(*turnlog.Config)) (imported *transfer.Imported) {
	t.Helper()
	withStore(t, b, func(store *turnlog.Store) { imported = must(importInto(t, store, source))(t) }, options...)
	return imported
}

func export(t testing.TB, b bucket.Bucket, selection archive.Selection) *archive.File {
	t.Helper()
	exported := must(transfer.Export{Bucket: b, Selection: selection}.To(t.Context(), t.TempDir(), nil))(t)
	return fileAt(t, exported.Archive)
}

func fileAt(t testing.TB, path string) *archive.File {
	t.Helper()
	return archivetest.File(must(os.ReadFile(path))(t))
}

func contentOf(t testing.TB, b bucket.Bucket) *archivetest.Content {
	t.Helper()
	return archivetest.Read(t, storescan.Store{Bucket: b, Selection: everything})
}

func verifyStore(t testing.TB, b bucket.Bucket) *verify.Report {
	t.Helper()
	return must(verify.Source(t.Context(), storescan.Store{Bucket: b, Selection: everything, Thorough: true}, nil))(t)
}

func keys(t testing.TB, b bucket.Bucket, prefix string) (keys []string) {
	for _, object := range must(buckettest.Collect(t.Context(), b, prefix))(t) {
		keys = append(keys, object.Key)
	}
	return keys
}

// An author makes random writes of every kind to a store that it alone writes to.
type author struct {
	*rand.Rand
	t        testing.TB
	store    *turnlog.Store
	contexts turnlog.ContextID
	turns    turnlog.TurnID
	bundles  int
	// deleting lets it delete too, and so name what is gone.
	deleting bool
}

func newAuthor(t testing.TB, store *turnlog.Store, seed uint64) *author {
	a := &author{Rand: rand.New(rand.NewPCG(seed, 0)), t: t, store: store}
	a.do(turnlog.CreateContext{})
	return a
}

func fillAtRandom(t testing.TB, b bucket.Bucket, seed uint64, writes int) {
	withStore(t, b, func(store *turnlog.Store) {
		a := newAuthor(t, store, seed)
		for range writes {
			a.write()
		}
	}, tuned(restless), looseLimit(8))
}

var refusals = []error{turnlog.ErrNoContext, turnlog.ErrNoTurn, turnlog.ErrNoParent, turnlog.ErrNoBlob, turnlog.ErrConflict, turnlog.ErrInvalid}

func (a *author) do(write turnlog.Write) {
	result, err := a.store.Do(a.t.Context(), write)
	if a.deleting && slices.ContainsFunc(refusals, func(refusal error) bool { return errors.Is(err, refusal) }) {
		return
	}
	must(result, err)(a.t)
	for _, step := range append(result.Steps, turnlog.StepResult{Head: result.Head}) {
		a.contexts, a.turns = max(a.contexts, step.Head.Context), max(a.turns, step.Head.Turn)
	}
}

func (a *author) anyContext() turnlog.ContextID {
	return 1 + turnlog.ContextID(a.Uint64N(uint64(a.contexts)))
}

// anyTurn returns 0 only if there is none.
func (a *author) anyTurn() turnlog.TurnID {
	return min(a.turns, 1+turnlog.TurnID(a.Uint64N(uint64(max(a.turns, 1)))))
}

func (a *author) write() {
	switch kind := a.IntN(100); {
	case a.deleting && a.IntN(6) == 0:
		a.destroy()
	case kind < 8:
		a.do(turnlog.CreateContext{Tag: []string{"", "red", "blue"}[a.IntN(3)]})
	case kind < 18:
		a.do(turnlog.CreateContext{Base: a.anyTurn(), Tag: "fork"})
	case kind < 22:
		a.put(a.payload())
	case kind < 24:
		id := fmt.Sprint("bundle-", a.bundles)
		a.do(turnlog.PutBundle{ID: id, Body: archivetest.Bundle(id, "string"), After: a.bundles})
		a.bundles++
	case kind < 30 && a.turns > 0:
		a.do(turnlog.AttachRoot{Turn: a.anyTurn(), Root: a.snapshot(2)})
	case kind < 50:
		a.commit()
	default:
		a.append()
	}
}

// commit draws on few names, so that they often pass from one context to another.
func (a *author) commit() {
	name := func() string { return []string{"a", "b/1", "b/2", "7", "\x1b☃ %2F"}[a.IntN(5)] }
	step := turnlog.Step{Context: a.anyContext()}
	switch a.IntN(8) {
	case 0:
		step = turnlog.Step{Name: name(), Turns: []turnlog.NewTurn{jsonTurn(time.UnixMicro(a.Int64N(1 << 52)))}}
	case 1:
		step.Set.Name = new(name())
	case 2:
		step.Set.Name = new("")
	case 3:
		step.Head = new([]turnlog.TurnID{0, a.anyTurn(), a.anyTurn()}[a.IntN(3)])
	case 4:
		step.Set = turnlog.Change{Title: new(fmt.Sprint("set ", a.IntN(5))), Labels: &[]string{name(), name()}}
	case 5:
		step.Set.Unlisted = new(a.IntN(2) == 0)
	default:
		step.Set.Attributes = fmt.Appendf(nil, `{"k%d":%s}`, a.IntN(3), []string{"null", "1.0", `"<\u2028\"\\>"`, `{"in":[true,null]}`}[a.IntN(4)])
	}
	commit := turnlog.Commit{Steps: []turnlog.Step{step}}
	if name := step.Set.Name; name != nil && *name != "" {
		commit.Steps = []turnlog.Step{{Name: *name, Set: turnlog.Change{Name: new("")}}, step}
	}
	a.do(commit)
}

func (a *author) destroy() {
	switch id := a.anyContext(); a.IntN(8) {
	case 0, 1:
		a.do(remove(id))
	case 2:
		a.do(turnlog.Redact{Turn: a.anyTurn(), Everywhere: a.IntN(2) == 0})
	case 3:
		a.do(turnlog.Redact{Turn: a.anyTurn(), Replacement: &turnlog.NewTurn{Type: "instead", Payload: cas.NewBlob(a.payload())}})
	case 4:
		a.do(turnlog.Commit{Steps: []turnlog.Step{{Context: id, Set: turnlog.Change{TTL: new(time.Duration(a.IntN(3)) * time.Hour)}}}})
	default:
		a.do(discard(id, []turnlog.TurnID{0, a.anyTurn(), a.anyTurn()}[a.IntN(3)]))
	}
}

func remove(id turnlog.ContextID) turnlog.Write {
	return turnlog.Commit{Steps: []turnlog.Step{{Context: id, Delete: true}}}
}

func discard(id turnlog.ContextID, to turnlog.TurnID) turnlog.Write {
	return turnlog.Commit{Steps: []turnlog.Step{{Context: id, Head: &to, Discard: true}}}
}

// exactJSON survives no decoding and encoding.
const exactJSON = `{"b":1.0,"a":18446744073709551616,"a":"\ud83d"}`

func jsonTurn(at time.Time) turnlog.NewTurn {
	return turnlog.NewTurn{Type: "item", TypeVersion: 1, Encoding: turnlog.EncodingJSON, Payload: cas.NewBlob([]byte(exactJSON)), Time: at}
}

func (a *author) append() {
	write := turnlog.Append{Context: a.anyContext()}
	if a.IntN(8) == 0 {
		write.Parent = a.anyTurn()
	}
	for range []int{1, 1, 1, 2, 30}[a.IntN(5)] {
		turn := turnlog.NewTurn{Type: []string{"sample.Note", "other", ""}[a.IntN(3)], TypeVersion: 1, Encoding: 1, Payload: cas.NewBlob(a.payload())}
		if a.IntN(40) == 0 {
			turn.Root = new(a.snapshot(1))
		}
		write.Turns = append(write.Turns, turn)
	}
	a.do(write)
}

func (a *author) payload() []byte {
	switch kind := a.IntN(300); {
	case kind == 0:
		return buckettest.Noise(300<<10 + a.IntN(1000))
	case kind < 10:
		return nil
	case kind < 50:
		return archivetest.Payload("a repeat", "", 0)
	case kind < 150:
		return archivetest.Payload("with metadata", fmt.Sprint("title ", a.IntN(5)), a.anyContext()-1)
	}
	return archivetest.Payload(strings.Repeat(fmt.Sprint(a.Uint64()), a.IntN(50)), "", 0)
}

func (a *author) put(data []byte) cas.Hash {
	a.do(turnlog.PutBlob{Blob: cas.NewBlob(data)})
	return cas.Sum(data)
}

func (a *author) snapshot(depth int) cas.Hash {
	entries := []fstree.Entry{{Name: "file", Mode: 0o644, Hash: a.put(fmt.Append(nil, "content ", a.IntN(50)))}}
	if depth > 0 {
		entries = append(entries, fstree.Entry{Name: "sub", Kind: fstree.Directory, Mode: 0o755, Hash: a.snapshot(depth - 1)})
	}
	return a.put(fstree.Encode(entries))
}
