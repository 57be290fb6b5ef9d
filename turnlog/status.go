package turnlog

import (
	"context"
	"math/bits"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

// The roles that Status and Stats name.
const (
	roleSequencer  = "sequencer"
	roleFollower   = "follower"
	roleRecovering = "recovering"
	roleSeeking    = "seeking"
)

// Status is the whole deployment, as its sequencer sees it.
type Status struct {
	// Instance is the frontend that was asked.
	Instance  string `json:"instance"`
	Sequencer string `json:"sequencer"`
	Epoch     uint64 `json:"epoch"`
	// Position is the last committed segment, and Covered the last in a table.
	Position       uint64           `json:"position"`
	Covered        uint64           `json:"covered"`
	LastCheckpoint time.Time        `json:"last_checkpoint,omitzero"`
	Tables         int              `json:"tables"`
	Frontends      []FrontendStatus `json:"frontends"`
}

// FrontendStatus is one frontend of a deployment.
type FrontendStatus struct {
	Instance string `json:"instance"`
	Addr     string `json:"addr"`
	Role     string `json:"role"`
	// Lag is the segments committed since the last that it reported.
	Lag     uint64 `json:"lag"`
	Clients int    `json:"clients"`
}

// Status asks the sequencer.
func (s *Store) Status(ctx context.Context) (status Status, err error) {
	err = s.withRole(ctx, func(r role, ctx context.Context) error {
		status, err = r.status(ctx)
		return err
	})
	status.Instance = s.instance.String()
	return status, err
}

func (t *term) status(ctx context.Context) (Status, error) {
	err := t.confirm(ctx)
	return t.describe(), err
}

func (t *term) describe() Status {
	current, clients := t.replica.state(), t.presence.count()
	var followers []FrontendStatus
	for _, m := range t.hub.list() {
		lag := current.position - min(m.lastHeard.Load().Position, current.position)
		followers = append(followers, FrontendStatus{m.frontend.String(), m.addr, roleFollower, lag, clients[m.frontend]})
	}
	slices.SortFunc(followers, func(a, b FrontendStatus) int { return strings.Compare(a.Instance, b.Instance) })
	return Status{
		Sequencer: t.instance.String(), Epoch: t.epoch, Position: current.position,
		Covered: current.manifest.Covered.Slot, LastCheckpoint: current.manifest.Checkpointed, Tables: len(current.tables),
		Frontends: append([]FrontendStatus{{t.instance.String(), t.addr(), roleSequencer, 0, clients[t.instance]}}, followers...),
	}
}

// Stats is one frontend's own figures. Its counters run from Open.
type Stats struct {
	// Role is sequencer, follower, recovering or seeking.
	Role                 string
	Epoch, Position, Lag uint64
	LastCheckpoint       time.Time
	Tables               int
	MemtableBytes        int64

	// Segments were uploaded by this frontend, with SegmentWrites writes in all.
	Segments, SegmentWrites, SegmentBytes uint64
	// BatchSizes counts them by size: up to 1, 4, 16 and so on; the last has the rest.
	BatchSizes                                            [8]uint64
	Hedges, Checkpoints, Merges, Takeovers, KeyMismatches uint64

	CacheHits, CacheMisses uint64
	CacheBytes             int64
}

type counters struct {
	served    atomic.Bool   // the frontend has had a role
	announced atomic.Uint64 // the sequencer's position, as last heard

	segments, segmentWrites, segmentBytes                 atomic.Uint64
	batchSizes                                            [len(Stats{}.BatchSizes)]atomic.Uint64
	hedges, checkpoints, merges, takeovers, keyMismatches atomic.Uint64
}

func (c *counters) countSegment(writes, bytes int) {
	c.segments.Add(1)
	c.segmentWrites.Add(uint64(writes))
	c.segmentBytes.Add(uint64(bytes))
	c.batchSizes[min((bits.Len(uint(max(writes-1, 0)))+1)/2, len(c.batchSizes)-1)].Add(1)
}

// Stats makes no request.
func (s *Store) Stats() Stats {
	current, c, cached := s.replica.state(), &s.stats, s.cache.Stats()
	stats := Stats{
		Role: s.roleName(), Epoch: current.manifest.Epoch, Position: current.position,
		Lag:            max(c.announced.Load(), current.position) - current.position,
		LastCheckpoint: current.manifest.Checkpointed, Tables: len(current.tables), MemtableBytes: current.memtableSize(),
		Segments: c.segments.Load(), SegmentWrites: c.segmentWrites.Load(), SegmentBytes: c.segmentBytes.Load(),
		Hedges: c.hedges.Load(), Checkpoints: c.checkpoints.Load(), Merges: c.merges.Load(),
		Takeovers: c.takeovers.Load(), KeyMismatches: c.keyMismatches.Load(),
		CacheHits: cached.Hits, CacheMisses: cached.Misses, CacheBytes: cached.Bytes,
	}
	for i := range stats.BatchSizes {
		stats.BatchSizes[i] = c.batchSizes[i].Load()
	}
	return stats
}

func (s *Store) roleName() string {
	switch t := s.term.Load(); {
	case t != nil && t.serving():
		return roleSequencer
	case t != nil:
		return roleRecovering
	case s.role.Load() != nil:
		return roleFollower
	}
	return roleSeeking
}
