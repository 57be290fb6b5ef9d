// Package sequencer puts one epoch's writes in order and into the log.
//
//	sequencer.go  admits a request, and adds its decision to the open batch
//	lane.go       parks a session whose next request cannot be decided yet
//	flush.go      chooses when a batch is sent
//	upload.go     puts it in its slot, and commits the batches in order
package sequencer

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/tuning"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
	"github.com/cxstore/cxstore/turnlog/internal/wait"
)

// maxUncommittedBytes is where writers start to wait for the bucket.
const maxUncommittedBytes = 32 << 20

// Config is what a Sequencer needs in every term.
type Config struct {
	Bucket  bucket.Bucket
	Replica *replica.Replica
	Blobs   *cas.Store
	Log     *slog.Logger
	Clock   *tuning.Clock

	FlushInterval time.Duration
	// MemtableBytes is the size at which writers wait for a checkpoint.
	MemtableBytes int64
	Counters      *Counters
}

// A Term is the sequencer's right to the log, for one epoch.
type Term struct {
	Epoch uint64
	// Leased reports whether the read lease is held, and gets it renewed.
	Leased func() bool
	// Followed reports whether another frontend could take over.
	Followed func() bool
	// Progress is raised whenever a writer that waits for room may find some.
	Progress *wait.Signal
	// Commit is given each segment that has landed, in order. The segment's
	// buffers are reused once it returns.
	Commit func(*format.Segment, *replica.Layer)
	// End is told that the log has been taken over.
	End func(error)
	// Retrying is told of a failure that will be tried again. If that is
	// hopeless, it ends the term instead.
	Retrying func(message string, err error)
}

// A Sequencer decides each write under one lock, which it never holds while it
// waits: a write that cannot be decided yet parks its own lane, and no other.
type Sequencer struct {
	ctx    context.Context
	config Config
	term   Term
	tasks  sync.WaitGroup

	// committing is held from a segment's landing to its commit, to keep their order.
	committing sync.Mutex

	mu             sync.Mutex
	stopped        bool
	condemning     bool
	decider        rules.Decider
	keyWindow      time.Duration // it never changes after Begin
	lastLateRepeat time.Time     // that was logged
	// decided is the last slot opened, with the counts and clock after all decisions.
	decided format.Mark

	startsNew bool     // the next segment is fresh
	pipeline  []*batch // not yet committed, in order
	sent      int      // how many of them have been sent
	bytes     int      // in them
	lastSent  time.Time
	probes    int // sent since the memtable filled, up to maxDoublings
	timer     *time.Timer
	latency   latency
	slowness  wait.Slowness
}

// New returns a sequencer that works until ctx ends.
func New(ctx context.Context, config Config, term Term) *Sequencer {
	return &Sequencer{ctx: ctx, config: config, term: term, startsNew: true}
}

// Begin goes on from the end of the log. It must come before the first Submit.
func (s *Sequencer) Begin(end format.Mark, settings format.Settings) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.decided, s.keyWindow = end, settings.KeyWindow()
	if lead := time.UnixMicro(end.Time).Sub(s.config.Clock.Now()); lead >= rules.MaxLead {
		s.config.Log.Warn("the last write is stamped in the future: this clock is wrong, or that one was", "by", lead.Round(time.Second))
	}
}

// Submit takes a request, and never waits. Its answer will be in the log.
func (s *Sequencer) Submit(from *Source, r rules.Request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopped || from.closed {
		return // its frontend will send it to the next sequencer
	}
	if from.parked[r.Lane] != nil || s.admit(from, r, nil) != nil {
		s.park(from, r)
	}
}

// Fence makes sure that nothing more from a source takes effect, and returns the
// slot by which all that has will be answered. from may be nil.
func (s *Sequencer) Fence(from *Source) (slot uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if from != nil {
		from.closed = true
	}
	return s.decided.Position
}

// Cut ends the current layer after the writes so far, so that a checkpoint can end there.
func (s *Sequencer) Cut() format.Mark {
	s.mu.Lock()
	defer s.mu.Unlock()
	if b := s.open(); b != nil {
		b.full = true
		s.flush()
	}
	s.startsNew = true
	return s.decided
}

// Condemning makes the writes that name a blob without bringing it wait, or go on.
func (s *Sequencer) Condemning(on bool) {
	s.mu.Lock()
	s.condemning = on
	s.mu.Unlock()
	s.term.Progress.Raise()
}

// Stop refuses further writes, and returns the last slot that will be used.
func (s *Sequencer) Stop() (slot uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stopped = true
	return s.decided.Position
}

// Wait returns when its goroutines have, once its context has ended.
func (s *Sequencer) Wait() {
	s.Stop() // after this, nothing new joins the tasks
	s.tasks.Wait()
}

// An obstacle keeps a request from being decided.
type obstacle struct {
	// missing is what to fetch. If that is nothing, it must wait for progress.
	missing rules.Missing
}

// admit decides a request and adds its outcome to the open batch, even if that
// is a refusal: it may rest on records that are not committed yet.
func (s *Sequencer) admit(from *Source, r rules.Request, fetched *rules.Fetched) *obstacle {
	current := s.config.Replica.State()
	if !s.hasRoom(current) {
		return &obstacle{}
	}
	now := rules.NextTime(s.decided.Time, s.config.Clock.Now().UnixMicro())
	decision := s.decider.Decide(r.Operation, rules.Situation{
		State: current, Fetched: fetched, Counts: s.decided.Counts,
		Now: now, KeyWindow: s.keyWindow, FrameOffset: s.nextFrameOffset(), StartsLayer: s.startsNew, Condemning: s.condemning,
	})
	if decision.Missing.Any() || decision.Blocked {
		return &obstacle{decision.Missing}
	}
	if decision.Refusal == nil {
		s.decided.Counts, s.decided.Time = decision.After, now
	}
	if decision.LateRepeat {
		s.noteLateRepeat(decision.Result.Head)
	}
	b := s.openBatch()
	s.bytes += b.add(from.Frontend, r.Seq, decision)
	s.flush()
	return nil
}

func (s *Sequencer) hasRoom(current *replica.State) bool {
	if !s.term.Leased() || s.bytes >= maxUncommittedBytes {
		return false
	}
	if current.MemtableSize() >= s.config.MemtableBytes {
		s.probe()
		return false
	}
	s.probes = 0
	return true
}

// open returns the batch that is taking writes, or nil.
func (s *Sequencer) open() *batch {
	if n := len(s.pipeline); n > 0 && !s.pipeline[n-1].full {
		return s.pipeline[n-1]
	}
	return nil
}

func (s *Sequencer) nextFrameOffset() uint32 {
	if b := s.open(); b != nil {
		return format.FirstFrameOffset + uint32(b.frameBytes)
	}
	return format.FirstFrameOffset
}

// openBatch returns the batch that is taking writes, with its counts and clock up to date.
func (s *Sequencer) openBatch() *batch {
	b := s.open()
	if b == nil {
		s.decided.Position++
		b = newBatch(format.Address{Epoch: s.term.Epoch, Slot: s.decided.Position}, s.startsNew)
		b.layer, s.startsNew = s.config.Replica.LayerFor(&b.Segment), false
		s.pipeline = append(s.pipeline, b)
	}
	b.Counts, b.Time = s.decided.Counts, s.decided.Time
	return b
}
