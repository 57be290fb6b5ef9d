package format

import (
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// A Branch names a run of turns. See [Place].
type Branch struct {
	Context model.ContextID
	First   model.TurnID
}

// On returns the place's branch.
func (p *Place) On() Branch { return Branch{p.Context, p.Branch} }

// A Hold keeps the turns of a branch alive, at the depths before End.
//
// By is a branch that starts at End, and holds them while it lives. Or it has only a
// context, whose claim this is: its head has been that far, and it has not discarded
// them. A branch's own context needs a claim only to hold less than all of it.
type Hold struct {
	On, By Branch
	End    uint32
	// Discard is the id of the first deletion that lowered a claim, or 0.
	Discard uint64
}

// ClaimOf returns a context's claim on the turns up to a place.
func ClaimOf(id model.ContextID, at Place) Hold {
	return HoldOf(Branch{Context: id}, at)
}

// HoldOf returns the hold of a branch on the turns up to its parent.
func HoldOf(child Branch, parent Place) Hold {
	return Hold{On: parent.On(), By: child, End: parent.Depth + 1}
}

// IsClaim tells a context's hold from a branch's.
func (h *Hold) IsClaim() bool { return h.By.First == 0 }

// Key is that of its record.
func (h *Hold) Key() []byte {
	return newKey(KindHold, uint64(h.On.Context), uint64(h.On.First), uint64(h.By.Context), uint64(h.By.First))
}

// Code leaves out what is in the key.
func (h *Hold) Code(c *codec.Coder) {
	codec.Uint(c, &h.End)
	codec.Uint(c, &h.Discard)
}

// Decode reads a record's key and value.
func (h *Hold) Decode(record kv.Record) error {
	h.On = Branch{model.ContextID(keyNumber(record.Key, 0)), model.TurnID(keyNumber(record.Key, 1))}
	h.By = Branch{model.ContextID(keyNumber(record.Key, 2)), model.TurnID(keyNumber(record.Key, 3))}
	c := codec.Decoder(record.Value)
	h.Code(&c)
	return RecordError(record.Key, c.Finish())
}

// HoldsOn returns the range of a branch's holds.
func HoldsOn(b Branch) kv.Range {
	return kv.Prefix(newKey(KindHold, uint64(b.Context), uint64(b.First)))
}
