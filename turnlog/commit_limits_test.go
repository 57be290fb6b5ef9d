package turnlog

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/attributes"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/ctxmeta"
)

func TestACommitAtItsLimitsGoesThroughAFollower(t *testing.T) {
	const turnsEach, payloadLen = MaxCommitTurns / MaxCommitSteps, MaxCommitBytes / MaxCommitTurns
	// The last step repeats the payloads of the first, which ride in the log.
	payload := func(step, turn int) []byte { return noise(uint64(step%(MaxCommitSteps-1)*turnsEach+turn), payloadLen) }
	w := Commit{Key: []byte("key"), Steps: make([]Step, MaxCommitSteps)}
	for i := range w.Steps {
		w.Steps[i].Name = fmt.Sprint(i)
		for j := range turnsEach {
			w.Steps[i].Turns = append(w.Steps[i].Turns, NewTurn{Payload: cas.NewBlob(payload(i, j))})
		}
	}
	inCluster(t, func(t *testing.T, c *deployment) {
		sequencer, follower := c.start(), c.start()
		result := must(follower.Do(background, w))
		if loose, packs := len(keysUnder(c.bucket, "blobs/")), len(keysUnder(c.bucket, "packs/")); loose != 0 || packs == 0 || packs > 20 {
			t.Errorf("the payloads went to %d loose objects and %d packs", loose, packs)
		}
		expectStored := func(v *View) {
			if counts := v.Counts(); counts.Turns != MaxCommitTurns || counts.Contexts != MaxCommitSteps {
				t.Fatalf("the store has %+v", counts)
			}
			for i := 0; i < MaxCommitSteps; i += 111 {
				id := must(v.Resolve(background, w.Steps[i].Name))
				got := must(readLast(v, id, turnsEach+1))
				if len(got) != turnsEach || got[turnsEach-1] != string(payload(i, turnsEach-1)) || result.Steps[i].Head != must(v.Head(background, id)) {
					t.Fatalf("step %d gave %+v, and stored %d turns", i, result.Steps[i].Head, len(got))
				}
			}
		}
		expectStored(must(sequencer.View(background)))
		sequencer.crash()
		expectStored(must(follower.View(background)))
		checkpointNow(t, follower.Store)
		expectStored(must(c.start().View(background)))
	}, withoutCache)
}

func attributesOf(size int) []byte {
	return fmt.Appendf(nil, `{"%d":"%s"}`, size, strings.Repeat("x", size))
}

