package turnlog

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/fstree"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
)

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
		data = append(noise(c.random.Uint64(), rules.MinLooseFrame), c.secret()...)
	case n == 21:
	case n < 28:
		data = c.someDirectory()
	case n < 40:
		data = c.describingPayload()
	case n < 55: // {30: {10: {1: parent}}}
		data = []byte{0x81, 30, 0x81, 10, 0x81, 1, byte(c.someContext() % 128)}
	default:
		data = []byte(strings.Repeat(c.secret(), c.random.IntN(100)))
	}
	c.blobsMade = append(c.blobsMade, cas.NewBlob(data))
	return c.blobsMade[len(c.blobsMade)-1]
}

// someDirectory shares its files with other snapshots, and with turns.
func (c *comparison) someDirectory() []byte {
	var entries []fstree.Entry
	for len(entries) == 0 || c.chance(2) {
		entry := fstree.Entry{Name: c.secret(), Hash: c.someHash()}
		if len(c.directories) > 0 && c.chance(3) {
			entry.Kind, entry.Hash = fstree.Directory, oneOf(c.random, c.directories...)
		}
		entries = append(entries, entry)
	}
	data := fstree.Encode(entries)
	c.directories = append(c.directories, cas.Sum(data))
	return data
}

func (c *comparison) someRoot() cas.Hash {
	if len(c.directories) > 0 && !c.chance(4) {
		return oneOf(c.random, c.directories...)
	}
	return c.someHash()
}

func (c *comparison) someHash() cas.Hash {
	if len(c.blobsMade) == 0 {
		return cas.Hash{1}
	}
	return c.blobsMade[c.random.IntN(len(c.blobsMade))].Hash()
}

func (c *comparison) randomWrite() Write {
	switch n := c.random.IntN(40); {
	case n < 1:
		return CreateContext{Tag: c.word()}
	case n < 4:
		return CreateContext{Base: c.someTurn(), Tag: c.secret()}
	case n < 7:
		return PutBlob{Blob: c.someBlob()}
	case n < 9:
		return AttachRoot{Turn: c.someTurn(), Root: c.someRoot()}
	case n < 10:
		return PutBundle{ID: "bundle", Body: noise(c.random.Uint64(), 200), After: len(c.bundles) - c.random.IntN(2)}
	case n < 22 || c.inFormat1:
		return c.randomAppend()
	case n < 25 && len(c.retries) > 0:
		return c.retries[max(len(c.retries)-1-int(c.random.ExpFloat64()*10), 0)]
	case n < 27 && !c.keepsAll:
		return c.retriable(c.randomRedact())
	case n < 30 && !c.keepsAll:
		return Commit{Steps: []Step{c.randomDeletion()}, By: "token"}
	}
	return c.randomCommit()
}

func (c *comparison) retriable(w Write) Write {
	c.retries = append(c.retries, w)
	return w
}

// randomRedact often takes a turn that is redacted already, or the payload of another.
func (c *comparison) randomRedact() Redact {
	w := Redact{Turn: c.someTurn(), Everywhere: c.chance(2), By: "token"}
	if redacted := slices.DeleteFunc(c.livingTurns(), func(turn Turn) bool { return !turn.Redacted }); len(redacted) > 0 && c.chance(3) {
		w.Turn = oneOf(c.random, redacted...).ID
	}
	if !c.chance(3) {
		w.Replacement = new(c.randomTurn())
	}
	return w
}

// randomDeletion deletes a context, or steps back along its chain.
func (c *comparison) randomDeletion() Step {
	id := c.someContext()
	if !c.hasContext(id) {
		return Step{Name: c.name(), Delete: true}
	}
	if chain := c.chain(c.contexts[id-1].Head); len(chain) > 0 && c.chance(2) {
		return Step{Context: id, Head: new(oneOf(c.random, chain...).Parent), Discard: true}
	}
	return Step{Context: id, Delete: true}
}

func (c *comparison) randomTurn() NewTurn {
	return NewTurn{Type: oneOf(c.random, "type0", "type1", c.secret()), TypeVersion: c.random.Uint32(), Encoding: 1, Payload: c.someBlob()}
}

func (c *comparison) randomTurns() (turns []NewTurn) {
	for len(turns) == 0 || c.chance(3) {
		turn := c.randomTurn()
		if c.chance(15) {
			turn.Root = new(c.someRoot())
		}
		turns = append(turns, turn)
	}
	return turns
}

func (c *comparison) randomAppend() Write {
	w := Append{Context: c.someContext(), Turns: c.randomTurns()}
	if c.chance(4) && !c.inFormat1 {
		w.Context, w.Name, w.Tag = 0, c.name(), c.word()
	}
	if c.chance(4) {
		w.Parent = c.someTurn()
	}
	if c.chance(6) {
		w.CheckHead, w.ExpectedHead = true, c.someTurn()
	}
	if c.chance(3) {
		w.Key = oneOf(c.random, []byte{byte(c.random.IntN(4))}, []byte(c.secret()))
		return c.retriable(w)
	}
	return w
}

func (c *comparison) randomCommit() Write {
	w := Commit{Tag: c.word()}
	for len(w.Steps) == 0 || c.chance(2) {
		w.Steps = append(w.Steps, c.randomStep())
	}
	if c.chance(3) {
		w.Key = oneOf(c.random, []byte{byte(c.random.IntN(32))}, []byte(c.secret()))
		return c.retriable(w)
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
	if c.keepsAll {
		return s
	}
	if c.chance(10) {
		s.Set.TTL = new(oneOf(c.random, 0, year)) // which no test outlasts
	}
	s.Discard, s.Delete = s.Head != nil && c.chance(2), (s.Context != 0 || s.Name != "") && c.chance(12)
	return s
}

// bubbleStart is after every time that a random turn brings, and before any that a store gives.
var bubbleStart = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC)
