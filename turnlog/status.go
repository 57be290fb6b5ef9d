package turnlog

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/cluster"
	"github.com/cxstore/cxstore/turnlog/internal/sequencer"
	"github.com/cxstore/cxstore/turnlog/internal/upkeep"
)

type (
	// Status is the whole deployment, as its sequencer sees it.
	Status = cluster.Status
	// ErasureStatus says what waits for erasure.
	ErasureStatus = cluster.ErasureStatus
	// FrontendStatus is one frontend of a deployment.
	FrontendStatus = cluster.FrontendStatus
)

// Status asks the sequencer.
func (s *Store) Status(ctx context.Context) (Status, error) { return s.node.Status(ctx) }

// Stats is one frontend's own figures. Its counters run from Open.
type Stats struct {
	// Role is sequencer, follower, recovering or seeking.
	Role                 string
	Epoch, Position, Lag uint64
	LastCheckpoint       time.Time
	Tables               int
	// Format is the version of the store's format.
	Format        int
	MemtableBytes int64
	// Unindexed is as in [Status].
	Unindexed uint64

	// Upgrading says that an upgrade still has work to do in the background.
	Upgrading bool
	// Backlog waits for erasure.
	Backlog Backlog
	// These two are as in [ErasureStatus] on the sequencer, and empty elsewhere.
	ErasureDue     time.Time
	ErasureProblem string
	// These count what this frontend has done as the sequencer. ErasedBytes is net of repacking.
	Erasures, FailedErasures, ErasedTurns, ErasedBytes, ExpiredContexts uint64

	// Segments were uploaded by this frontend, with SegmentWrites writes in all.
	Segments, SegmentWrites, SegmentBytes uint64
	// BatchSizes counts them by size: up to 1, 4, 16 and so on; the last has the rest.
	BatchSizes                                            [8]uint64
	Hedges, Checkpoints, Merges, Takeovers, KeyMismatches uint64
	// LateRepeats counts the keys that came again too late to be retries, while
	// this frontend was the sequencer.
	LateRepeats uint64

	CacheHits, CacheMisses uint64
	CacheBytes             int64
}

type counters struct {
	sequencer     sequencer.Counters
	upkeep        upkeep.Counters
	keyMismatches atomic.Uint64
}

// Stats makes no request.
func (s *Store) Stats() Stats {
	current, written, kept, cached := s.replica.State(), &s.counters.sequencer, &s.counters.upkeep, s.cache.Stats()
	erasure := s.node.Erasure()
	stats := Stats{
		Role: s.node.Role(), Format: current.Manifest.Format, Epoch: current.Manifest.Epoch, Position: current.Position,
		Lag:            max(s.node.Announced(), current.Position) - current.Position,
		LastCheckpoint: current.Manifest.Checkpointed, Tables: len(current.Tables), MemtableBytes: current.MemtableSize(),
		Unindexed: current.Unindexed(), Upgrading: current.Manifest.Upgrading(), Backlog: current.Backlog(),
		ErasureDue: erasure.Due, ErasureProblem: erasure.Problem,
		Segments: written.Segments.Load(), SegmentWrites: written.Writes.Load(), SegmentBytes: written.Bytes.Load(),
		Hedges: written.Hedges.Load(), Checkpoints: kept.Checkpoints.Load(), Merges: kept.Merges.Load(),
		Takeovers: s.node.Takeovers(), KeyMismatches: s.counters.keyMismatches.Load(), LateRepeats: written.LateRepeats.Load(),
		Erasures: kept.Erasures.Load(), FailedErasures: kept.FailedErasures.Load(), ErasedTurns: kept.ErasedTurns.Load(),
		ErasedBytes: kept.ErasedBytes.Load(), ExpiredContexts: kept.ExpiredContexts.Load(),
		CacheHits: cached.Hits, CacheMisses: cached.Misses, CacheBytes: cached.Bytes,
	}
	for i := range stats.BatchSizes {
		stats.BatchSizes[i] = written.BatchSizes[i].Load()
	}
	return stats
}
