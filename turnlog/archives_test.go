package turnlog

import (
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/tuning"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
)

func livingIDs(v *View) (ids []TurnID) {
	for turn, err := range v.Turns(background) {
		ids = append(ids, must(turn, err).ID)
	}
	return ids
}

func TestImportedHoldsComeLastAndOnlyOnce(t *testing.T) {
	s := open(t, new(bucket.Memory))
	do := func(w Write) Result { return must(s.Do(background, w)) }
	do(PutBlob{})
	do(BeginImport{LastTurn: 3, LastContext: 2})
	payload := cas.Ref{Hash: cas.Sum(nil)}
	do(ImportTurns{Turns: []Turn{{ID: 1, Context: 1, Payload: payload}, {ID: 2, Parent: 1, Context: 1, Payload: payload}, {ID: 3, Parent: 2, Context: 1, Payload: payload}}})
	// The discard asks for too much: the head of context 1 is on turn 1.
	holds := ImportHolds{Page: 1, After: 2, Claims: []Claim{{Context: 2, Turn: 3}}, Discards: []Discard{{Context: 1, First: 1, Last: 3}}, Absent: []ContextID{2}}
	do(ImportContexts{Contexts: []Context{{ID: 1, Head: 1}}})
	if _, err := s.Do(background, holds); !errors.Is(err, ErrInvalid) {
		t.Fatalf("before the last context: got %v", err)
	}
	do(ImportContexts{Contexts: []Context{{ID: 2}}})
	do(holds)
	v := must(s.View(background))
	if claims, discards := collect(v.Claims(background)), collect(v.Discards(background)); !slices.Equal(claims, holds.Claims) ||
		!slices.Equal(discards, []Discard{{Context: 1, First: 2, Last: 3}}) || v.Counts().Deletions != 1 {
		t.Errorf("the store has the claims %v and the discards %v", claims, discards)
	}

	// Context 1 takes turn 2 up again, which a second run must not undo.
	do(Commit{Steps: []Step{{Context: 1, Head: new(TurnID(2))}, {Context: 1, Head: new(TurnID(1))}}})
	if !do(holds).Repeated {
		t.Error("the holds were stored twice")
	}
	do(Commit{Steps: []Step{{Context: 2, Delete: true}}})
	if got := livingIDs(must(s.View(background))); !slices.Equal(got, []TurnID{1, 2}) {
		t.Errorf("the turns %v live", got)
	}
}

func TestCheckHoldsFindsThoseThatAnUpgradeDidNotWrite(t *testing.T) {
	b := new(bucket.Memory)
	makeFormat1(b)
	s := open(t, b)
	base := say(s, create(s), "base").Turn
	must(s.Do(background, CreateContext{Base: base}))
	say(s, must(s.Do(background, CreateContext{Base: base})).Head.Context, "forked")
	check(t, s.Close(background))
	missing := func() []MissingHold {
		reader := must(OpenReader(background, b, 1<<20))
		defer reader.Close()
		return must(reader.View().CheckHolds(background))
	}
	if got := missing(); got != nil {
		t.Errorf("format 1 lacks %v", got)
	}
	old := must(storage.ReadManifest(background, b))
	next := *old
	next.Format, next.Held = 2, true
	check(t, storage.SwapManifest(background, b, old, &next))
	if got := missing(); !slices.Equal(got, []MissingHold{{Context: 2}, {Context: 3, Branch: 2}}) {
		t.Errorf("it lacks %v", got)
	}
}

func TestASteadyViewKeepsItsTurnsUntilAnErasure(t *testing.T) {
	b := new(bucket.Memory)
	s := open(t, b, withTuning(tuning.Values{TrimDelay: time.Millisecond, Grace: time.Millisecond}))
	say(s, create(s), "deleted meanwhile")
	other := create(s)
	checkpointNow(t, s)
	reader := must(OpenReader(background, b, 0))
	defer reader.Close()
	steady := must(reader.View().Steady(background))
	opened, first := steady.Position(), keysUnder(b, "tables/")[0]

	must(s.Do(background, Commit{Steps: []Step{{Context: 1, Delete: true}}}))
	for slices.Contains(keysUnder(b, "tables/"), first) { // until it is merged and trimmed
		say(s, other, "later")
		checkpointNow(t, s)
	}
	if got := livingIDs(steady); got[0] != 1 || steady.Position() == opened {
		t.Errorf("at position %d, from %d, the turns %v live", steady.Position(), opened, got)
	}
	must(s.Purge(background))
	if _, err := steady.Turn(background, 1); !errors.Is(err, ErrOvertaken) {
		t.Errorf("after an erasure: got %v", err)
	}
}
