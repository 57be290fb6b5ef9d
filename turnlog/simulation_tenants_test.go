package turnlog

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/fstree"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
)

// A tenant changes only contexts of its own, but builds on anyone's turns, bytes and
// files. It repeats each write until it knows the outcome.
type tenant struct {
	*erasureSimulation
	dice
	contexts []*holding
	// version is that of its last commit.
	version uint64
	// private payloads are in no other tenant's turns, so it knows what a redaction everywhere hits.
	private []cas.Blob
}

// A holding is a context, and those turns on its chain that it wrote.
type holding struct {
	id    ContextID
	base  TurnID
	turns []*ownTurn
}

type ownTurn struct {
	Placed
	payload cas.Blob
	files   tree
	// A turn is redacted once, or a late copy of the first request could undo the second.
	redacted bool
}

// A tree is the blobs of a snapshot, with its root last.
type tree []cas.Blob

func (files tree) root() cas.Hash { return files[len(files)-1].Hash() }

// rumours are what tenants hear of each other, the latest last.
type rumours struct {
	turns []TurnID
	// These have just been let go, so that an erasure may be about to take them.
	graves   []TurnID
	payloads []cas.Blob
	trees    []tree
}

// heard returns one of the latest, or the zero value if there is none.
func heard[T any](t *tenant, rumours *[]T) (rumour T) {
	t.note(func() {
		if len(*rumours) > 0 {
			rumour = (*rumours)[max(len(*rumours)-1-int(t.random.ExpFloat64()*4), 0)]
		}
	})
	return rumour
}

func (t *tenant) act(c *client) {
	if t.random = c.random; len(t.contexts) == 0 {
		t.fork(0)
	}
	x := oneOf(t.random, t.contexts...)
	switch n := t.random.IntN(24); {
	case n < 3 || len(t.contexts) > 3:
		t.delete(x)
	case n < 6:
		t.fork(heard(t, &t.rumours.turns))
	case n < 7:
		t.moveHead(x, heard(t, &t.rumours.turns))
	case n < 9 && len(x.turns) > 0:
		t.discard(x)
	case n < 11 && len(x.turns) > 0:
		t.redact(oneOf(t.random, x.turns...))
	case n < 12 && len(x.turns) > 0:
		t.attach(oneOf(t.random, x.turns...))
	case n < 15:
		t.append(x, t.someTree(), nil, t.somePayload())
	case n < 17 && len(t.contexts) > 1 && len(x.turns) > 0:
		t.migrate(x)
	case n < 20:
		t.fork(heard(t, &t.rumours.graves))
	default:
		t.append(x, nil, nil, t.somePayloads()...)
	}
}

// commit starts with a step whose version gives the commit its place among all others.
func (t *tenant) commit(key string, step Step) (StepResult, uint64, error) {
	d := t.surely(Commit{Key: []byte(key), Steps: []Step{{Name: "diary", Set: Change{Unlisted: new(true)}}, step}})
	if d.err != nil {
		return StepResult{}, 0, d.err
	}
	d.version = d.result.Steps[0].Version
	return d.result.Steps[1], d.version, nil
}

// step reports whether a step was stored. Only a head that is dead may stop it.
func (t *tenant) step(step Step) (StepResult, bool) {
	result, version, err := t.commit(t.secret(), step)
	t.version = max(t.version, version)
	return result, err == nil
}

func (t *tenant) fork(base TurnID) {
	if result, ok := t.step(Step{Head: &base, Set: Change{Title: new(t.secret())}}); ok {
		t.contexts = append(t.contexts, &holding{id: result.Head.Context, base: base})
	}
}

func (t *tenant) moveHead(x *holding, to TurnID) {
	if _, ok := t.step(Step{Context: x.id, Head: &to, Discard: t.chance(2)}); ok {
		x.base, x.turns = to, nil
	}
}

// delete often races with a fork of a turn that the context may be the last to hold.
func (t *tenant) delete(x *holding) {
	var deleting sync.WaitGroup
	key := t.secret()
	deleting.Go(func() { _, _, _ = t.commit(key, Step{Context: x.id, Delete: true}) }) // the replay judges it
	if t.contexts = slices.DeleteFunc(t.contexts, func(y *holding) bool { return y == x }); x.base != 0 && t.chance(2) {
		time.Sleep(upTo(t.random, t.latency/2))
		t.fork(x.base)
	}
	deleting.Wait()
	t.mourn(x.turns...)
}

func (t *tenant) discard(x *holding) {
	kept := t.random.IntN(len(x.turns))
	t.step(Step{Context: x.id, Head: &x.turns[kept].Parent, Discard: true})
	t.mourn(x.turns[kept:]...)
	x.turns = x.turns[:kept]
}

func (t *tenant) mourn(turns ...*ownTurn) {
	t.note(func() {
		for _, turn := range turns {
			if t.rumours.graves = append(t.rumours.graves, turn.ID); !t.isPrivate(turn.payload) {
				t.rumours.payloads = append(t.rumours.payloads, turn.payload)
			}
			if turn.files != nil {
				t.rumours.trees = append(t.rumours.trees, turn.files)
			}
		}
	})
}

func (t *tenant) isPrivate(payload cas.Blob) bool {
	return slices.ContainsFunc(t.private, func(b cas.Blob) bool { return b.Hash() == payload.Hash() })
}

func (t *tenant) redact(turn *ownTurn) {
	if turn.redacted {
		return
	}
	w := Redact{Turn: turn.ID, Everywhere: t.isPrivate(turn.payload)}
	if t.chance(2) {
		w.Replacement = &NewTurn{Payload: t.newBlob()}
	}
	t.surely(w).version = t.version
	t.mourn(&ownTurn{Placed: turn.Placed, payload: turn.payload})
	for _, x := range t.contexts {
		for _, other := range x.turns {
			other.redacted = other.redacted || other == turn || w.Everywhere && other.Hash == turn.Hash
		}
	}
}

