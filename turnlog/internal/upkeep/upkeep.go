// Package upkeep is the sequencer's work in the background, which keeps the log
// short and the tables few.
//
//	checkpoint.go  moves the log into a table
//	housing.go     gives its blobs homes first, which soundness.go checks
//	derived.go     brings the indexes up to date with it
//	backfill.go    indexes the contexts of an upgraded store
//	holds.go       and gives its forks their holds
//	merge.go       makes one table of several
//	trim.go        deletes what those have made obsolete
//	expire.go      waits for contexts' time to come, and expiry_pass.go deletes them
//	eraser.go      decides when to erase, and erase.go takes the steps
//	reservation.go keeps merges out of its way
package upkeep

import (
	"context"
	"iter"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tuning"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
	"github.com/cxstore/cxstore/turnlog/internal/table"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

// retryPause separates the attempts of a checkpoint or a merge.
const retryPause = time.Second

// Config is what a Crew needs in every term.
type Config struct {
	Replica *replica.Replica
	Tables  table.Storage
	Blobs   *cas.Store
	Log     *slog.Logger

	Tuning tuning.Values
	// LooseLimit is the most new blobs to which a checkpoint gives objects of
	// their own; -1 is no limit.
	LooseLimit int
	// These are as in the store's Config.
	Retention, EraseWithin time.Duration
	AppendOnly             bool

	Counters *Counters
}

// Counters run through all of a frontend's terms.
type Counters struct {
	Checkpoints, Merges                                                 atomic.Uint64
	Erasures, FailedErasures, ErasedTurns, ErasedBytes, ExpiredContexts atomic.Uint64
}

// A Term is the right to change the manifest, for one epoch.
type Term struct {
	Epoch uint64
	// LastTable is the number after which its tables' start.
	LastTable uint64
	// Settings returns those in force.
	Settings func() format.Settings
	// Cut ends the current layer, and returns when all of it is committed.
	Cut func(context.Context) (format.Mark, error)
	// Amend swaps in an edited manifest, and moves every replica onto it.
	Amend func(ctx context.Context, edit func(*format.Manifest), written ...*table.Table) error
	// Do puts an operation in the log.
	Do func(context.Context, rules.Operation) (model.Result, error)
	// Condemning makes the writes that name a blob without bringing it wait, or go on.
	Condemning func(on bool)
	// Confirm returns once the lease is held. Without it, a missing table may be
	// no damage, but one that a successor has trimmed.
	Confirm func(context.Context) error
	// Retrying is told of a failure that will be tried again. If that is
	// hopeless, it ends the term instead.
	Retrying func(message string, err error)
}

// A Crew does one term's upkeep.
type Crew struct {
	config   Config
	term     Term
	workshop workshop
	// The term's start, on the monotonic clock and the wall's.
	began, beganAt time.Time
	trimming       wait.Turnstile
	// swept belongs to trimming. It is ahead of the manifest's.
	swept format.Address

	checkpointing    wait.Turnstile
	failingSince     atomic.Pointer[time.Time] // nil unless the last checkpoint failed
	checkpointWanted chan struct{}
	tablesChanged    chan struct{}
	backfillWanted   chan struct{}
	holdsWanted      chan struct{}

	reservation reservation
	expirer     expirer
	eraser      eraser
}

// New returns a crew that has not started.
func New(config Config, term Term) *Crew {
	return &Crew{
		config: config, term: term, workshop: workshop{last: term.LastTable},
		began: time.Now(), beganAt: config.Tuning.Clock.Now(), checkpointing: make(wait.Turnstile, 1),
		checkpointWanted: make(chan struct{}, 1), tablesChanged: make(chan struct{}, 1), backfillWanted: make(chan struct{}, 1),
		holdsWanted: make(chan struct{}, 1), trimming: make(wait.Turnstile, 1), expirer: newExpirer(config.Tuning.Clock), eraser: newEraser(),
	}
}

// Run works until ctx ends. forced says that the last sequencer did not give the log up.
func (c *Crew) Run(ctx context.Context, forced bool) {
	var jobs sync.WaitGroup
	jobs.Go(func() { c.keepCheckpointing(ctx) })
	jobs.Go(func() { c.keepBackfilling(ctx) })
	jobs.Go(func() { c.keepMerging(ctx) })
	jobs.Go(func() { c.keepTrimming(ctx, forced) })
	jobs.Go(func() { c.backfillHolds(ctx) })
	jobs.Go(func() { c.keepExpiring(ctx) })
	jobs.Go(func() { c.keepErasing(ctx) })
	jobs.Wait()
}

// LogGrew starts whatever a committed segment has made due. It never waits.
func (c *Crew) LogGrew(s *format.Segment) {
	if c.checkpointDue() {
		wait.Nudge(c.checkpointWanted)
	}
	if s.Counts.Deletions > 0 {
		wait.Nudge(c.eraser.wanted)
	}
	if c.mayExpire() && slices.ContainsFunc(s.Notes, mayBringDeadline) {
		wait.Nudge(c.expirer.wanted)
	}
}

// LevelRose starts the work that a store's new level asks for. It never waits.
func (c *Crew) LevelRose() {
	wait.Nudge(c.backfillWanted)
	wait.Nudge(c.holdsWanted)
}

// blobs puts objects in the current generation.
func (c *Crew) blobs() *cas.Store { return c.config.Blobs.In(c.state().Manifest.Erasure.Generation) }

func (c *Crew) state() *replica.State { return c.config.Replica.State() }

// now is the wall clock without the steps that it has made during the term.
func (c *Crew) now() time.Time { return c.beganAt.Add(time.Since(c.began)) }

// A draft is a table that is about to be written.
type draft struct {
	info    table.Info
	records iter.Seq2[kv.Record, error]
	warm    []byte // the kinds to cache as they are written
}

// addTable writes a table, and has list put it in the manifest.
func (c *Crew) addTable(ctx context.Context, d draft, list func(*format.Manifest, table.Info)) (err error) {
	id := c.beginTable()
	defer func() { c.workshop.finish(id.Number, err != nil) }()
	written, err := c.write(ctx, id, d)
	if err != nil {
		return err
	}
	defer wait.Nudge(c.tablesChanged)
	return c.term.Amend(ctx, func(m *format.Manifest) { list(m, written.Info) }, written)
}

// beginTable must be followed by the workshop's finish.
func (c *Crew) beginTable() table.ID {
	return table.ID{Epoch: c.term.Epoch, Number: c.workshop.begin()}
}

func (c *Crew) write(ctx context.Context, id table.ID, d draft) (*table.Table, error) {
	d.info.ID = id
	options := table.Options{BlockBytes: c.config.Tuning.BlockBytes, Filtered: format.FilteredKinds, Warm: d.warm}
	return c.config.Tables.Write(ctx, d.info, d.records, options)
}
