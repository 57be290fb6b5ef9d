package turnlog

import (
	"cmp"
	"errors"
	"math"
	"reflect"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/fstree"
)

// A chronicle is what tenants did and readers saw. Its times are a journal's ticks.
type chronicle struct {
	deeds     []*deed
	sightings []sighting
	vanished  []vanishing
	wereSent  sync.Map // the hashes that have been put

	// fates are by turn id - 1, and follow from a replay.
	fates []fate
}

// A deed is a write, with all its retries.
type deed struct {
	write          Write
	call, returned int64
	// doubtful says that a copy of it may have landed at any later time.
	doubtful bool
	result   Result
	err      error
	// version is that of a commit, or of the one that it follows.
	version uint64
}

// A fate is what became of a turn. What never happened is infinitely late.
type fate struct {
	first, last    cas.Hash
	files          []cas.Hash
	died, redacted *deed
}

var never = &deed{call: math.MaxInt64, returned: math.MaxInt64}

// A sighting is what a reader found of a turn, between two ticks.
type sighting struct {
	by       string
	from, to int64
	turn     TurnID
	payload  cas.Hash
	lacking  string // "turn", "payload", "file" or nothing
}

// A vanishing is the refusal of a snapshot whose files were all put after a tick.
type vanishing struct {
	files tree
	since int64
}

func (s *erasureSimulation) begin(w Write) *deed {
	d := &deed{write: w, call: s.tick()}
	s.note(func() { s.deeds = append(s.deeds, d) })
	return d
}

func (s *erasureSimulation) put(file cas.Blob) {
	s.surely(PutBlob{Blob: file})
	s.wereSent.Store(file.Hash(), true)
}

func (s *erasureSimulation) wasPut(files tree) bool {
	_, sent := s.wereSent.Load(files.root())
	return sent
}

// peek reads a turn through a frontend.
func (s *erasureSimulation) peek(c *client) {
	start, id := time.Now(), heard(&tenant{erasureSimulation: s, dice: dice{c.random}}, &s.rumours.turns)
	look := sighting{by: c.node.name, from: s.tick()}
	v, err := c.node.View(background)
	if err == nil && id != 0 {
		var turn Turn
		if turn, err = v.Turn(background, id); errors.Is(err, ErrNoTurn) {
			s.sight(look, Turn{ID: id}, "turn")
			return
		} else if err == nil {
			time.Sleep(oneOf(c.random, 0, upTo(c.random, 2*time.Second)))
			err = s.readPayloads(v, look, []Turn{turn})
		}
	}
	s.judge(c.node, start, err)
}

// export reads every turn, payload and file from the bucket, and takes its time.
func (s *erasureSimulation) export(c *client) {
	look := sighting{by: c.name, from: s.tick()}
	reader, err := c.openReader()
	if err == nil {
		defer reader.Close()
		err = s.readEverything(reader.View(), look, func() { time.Sleep(oneOf(c.random, 0, upTo(c.random, 3*time.Second))) })
	}
	if err != nil {
		s.t.Errorf("an export failed: %v", err)
	}
}

func (s *erasureSimulation) readEverything(v *View, look sighting, dawdle func()) error {
	var turns []Turn
	last := v.Counts().LastTurn
	for turn, err := range v.Turns(background) {
		if err != nil {
			return err
		}
		turns = append(turns, turn)
	}
	for id := TurnID(1); id <= last; id++ {
		if !slices.ContainsFunc(turns, func(turn Turn) bool { return turn.ID == id }) {
			s.sight(look, Turn{ID: id}, "turn")
		}
	}
	dawdle()
	if err := s.readPayloads(v, look, turns); err != nil {
		return err
	}
	for root, err := range v.Roots(background) {
		if err == nil {
			err = readTree(v, fstree.Entry{Kind: fstree.Directory, Hash: root.Root})
		}
		if errors.Is(err, ErrNoBlob) {
			s.sight(look, Turn{ID: root.Turn}, "file")
		} else if err != nil {
			return err
		}
	}
	return nil
}

func readTree(v *View, entry fstree.Entry) error {
	if entry.Kind != fstree.Directory {
		return errorOf(v.Blob(background, entry.Hash))
	}
	entries, err := fstree.List(background, v, entry.Hash)
	for _, entry := range entries {
		err = cmp.Or(err, readTree(v, entry))
	}
	return err
}

