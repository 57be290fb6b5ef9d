package archive

import (
	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog"
)

// Holds say how the turns that a context keeps alive differ from the usual: those
// that it wrote, its head, its base, and their ancestors.
type Holds struct {
	// Claims are further turns that its head has been on, by ascending id.
	Claims []turnlog.TurnID `json:"held_turn_ids,omitempty"`
	// Discards are turns of its own that live only for other contexts, by ascending id.
	Discards []Run `json:"discarded_turns,omitempty"`
	// BaseDiscarded says that it has let go of its base, which may be gone.
	BaseDiscarded bool `json:"base_discarded,omitempty"`
}

// A Run is a turn, and its ancestors back to First.
type Run struct {
	First turnlog.TurnID `json:"first"`
	Last  turnlog.TurnID `json:"last"`
}

// Held returns the turns that it holds and may not have written, but for its head.
func (c Context) Held() []turnlog.TurnID {
	if c.Base == 0 || c.BaseDiscarded || c.Base == c.Head {
		return c.Claims
	}
	return append([]turnlog.TurnID{c.Base}, c.Claims...)
}

// A withdrawal is one line of an archive's withdrawn blobs.
type withdrawal struct {
	Blob cas.Hash `json:"content_hash"`
}
