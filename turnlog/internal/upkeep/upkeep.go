// Package upkeep is the sequencer's work in the background, which keeps the log
// short and the tables few.
//
//	checkpoint.go  moves the log into a table
//	housing.go     gives its blobs homes first, which soundness.go checks
//	derived.go     brings the indexes up to date with it
//	backfill.go    indexes the contexts of an upgraded store
//	merge.go       makes one table of several
//	trim.go        deletes what those have made obsolete
package upkeep

import (
	"context"
	"iter"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/tuning"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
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
	Counters   *Counters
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
	// swept belongs to keepTrimming. It is ahead of the manifest's.
	swept format.Address

	checkpointing    wait.Turnstile
	failingSince     atomic.Pointer[time.Time] // nil unless the last checkpoint failed
	checkpointWanted chan struct{}
	tablesChanged    chan struct{}
	backfillWanted   chan struct{}
}

// New returns a crew that has not started.
func New(config Config, term Term) *Crew {
	return &Crew{
		config: config, term: term, workshop: workshop{last: term.LastTable},
		began: time.Now(), beganAt: config.Tuning.Clock.Now(), checkpointing: make(wait.Turnstile, 1),
		checkpointWanted: make(chan struct{}, 1), tablesChanged: make(chan struct{}, 1), backfillWanted: make(chan struct{}, 1),
	}
}

// Run works until ctx ends. forced says that the last sequencer did not give the log up.
func (c *Crew) Run(ctx context.Context, forced bool) {
	var jobs sync.WaitGroup
	jobs.Go(func() { c.keepCheckpointing(ctx) })
	jobs.Go(func() { c.keepBackfilling(ctx) })
	jobs.Go(func() { c.keepMerging(ctx) })
	jobs.Go(func() { c.keepTrimming(ctx, forced) })
	jobs.Wait()
}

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
	d.info.ID = table.ID{Epoch: c.term.Epoch, Number: c.workshop.begin()}
	defer func() { c.workshop.finish(d.info.Number, err != nil) }()
	options := table.Options{BlockBytes: c.config.Tuning.BlockBytes, Filtered: format.FilteredKinds, Warm: d.warm}
	written, err := c.config.Tables.Write(ctx, d.info, d.records, options)
	if err != nil {
		return err
	}
	defer wait.Nudge(c.tablesChanged)
	return c.term.Amend(ctx, func(m *format.Manifest) { list(m, written.Info) }, written)
}