func (s *erasureSimulation) readPayloads(v *View, look sighting, turns []Turn) error {
	for _, err := range v.Payloads(background, turns) {
		if s.sight(look, turns[0], ""); errors.Is(err, ErrNoBlob) {
			s.sight(look, turns[0], "payload")
		} else if err != nil {
			return err
		}
		turns = turns[1:]
	}
	return nil
}

func (s *erasureSimulation) sight(look sighting, turn Turn, lacking string) {
	look.to, look.turn, look.payload, look.lacking = s.tick(), turn.ID, turn.Payload.Hash, lacking
	s.note(func() { s.sightings = append(s.sightings, look) })
}

// replay gives an oracle the stored writes, in the store's order, and expects the store's answers.
func (c *chronicle) replay(t *testing.T) *oracle {
	model := newOracle()
	c.fates = nil
	slices.SortFunc(c.deeds, func(a, b *deed) int { return cmp.Or(cmp.Compare(a.version, b.version), cmp.Compare(a.call, b.call)) })
	for _, d := range c.deeds {
		if d.err != nil {
			continue
		}
		if want, err := model.apply(d.write); err != nil || !reflect.DeepEqual(d.result.Steps, want.Steps) || !slices.Equal(d.result.Turns, want.Turns) {
			t.Fatalf("a %T gave %+v, want %+v, %v", d.write, d.result, want, err)
		}
		c.noteFates(model, d)
	}
	for id, root := range model.roots {
		c.fates[id-1].files = filesOf(model.blobs, root)
	}
	return model
}

func (c *chronicle) noteFates(model *oracle, d *deed) {
	for i, turn := range model.turns {
		if i == len(c.fates) {
			c.fates = append(c.fates, fate{first: turn.Payload.Hash, died: never, redacted: never})
		}
		f := &c.fates[i]
		if f.last = turn.Payload.Hash; f.redacted == never && turn.Redacted {
			f.redacted = d
		}
		if f.died == never && !model.hasTurn(turn.ID) {
			f.died = d
		}
	}
}

// putInDoubt returns the secrets of blobs that may have been put again after their deletion, and so stay.
func (c *chronicle) putInDoubt() secrets {
	found := secrets{}
	for _, d := range c.deeds {
		if w, ok := d.write.(PutBlob); ok && d.doubtful {
			found.search("a put", w.Blob.Bytes())
		}
	}
	return found
}

// verifyFates checks every sighting and refusal against the last replay.
func (c *chronicle) verifyFates(t *testing.T) {
	for _, s := range c.sightings {
		if f := c.fates[s.turn-1]; !f.allows(s) {
			t.Errorf("%+v\nbut it died between ticks %d and %d, and was redacted between %d and %d", s, f.died.call, f.died.returned, f.redacted.call, f.redacted.returned)
		}
	}
	for _, d := range c.deeds {
		w, _ := d.write.(Commit)
		deadHead := w.Steps != nil && errors.Is(d.err, ErrNoTurn) && c.fates[*w.Steps[1].Head-1].died.call < d.returned
		if d.err != nil && !deadHead && !errors.Is(d.err, ErrNoBlob) {
			t.Errorf("a %T was refused: %v", d.write, d.err)
		}
	}
	for _, v := range c.vanished {
		deletedSince := func(file cas.Blob) bool {
			return slices.ContainsFunc(c.fates, func(f fate) bool { return f.letsGoAfter(file.Hash(), v.since) })
		}
		if !slices.ContainsFunc(v.files, deletedSince) {
			t.Errorf("snapshot %s lost a file that was put after tick %d, though none was deleted later", v.files.root(), v.since)
		}
	}
}

func (f *fate) allows(s sighting) bool {
	switch {
	case s.lacking != "":
		return f.died.call < s.to || s.lacking == "payload" && s.payload == f.first && f.redacted.call < s.to
	case f.died.returned < s.from:
		return false
	case s.payload == f.first:
		return f.redacted.returned > s.from
	}
	return s.payload == f.last && f.redacted.call < s.to
}

func (f *fate) letsGoAfter(hash cas.Hash, tick int64) bool {
	later := func(d *deed) bool { return d != never && d.returned > tick }
	return later(f.redacted) && hash == f.first || later(f.died) && (hash == f.last || slices.Contains(f.files, hash))
}
