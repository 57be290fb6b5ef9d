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
	// Deletions are undone, and must be made again.
	Deletions Loss `json:"deletions"`
	// Blobs are those whose only copy is damaged.
	Blobs []cas.Hash `json:"blobs,omitempty"`
	// Segments are lost with any blob, snapshot or metadata that only they held.
	// Found are the blobs that could still be read in them, and are kept.
	Segments uint64     `json:"segments"`
	Found    []cas.Hash `json:"found_blobs,omitempty"`
	// LastSegments are those at the end of the log, of which nothing tells what
	// they held. SkippedIDs is how far the next turn's and context's ids jump for them.
	LastSegments uint64 `json:"last_segments"`
	SkippedIDs   uint64 `json:"skipped_ids"`
	// Tables says that some are left out, which may have been live.
	Tables bool `json:"tables"`
	// Import says that one was under way, and counts what it has lost as done.
	Import bool `json:"import"`

	// What remains, but changed. They are as in [rules.Salvaged].
	Grafts    []rules.Graft     `json:"grafts,omitempty"`
	Rebased   []model.ContextID `json:"rebased_contexts,omitempty"`
	Blank     []model.ContextID `json:"blank_contexts,omitempty"`
	Unnamed   []model.ContextID `json:"unnamed_contexts,omitempty"`
	Snapshots []model.TurnID    `json:"snapshots_of_turns,omitempty"`
}

func (l *Losses) add(s rules.Salvaged) {
	l.Grafts, l.Snapshots = append(l.Grafts, s.Grafts...), append(l.Snapshots, s.Snapshots...)
	l.Blank, l.Unnamed = append(l.Blank, s.Blank...), append(l.Unnamed, s.Unnamed...)
	l.Rebased = slices.Compact(slices.Sorted(slices.Values(append(l.Rebased, s.Rebased...))))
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
