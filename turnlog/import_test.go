package turnlog

import (
	"errors"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
)

func TestAnImportShowsNoContextUntilItEndsAndRepeatsSafely(t *testing.T) {
	s := open(t, new(bucket.Memory), withoutCache)
	say(s, create(s), "native")
	begin := BeginImport{Source: cas.Hash{1}, LastTurn: 3, LastContext: 2}
	if got := must(s.Do(background, begin)).Import; got != (ImportState{TurnShift: 1, ContextShift: 1}) {
		t.Fatalf("the import begins as %+v", got)
	}
	turn := func(id, parent TurnID, context ContextID, payload string) Turn {
		blob := cas.NewBlob([]byte(payload))
		must(s.Do(background, PutBlob{Blob: blob}))
		return Turn{ID: id, Parent: parent, Context: context, Payload: cas.Ref{Hash: blob.Hash()}, Time: time.Unix(1e9, 0)}
	}
	turns := []Turn{turn(2, 0, 2, "a"), turn(3, 2, 2, "b"), turn(4, 2, 3, "c")}
	must(s.Do(background, ImportTurns{Source: begin.Source, Turns: turns[:2]}))
	checkpointNow(t, s)
	if _, err := s.Do(background, appendText(2, "early")); !errors.Is(err, ErrNoContext) || len(collect(must(s.View(background)).Recent(background))) != 1 {
		t.Fatalf("an unfinished context is visible: %v", err)
	}

	contexts := []Context{{ID: 2, Head: 2, Active: time.Unix(1e9, 0)}, {ID: 3, Head: 4, Active: time.Unix(1e9+1, 0)}}
	for range 2 {
		must(s.Do(background, begin))
		must(s.Do(background, ImportTurns{Source: begin.Source, Turns: turns}))
		must(s.Do(background, ImportContexts{Source: begin.Source, Contexts: contexts}))
	}
	if head := say(s, 2, "new"); head.Turn != 5 {
		t.Errorf("the next turn is %d", head.Turn)
	}
	expectHistory(t, s, 2, "a new") // turn 3 is on no chain, and must not be overwritten
	expectHistory(t, s, 3, "a c")
	v := must(s.View(background))
	if counts, third := v.Counts(), must(v.Turn(background, 3)); counts.Turns != 5 || counts.Contexts != 3 || third.Payload.Hash != turns[1].Payload.Hash {
		t.Errorf("counts %+v, turn 3 %+v", counts, third)
	}
}

func TestAnImportWithALooseEndIsRefused(t *testing.T) {
	s := open(t, new(bucket.Memory))
	payload := cas.Ref{Hash: cas.Sum(nil)}
	must(s.Do(background, PutBlob{}))
	must(s.Do(background, BeginImport{LastTurn: 5, LastContext: 1}))
	for want, write := range map[error]Write{
		ErrNoParent: ImportTurns{Turns: []Turn{{ID: 1, Context: 1, Payload: payload}, {ID: 3, Parent: 2, Context: 1, Payload: payload}}},
		ErrNoBlob:   ImportTurns{Turns: []Turn{{ID: 1, Context: 1}}},
		ErrInvalid:  ImportTurns{Turns: []Turn{{ID: 6, Context: 1, Payload: payload}}},
		ErrNoTurn:   ImportContexts{Contexts: []Context{{ID: 1, Head: 1}}},
	} {
		if _, err := s.Do(background, write); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	if counts := must(s.View(background)).Counts(); counts.Turns != 0 || counts.Contexts != 0 {
		t.Errorf("the store has %+v", counts)
	}
}

func TestAnImportKeepsAVersionUnlessItsNameHasHadOthers(t *testing.T) {
	s := open(t, new(bucket.Memory))
	must(s.Do(background, BeginImport{LastContext: 2}))
	taken := commit(s, Step{Name: "used"})[0].Version
	w := ImportContexts{Contexts: []Context{{ID: 1, Name: "used", Version: taken}, {ID: 2, Name: "fresh", Version: 40}}}
	if _, err := s.Do(background, w); !errors.Is(err, ErrNameTaken) {
		t.Fatalf("the import gave %v", err)
	}
	freed := commit(s, renaming("used", ""))[0].Version
	must(s.Do(background, w))
	if used, fresh, next := named(s, "used"), named(s, "fresh"), commit(s, Step{})[0]; used.Version <= freed || fresh.Version != 40 || next.Version <= 40 {
		t.Errorf("after version %d came %d and %d, and then %d", freed, used.Version, fresh.Version, next.Version)
	}
}
