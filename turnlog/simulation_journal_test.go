package turnlog

import (
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/anishathalye/porcupine"

	"github.com/cxstore/cxstore/cas"
)

// A journal is what a simulation's clients saw, and what the bucket held at the end.
type journal struct {
	clock atomic.Int64 // orders calls and returns, which simulated time may not

	lock         sync.Mutex
	highest      Counts // the last ids acknowledged
	writes       []*attempt
	operations   []porcupine.Operation // reads
	pages        []page
	events       []Turn
	lastSnapshot snapshot

	turns    []labelledTurn // by id - 1
	contexts []Context      // by id - 1
}

// An attempt is one submission of a write.
type attempt struct {
	write          Write
	session        *Session
	start          time.Time
	call, returned int64
	done           chan struct{}
	result         Result
	err            error
}

type labelledTurn struct {
	Placed
	Context ContextID
	Label   string // its payload
}

// A page is the answer to a read of count turns, from a depth, on the way to tip.
type page struct {
	tip         TurnID
	from, count int
	turns       []labelledTurn
}

func (j *journal) tick() int64 { return j.clock.Add(1) }

func (j *journal) note(change func()) {
	j.lock.Lock()
	defer j.lock.Unlock()
	change()
}

func (j *journal) acknowledged() (ids Counts) {
	j.note(func() { ids = j.highest })
	return ids
}

func (j *journal) submit(session *Session, w Write) *attempt {
	a := &attempt{write: w, session: session, start: time.Now(), call: j.tick(), done: make(chan struct{})}
	j.note(func() { j.writes = append(j.writes, a) })
	pending := session.Submit(w)
	go func() {
		defer close(a.done)
		a.result, a.err = pending.Result()
		a.returned = j.tick()
		j.note(func() {
			// A commit counts as one append of all its turns, in the comparison with what is stored.
			for _, step := range a.result.Steps {
				a.result.Head, a.result.Turns = step.Head, append(a.result.Turns, step.Turns...)
				j.highest.LastContext = max(j.highest.LastContext, step.Head.Context)
			}
			j.highest.LastTurn = max(j.highest.LastTurn, a.result.Head.Turn)
			j.highest.LastContext = max(j.highest.LastContext, a.result.Head.Context)
		})
	}()
	return a
}

func (a *attempt) await() { <-a.done }

// awaitWrites waits for the outcomes of all writes so far.
func (j *journal) awaitWrites() {
	var writes []*attempt
	j.note(func() { writes = j.writes })
	for _, a := range writes {
		a.await()
	}
}

func (a *attempt) key() []byte { return keyOf(a.write) }

func keyOf(write Write) []byte {
	if w, ok := write.(Commit); ok {
		return w.Key
	}
	w, _ := write.(Append)
	return w.Key
}

func turnsOf(write Write) (turns []NewTurn) {
	switch w := write.(type) {
	case Append:
		return w.Turns
	case Commit:
		for _, s := range w.Steps {
			turns = append(turns, s.Turns...)
		}
	}
	return turns
}

// observe records a read, which gave a Head, Counts or a snapshot.
func (j *journal) observe(call int64, output any) {
	j.note(func() {
		j.operations = append(j.operations, porcupine.Operation{Call: call, Output: output, Return: j.tick()})
	})
}

func (j *journal) keepPage(p page) { j.note(func() { j.pages = append(j.pages, p) }) }

func (j *journal) keepEvent(turn Turn) { j.note(func() { j.events = append(j.events, turn) }) }

func placement(turn Turn) Placed {
	return Placed{ID: turn.ID, Parent: turn.Parent, Depth: turn.Depth, Hash: turn.Payload.Hash}
}

func withPayloads(v *View, turns []Turn) (labelled []labelledTurn, err error) {
	for payload, err := range v.Payloads(background, turns) {
		if err != nil {
			return nil, err
		}
		turn := turns[len(labelled)]
		labelled = append(labelled, labelledTurn{placement(turn), turn.Context, string(payload)})
	}
	return labelled, nil
}

// readOutcome reads the whole store, once nothing can change it any more.
func (j *journal) readOutcome(v *View) (err error) {
	var turns []Turn
	for turn, err := range v.Turns(background) {
		if err != nil {
			return err
		}
		if turns = append(turns, turn); int(turn.ID) != len(turns) {
			return fmt.Errorf("turn %d follows turn %d", turn.ID, len(turns)-1)
		}
	}
	j.observe(j.tick(), v.Counts())
	for x, err := range v.Contexts(background) {
		if err != nil {
			return err
		}
		j.contexts = slices.Insert(j.contexts, 0, x)
	}
	j.observe(j.tick(), snapshot{contexts: j.contexts})
	j.turns, err = withPayloads(v, turns)
	return err
}

