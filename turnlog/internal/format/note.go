package format

import (
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// A Note tells watchers about a turn, a context or a deletion that a segment wrote.
type Note struct {
	Kind model.EventKind
	ID   uint64
	// Turn and Depth are where a head was moved to. The segment's records may not
	// tell, since it can move again.
	Turn  model.TurnID
	Depth uint32
}

func (n *Note) code(c *codec.Coder) {
	codec.Uint(c, &n.Kind)
	codec.Uint(c, &n.ID)
	switch n.Kind {
	case model.ContextCreated, model.TurnAppended, model.MetadataSet, model.ContextChanged, model.Deleted:
	case model.HeadMoved:
		codec.Uint(c, &n.Turn)
		codec.Uint(c, &n.Depth)
	default:
		if c.Decoding() {
			c.Fail(codec.Newer("kind %d of event", n.Kind))
		}
	}
}