func TestAFaultyStepIsNamedAndItsCommitStoresNothing(t *testing.T) {
	inCluster(t, func(t *testing.T, c *deployment) {
		c.start()
		s := c.start().Store
		commit(s, Step{Name: "taken"}, Step{Name: "full", Set: Change{Attributes: attributesOf(attributes.MaxSize - 20)}})
		before, long := must(s.View(background)).Counts(), strings.Repeat("x", 1025)
		for cause, refused := range map[string]struct {
			step Step
			kind error
		}{
			"its name, not both":       {Step{Context: 1, Name: "taken"}, ErrInvalid},
			"cannot have version 1":    {Step{IfVersion: new(uint64(1))}, ErrInvalid},
			"name has 1025 bytes":      {Step{Name: long}, ErrInvalid},
			"name has 2050 bytes":      {Step{Set: Change{Name: new(long + long)}}, ErrInvalid},
			"name is not UTF-8":        {Step{Name: "\xff"}, ErrInvalid},
			"title has 4097 bytes":     {Step{Set: Change{Title: new(strings.Repeat("x", ctxmeta.MaxTitleLen+1))}}, ErrInvalid},
			"title is not UTF-8":       {Step{Set: Change{Title: new("\xff")}}, ErrInvalid},
			"257 labels":               {Step{Set: Change{Labels: new(numbers(0, ctxmeta.MaxLabels+1))}}, ErrTooLarge},
			"labels has 32800 bytes":   {Step{Set: Change{Labels: new(slices.Repeat([]string{long}, 32))}}, ErrTooLarge},
			"label is not UTF-8":       {Step{Set: Change{Labels: &[]string{"\xff"}}}, ErrInvalid},
			"must be a JSON object":    {Step{Set: Change{Attributes: []byte("[]")}}, ErrInvalid},
			"text ends before":         {Step{Set: Change{Attributes: []byte("{")}}, ErrInvalid},
			"have 65548 bytes":         {Step{Set: Change{Attributes: attributesOf(attributes.MaxSize)}}, ErrTooLarge},
			"have 65556 bytes":         {Step{Name: "full", Set: Change{Attributes: attributesOf(20)}}, ErrTooLarge},
			"turns[1]: invalid: the t": {Step{Turns: []NewTurn{{}, {Type: long}}}, ErrInvalid},
			"time 1969-":               {Step{Turns: []NewTurn{{Time: time.Unix(-1, 0).UTC()}}}, ErrInvalid},
			"time 10000-":              {Step{Turns: []NewTurn{{Time: time.Date(10000, 1, 1, 0, 0, 0, 0, time.UTC)}}}, ErrInvalid},
			"snapshot root":            {Step{Turns: []NewTurn{{Root: &cas.Hash{1}}}}, ErrNoBlob},
			"no such context: 99":      {Step{Context: 99}, ErrNoContext},
			"no such turn: 98":         {Step{Context: 1, Head: new(TurnID(98))}, ErrNoTurn},
			"no such turn: 99":         {Step{Name: "fork", Head: new(TurnID(99))}, ErrNoTurn},
			`1 is called "taken"`:      {Step{Set: Change{Name: new("taken")}}, ErrNameTaken},
			`3 is called "first"`:      {Step{Context: 1, Set: Change{Name: new("first")}}, ErrNameTaken},
			"has version 1, not 7":     {Step{Context: 1, IfVersion: new(uint64(7))}, ErrVersion},
			`"@taken" exists already`:  {Step{Name: "taken", IfVersion: new(uint64(0))}, ErrVersion},
			`"@free" does not exist`:   {Step{Name: "free", IfVersion: new(uint64(1))}, ErrVersion},
		} {
			_, err := s.Do(background, Commit{Key: []byte("key"), Steps: []Step{{Name: "first", Turns: texts(large(1))}, refused.step, {}}})
			if step, ok := errors.AsType[*StepError](err); !ok || step.Step != 1 || !errors.Is(err, refused.kind) || !strings.HasPrefix(err.Error(), "steps[1]: ") || !strings.Contains(err.Error(), cause) {
				t.Errorf("got %v, want %v in step 1 that names %q", err, refused.kind, cause)
			}
		}
		if counts, blobs := must(s.View(background)).Counts(), keysUnder(c.bucket, "blobs/"); counts != before || len(blobs) > 0 {
			t.Errorf("the store has %+v, and the blobs %q", counts, blobs)
		}
	})
}

func TestACommitOverALimitStoresNothing(t *testing.T) {
	s := open(t, new(bucket.Memory))
	id := commit(s, Step{Set: Change{Attributes: attributesOf(60_000)}})[0].Head.Context
	before, long := must(s.View(background)).Counts(), strings.Repeat("x", 1025)
	steps := func(count int, s Step) []Step { return slices.Repeat([]Step{s}, count) }
	mebibyte := []NewTurn{{Payload: cas.NewBlob(bytes.Repeat([]byte{0}, 1<<20))}}
	for cause, refused := range map[string]struct {
		write Write
		kind  error
	}{
		"needs a step":         {Commit{}, ErrInvalid},
		"1001 steps":           {Commit{Steps: make([]Step, MaxCommitSteps+1)}, ErrTooLarge},
		"10002 turns":          {Commit{Steps: steps(2, Step{Turns: make([]NewTurn, MaxCommitTurns/2+1)})}, ErrTooLarge},
		"commit has 68157440":  {Commit{Steps: steps(65, Step{Turns: mebibyte})}, ErrTooLarge},
		"bytes of types":       {Commit{Steps: steps(600, Step{Set: Change{Attributes: attributesOf(60_000)}})}, ErrTooLarge},
		"commit rewrites over": {Commit{Steps: steps(600, Step{Context: id, Set: Change{Unlisted: new(true)}})}, ErrTooLarge},
		"idempotency key":      {Commit{Steps: make([]Step, 1), Key: []byte(long)}, ErrTooLarge},
		"client tag":           {Commit{Steps: make([]Step, 1), Tag: long}, ErrTooLarge},
		"name has 1025 bytes":  {Append{Name: long, Turns: texts("")}, ErrInvalid},
		"its name, not both":   {Append{Context: id, Name: "name", Turns: texts("")}, ErrInvalid},
		"turns of a commit":    {Append{Context: id, Turns: []NewTurn{{Time: time.Now()}}}, ErrInvalid},
		"no such parent":       {Append{Name: "name", Parent: 9, Turns: texts("")}, ErrNoParent},
	} {
		if _, err := s.Do(background, refused.write); !errors.Is(err, refused.kind) || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %v that names %q", err, refused.kind, cause)
		}
	}
	if counts := must(s.View(background)).Counts(); counts != before {
		t.Errorf("the store has %+v", counts)
	}
}