func (j *journal) verify(t *testing.T) {
	if t.Failed() {
		return
	}
	writes := j.verifyWrites(t)
	for _, p := range j.pages {
		if want := j.expectedPage(p); !slices.Equal(p.turns, want) {
			t.Errorf("a read gave %+v, but the store holds %+v", p.turns, want)
		}
	}
	for _, turn := range j.events {
		if int(turn.ID) > len(j.turns) || j.turns[turn.ID-1].Placed != placement(turn) {
			t.Errorf("a watcher was told of a turn that the store lacks: %+v", turn)
		}
	}
	if t.Failed() {
		return
	}
	if result := porcupine.CheckOperationsTimeout(j.specification(), append(writes, j.operations...), time.Minute); result != porcupine.Ok {
		t.Errorf("the history is not linearizable: %s", result)
	}
}

func (j *journal) expectedPage(p page) (turns []labelledTurn) {
	for id := p.tip; id != 0 && int(id) <= len(j.turns); id = j.turns[id-1].Parent {
		if turn := j.turns[id-1]; int(turn.Depth) >= p.from && int(turn.Depth) < p.from+p.count {
			turns = slices.Insert(turns, 0, turn)
		}
	}
	return turns
}

// verifyWrites checks that each write is stored once if it was acknowledged, not
// at all if it was refused, and in its session's order. It returns their history.
func (j *journal) verifyWrites(t *testing.T) (history []porcupine.Operation) {
	// An attempt with an unknown outcome is credited with its key only if none is known to be.
	credited := make(map[string]bool)
	for _, a := range j.writes {
		if a.err == nil && !a.result.Repeated {
			credited[string(a.key())] = a.key() != nil
		}
	}
	latest := make(map[*Session]TurnID)
	for _, a := range j.writes {
		stored, copies := j.find(a.write)
		stored.Repeated, stored.Steps = a.result.Repeated, a.result.Steps
		switch {
		case copies > 1:
			t.Errorf("%s is stored %d times", describeWrite(a.write), copies)
		case copies == 1 && len(stored.Turns) != len(turnsOf(a.write)):
			t.Errorf("%s is stored in part: %+v", describeWrite(a.write), stored.Turns)
		case a.err == nil && (copies == 0 || stored.Head != a.result.Head || !slices.Equal(stored.Turns, a.result.Turns)):
			t.Errorf("%s was acknowledged as %+v, but is stored as %+v", describeWrite(a.write), a.result.Head, stored.Head)
		case a.err == nil:
			history = append(history, porcupine.Operation{Input: a.write, Call: a.call, Output: stored, Return: a.returned})
		case copies == 1 && errors.Is(a.err, ErrOutcomeUnknown) && !credited[string(a.key())]:
			credited[string(a.key())] = a.key() != nil
			history = append(history, porcupine.Operation{Input: a.write, Call: a.call, Output: stored, Return: math.MaxInt64})
		case copies == 1 && a.key() == nil:
			t.Errorf("%s is stored, though it failed with: %v", describeWrite(a.write), a.err)
		case errors.Is(a.err, ErrConflict):
			history = append(history, porcupine.Operation{Input: a.write, Call: a.call, Output: a.err, Return: a.returned})
		}
		if stored.Turns != nil && a.key() == nil {
			if stored.Head.Turn < latest[a.session] {
				t.Errorf("%s is stored before an earlier write of its session", describeWrite(a.write))
			}
			latest[a.session] = stored.Head.Turn
		}
	}
	return history
}

// find returns what the store holds of a write, and how many times.
func (j *journal) find(write Write) (stored Result, copies int) {
	switch w := write.(type) {
	case CreateContext:
		for _, x := range j.contexts {
			if x.Tag == w.Tag {
				stored.Head, copies = Head{Context: x.ID, Turn: x.Base, Depth: j.depth(x.Base)}, copies+1
			}
		}
	default:
		var hashes []cas.Hash
		for _, turn := range turnsOf(w) {
			hashes = append(hashes, turn.Payload.Hash())
		}
		for _, turn := range j.turns {
			if slices.Contains(hashes, turn.Hash) {
				stored.Head, stored.Turns = Head{Context: turn.Context, Turn: turn.ID, Depth: turn.Depth}, append(stored.Turns, turn.Placed)
			}
		}
		copies = (len(stored.Turns) + len(hashes) - 1) / len(hashes)
	}
	return stored, copies
}

func (j *journal) depth(id TurnID) uint32 {
	if id == 0 || int(id) > len(j.turns) {
		return 0
	}
	return j.turns[id-1].Depth
}

func describeWrite(write Write) string {
	if turns := turnsOf(write); turns != nil {
		return fmt.Sprintf("the %T of %q", write, turns[0].Payload.Bytes())
	}
	return fmt.Sprintf("%T%+v", write, write)
}