// migrate saves a payload as a file, and deletes its context before it attaches that to another.
func (t *tenant) migrate(x *holding) {
	file := oneOf(t.random, x.turns...).payload
	files := tree{file, cas.NewBlob(fstree.Encode([]fstree.Entry{{Name: t.secret(), Hash: file.Hash()}}))}
	other := t.contexts[(slices.Index(t.contexts, x)+1)%len(t.contexts)]
	t.append(other, files, sync.OnceFunc(func() { t.delete(x) }), t.somePayload())
}

func (t *tenant) append(x *holding, files tree, meanwhile func(), payloads ...cas.Blob) {
	step, key := Step{Context: x.id}, t.secret()
	for _, payload := range payloads {
		step.Turns = append(step.Turns, NewTurn{Payload: payload})
	}
	if files != nil {
		step.Turns[0].Root = new(files.root())
	}
	var result StepResult
	t.withFiles(files, meanwhile, func() (err error) {
		result, t.version, err = t.commit(key, step)
		return err
	})
	for i, placed := range result.Turns {
		x.turns, files = append(x.turns, &ownTurn{Placed: placed, payload: payloads[i], files: files}), nil
		t.note(func() { t.rumours.turns = append(t.rumours.turns, placed.ID) })
	}
}

func (t *tenant) attach(turn *ownTurn) {
	if turn.files != nil {
		return
	}
	turn.files = t.someTree()
	t.withFiles(turn.files, nil, func() error {
		d := t.surely(AttachRoot{Turn: turn.ID, Root: turn.files.root()})
		d.version = t.version
		return d.err
	})
}

// withFiles puts the files of a snapshot, and attaches it some time later. If it was
// stored before, it may first try its luck, as a client that remembers that would.
func (t *tenant) withFiles(files tree, meanwhile func(), attach func() error) {
	if (files == nil || t.wasPut(files) && t.chance(2)) && !errors.Is(attach(), ErrNoBlob) {
		return
	}
	for {
		began := t.tick()
		var puts sync.WaitGroup
		for _, file := range files {
			puts.Go(func() { t.put(file) })
		}
		if puts.Wait(); meanwhile != nil {
			meanwhile()
		}
		time.Sleep(oneOf(t.random, 0, upTo(t.random, 3*time.Second)))
		if !errors.Is(attach(), ErrNoBlob) {
			return
		}
		t.note(func() { t.vanished = append(t.vanished, vanishing{files, began}) })
	}
}

// someTree is new, or was just deleted, or has files of one that was.
func (t *tenant) someTree() (files tree) {
	old := heard(t, &t.rumours.trees)
	if old != nil && t.chance(2) {
		return old
	}
	var entries []fstree.Entry
	if old != nil && t.chance(2) {
		files, entries = slices.Clone(old), []fstree.Entry{{Name: "old", Kind: fstree.Directory, Hash: old.root()}}
	}
	file := t.sharedBlob()
	return append(files, file, cas.NewBlob(fstree.Encode(append(entries, fstree.Entry{Name: t.secret(), Hash: file.Hash()}))))
}

func (t *tenant) somePayloads() (payloads []cas.Blob) {
	if t.seed%10 == 0 && t.chance(15) { // more than the log takes of one write, so that its frontend packs some
		for range 20 {
			payloads = append(payloads, cas.NewBlob(append([]byte(t.secret()), padding[:len(padding)-1024]...)))
		}
	}
	for len(payloads) == 0 || t.chance(2) {
		payloads = append(payloads, t.somePayload())
	}
	return payloads
}

func (t *tenant) somePayload() cas.Blob {
	if !t.chance(5) {
		return t.sharedBlob()
	}
	if len(t.private) < 2 {
		t.private = append(t.private, t.newBlob())
	}
	return oneOf(t.random, t.private...)
}

func (t *tenant) sharedBlob() cas.Blob {
	if deleted := heard(t, &t.rumours.payloads); deleted.Size() > 0 && t.chance(2) {
		return deleted
	}
	return t.newBlob()
}

var padding = noise(0, rules.MinLooseFrame)

func (t *tenant) newBlob() cas.Blob {
	if t.chance(10) {
		return cas.NewBlob(append([]byte(t.secret()), padding...))
	}
	return cas.NewBlob([]byte(strings.Repeat(t.secret(), oneOf(t.random, 1, 1, 40))))
}

// forget deletes a secret that is still in the log.
func (t *tenant) forget() {
	t.fork(0)
	x := t.contexts[len(t.contexts)-1]
	t.append(x, nil, nil, t.newBlob())
	t.delete(x)
}

// revive stores again what was deleted, where a collector's late requests may be aimed.
func (t *tenant) revive() {
	t.fork(0)
	if payloads := t.rumours.payloads; len(payloads) > 0 {
		t.append(t.contexts[len(t.contexts)-1], nil, nil, payloads...)
	}
}

// surely sends a write to one frontend after another, until it has an answer.
func (s *erasureSimulation) surely(w Write) *deed {
	d := s.begin(w)
	for deadline := time.Now().Add(5 * time.Minute); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		n := s.seats[s.roll(fmt.Sprint(d.call))%uint64(len(s.seats))].Load()
		if n == nil || !n.awake() {
			continue
		}
		if d.result, d.err = n.Do(background, w); !errors.Is(d.err, ErrUnavailable) {
			d.returned = s.tick()
			return d
		}
		d.doubtful = d.doubtful || errors.Is(d.err, ErrOutcomeUnknown)
	}
	panic(fmt.Sprintf("seed %d: after five minutes, a %T fails with: %v", s.seed, w, d.err))
}
