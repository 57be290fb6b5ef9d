package repair

import (
	"slices"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
)

// Losses are the acknowledged writes that a repair cannot bring back.
type Losses struct {
	Turns    Loss `json:"turns"`
	Contexts Loss `json:"contexts"`
	Bundles  int  `json:"bundles"`
	// Blobs are those whose only copy is damaged. The blobs of a lost segment are unknown.
	Blobs []cas.Hash `json:"blobs,omitempty"`
	// LastSegments counts the lost segments at the end of the log. Nothing tells what they held.
	LastSegments uint64 `json:"last_segments"`

	// What remains, but changed. They are as in [rules.Salvaged].
	Grafts    []rules.Graft     `json:"grafts,omitempty"`
	Blank     []model.ContextID `json:"blank_contexts,omitempty"`
	Snapshots []model.TurnID    `json:"snapshots_of_turns,omitempty"`
}

// A Loss is a number of turns or contexts. IDs are ranges, first to last. They may
// hold more ids than that, which an import left unused.
type Loss struct {
	Count uint64      `json:"count"`
	IDs   [][2]uint64 `json:"ids,omitempty"`
}

// lossOf compares what the log counted with what is left. The lost ids are those
// above after, through last, that were not kept.
func lossOf(counted, left, after, last uint64, kept []uint64) Loss {
	if counted <= left {
		return Loss{}
	}
	loss := Loss{Count: counted - left}
	for _, id := range append(slices.Sorted(slices.Values(kept)), last+1) {
		if id > after+1 {
			loss.IDs = append(loss.IDs, [2]uint64{after + 1, id - 1})
		}
		after = max(after, id)
	}
	return loss
}
