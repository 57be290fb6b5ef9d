// Package tuning holds the store's internal thresholds. They are no options:
// tests shrink them to reach checkpoints, back-pressure and trimming quickly.
package tuning

import (
	"cmp"
	"math/rand/v2"
	"time"
)

// Values are the thresholds. A zero field means its default.
type Values struct {
	// A checkpoint starts when the log since the last one reaches any of these.
	CheckpointInterval time.Duration
	CheckpointBytes    int64
	CheckpointSegments int
	// MemtableBytes is the size at which writers wait for a checkpoint.
	MemtableBytes int64
	// BackfillBytes is the contexts that are indexed at once, after an upgrade.
	BackfillBytes int64
	// TrimDelay is how long obsolete objects stay, for readers that lag.
	TrimDelay time.Duration
	// Grace is how long an erasure gives uploads that are on their way, and later readers.
	Grace time.Duration
	// EraseBlobs is about how many one round of an erasure condemns.
	EraseBlobs int
	// MinKeyLife keeps idempotency keys for frontends with a longer window than ours.
	MinKeyLife time.Duration
	// BlockBytes is the size of a table's blocks; its other units follow.
	BlockBytes int
	// Seed drives a frontend's identity and jitter, so that a simulation repeats.
	Seed uint64
	// Clock stamps turns, and ends the idempotency window.
	Clock *Clock
}

// WithDefaults fills in the zero fields.
func (v Values) WithDefaults() Values {
	return Values{
		CheckpointInterval: cmp.Or(v.CheckpointInterval, 30*time.Second),
		CheckpointBytes:    cmp.Or(v.CheckpointBytes, 32<<20),
		CheckpointSegments: cmp.Or(v.CheckpointSegments, 1024),
		MemtableBytes:      cmp.Or(v.MemtableBytes, 96<<20),
		BackfillBytes:      cmp.Or(v.BackfillBytes, 16<<20),
		TrimDelay:          cmp.Or(v.TrimDelay, 10*time.Minute),
		Grace:              cmp.Or(v.Grace, 5*time.Second),
		EraseBlobs:         cmp.Or(v.EraseBlobs, 400_000),
		MinKeyLife:         cmp.Or(v.MinKeyLife, 24*time.Hour),
		BlockBytes:         cmp.Or(v.BlockBytes, 16<<10),
		Seed:               cmp.Or(v.Seed, rand.Uint64()),
		Clock:              v.Clock,
	}
}
