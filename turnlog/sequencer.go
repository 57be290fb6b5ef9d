package turnlog

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/cxstore/cxstore/turnlog/internal/table"
)

const (
	// maxUncommittedBytes is where writers start to wait for the bucket.
	maxUncommittedBytes = 32 << 20
	// A fetch that fails is repeated until fetchMargin before the write's deadline,
	// which leaves time to tell the writer why.
	fetchMargin = 3 * time.Second
)

// A sequencer puts writes in order. It decides each under one lock, which it
// never holds while it waits: a write that cannot be decided yet parks its own
// lane, and no other.
type sequencer struct {
	*term

	mu      sync.Mutex
	stopped bool
	counts  Counts
	clock   int64
	txn     txn

	lastSlot  uint64   // opened
	startsNew bool     // the next segment is fresh
	pipeline  []*batch // not yet committed, in order
	sent      int      // how many of them have been sent
	bytes     int      // in them
	lastSent  time.Time
	probes    int // sent since the memtable filled
	timer     *time.Timer
	latency   latency
}

// A source is one link over which a frontend sends its writes.
type source struct {
	frontend instanceID
	// These belong to the sequencer's lock.
	closed bool
	parked map[SessionID]*lane
}

// A lane is the requests of a session that are waiting behind its first.
type lane struct {
	waiting []waitingRequest
	fetched *fetched // for the first
}

type waitingRequest struct {
	request
	deadline time.Time
}

// An obstacle keeps a request from being decided.
type obstacle struct {
	// missing is the records to fetch. If there are none, it must wait for room.
	missing [][]byte
}

func (s *sequencer) submit(from *source, r request) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.stopped || from.closed {
		return // its frontend will send it to the next sequencer
	}
	l := from.parked[r.Lane]
	if l == nil {
		if s.admit(from, r, nil) == nil {
			return
		}
		if l = new(lane); from.parked == nil {
			from.parked = make(map[SessionID]*lane)
		}
		from.parked[r.Lane] = l
		s.tasks.Go(func() { s.unpark(from, r.Lane, l) })
	}
	l.waiting = append(l.waiting, waitingRequest{r, time.Now().Add(RequestTimeout)})
}

// fence makes sure that nothing more from a source takes effect, and returns the
// slot by which all that has will be answered. from may be nil.
func (s *sequencer) fence(from *source) (slot uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if from != nil {
		from.closed = true
	}
	return s.lastSlot
}

// stop refuses further writes, and returns the last slot that will be used.
func (s *sequencer) stop() (slot uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stopped = true
	return s.lastSlot
}

// admit decides a request and adds its outcome to the open batch, even if that
// is a refusal: it may rest on records that are not committed yet.
func (s *sequencer) admit(from *source, r request, known *fetched) *obstacle {
	current := s.replica.state()
	if !s.lease.use() || s.bytes >= maxUncommittedBytes {
		return &obstacle{}
	}
	if current.memtableSize() >= s.config.Tuning.MemtableBytes {
		s.probe()
		return &obstacle{}
	}
	s.probes = 0
	t := &s.txn
	t.reset()
	t.state, t.fetched, t.counts, t.keyWindow = current, known, s.counts, s.config.IdempotencyWindow
	t.now, t.frameOffset = max(time.Now().UnixMicro(), s.clock+1), s.nextFrameOffset()
	result, err := r.Operation.decide(t)
	if t.missing != nil {
		return &obstacle{t.missing}
	}
	if t.err != nil {
		err = t.err // it is why the operation saw what it saw
	}

	b := s.openBatch()
	before := b.size()
	if err != nil {
		b.Answers = append(b.Answers, answer{Frontend: from.frontend, Seq: r.Seq, Refusal: newRefusal(err)})
	} else {
		b.Answers = append(b.Answers, answer{Frontend: from.frontend, Seq: r.Seq, Result: result})
		b.add(t)
		s.counts, s.clock = t.counts, t.now
	}
	b.Counts, b.Time = s.counts, s.clock
	s.bytes += b.size() - before
	b.full = b.size() >= maxSegmentBytes
	t.state, t.fetched = nil, nil // or an idle sequencer would keep old layers alive
	s.flush()
	return nil
}

// unpark works through a parked lane, removing each obstacle outside the lock.
func (s *sequencer) unpark(from *source, id SessionID, l *lane) {
	for {
		progress := s.progress.next()
		blocked, deadline := s.advance(from, id, l)
		if deadline.IsZero() {
			return
		}
		if blocked == nil {
			continue
		}
		ctx, cancel := context.WithDeadline(s.ctx, deadline)
		if blocked.missing == nil {
			await(ctx, progress)
		} else if l.fetched = s.fetch(ctx, blocked.missing, l.fetched); l.fetched.failed() && time.Until(deadline) > fetchMargin {
			l.fetched = nil // our trouble with the bucket need not be the writer's
			sleep(ctx, retryPause)
		}
		cancel()
	}
}

// advance tries the lane's first request. It returns a zero deadline when the
// lane is empty, and has been dropped.
func (s *sequencer) advance(from *source, id SessionID, l *lane) (blocked *obstacle, deadline time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(l.waiting) == 0 || s.stopped || from.closed || s.ctx.Err() != nil {
		delete(from.parked, id)
		return nil, time.Time{}
	}
	// One that is past its deadline needs no answer: its frontend has given up.
	first := l.waiting[0]
	if time.Now().Before(first.deadline) {
		blocked = s.admit(from, first.request, l.fetched)
	}
	if blocked == nil {
		l.waiting[0] = waitingRequest{}
		l.waiting, l.fetched = l.waiting[1:], nil
	}
	return blocked, first.deadline
}

// fetch reads keys from the tables, and adds those of earlier that still hold.
func (s *sequencer) fetch(ctx context.Context, keys [][]byte, earlier *fetched) *fetched {
	current := s.replica.state()
	result := &fetched{current.manifest.Covered.Slot, make(map[string]table.Found, len(keys))}
	if earlier != nil && earlier.covered == result.covered {
		maps.Copy(result.values, earlier.values)
	}
	byKind := make(map[byte][][]byte)
	for _, key := range keys {
		byKind[key[0]] = append(byKind[key[0]], key)
	}
	var mu sync.Mutex
	var group sync.WaitGroup
	for kind, keys := range byKind {
		group.Go(func() {
			found := tablesFor(current.tables, kind, time.Now().UnixMicro(), s.config.IdempotencyWindow).Get(ctx, keys)
			mu.Lock()
			defer mu.Unlock()
			for i, key := range keys {
				if !s.replica.state().outlived(found[i].Err) {
					result.values[string(key)] = found[i]
				}
			}
		})
	}
	group.Wait()
	return result
}

// failed reports whether the bucket left a key unanswered.
func (f *fetched) failed() bool {
	for _, found := range f.values {
		if errors.Is(found.Err, ErrUnavailable) {
			return true
		}
	}
	return false
}

// outlived reports whether err is about a table that is gone because it is no
// longer needed, which a read of this state would not meet.
func (s *state) outlived(err error) bool {
	id, damaged := damagedTable(err)
	return damaged && errors.Is(err, table.ErrGone) &&
		!slices.ContainsFunc(s.tables, func(t *table.Table) bool { return t.ID == id })
}

// open returns the batch that is taking writes, or nil.
func (s *sequencer) open() *batch {
	if n := len(s.pipeline); n > 0 && !s.pipeline[n-1].full {
		return s.pipeline[n-1]
	}
	return nil
}

func (s *sequencer) nextFrameOffset() uint32 {
	if b := s.open(); b != nil {
		return uint32(segmentFormat.HeaderLen() + b.frameBytes)
	}
	return uint32(segmentFormat.HeaderLen())
}

func (s *sequencer) openBatch() *batch {
	if b := s.open(); b != nil {
		return b
	}
	s.lastSlot++
	b := newBatch(address{s.epoch, s.lastSlot}, s.startsNew)
	b.layer, s.startsNew = s.replica.layerFor(&b.segment), false
	s.pipeline = append(s.pipeline, b)
	return b
}

// A cut is the end of a checkpoint: a slot, and the counts and clock after it.
type cut struct {
	slot   uint64
	counts Counts
	time   int64
}

// cut ends the current layer after the writes so far.
func (s *sequencer) cut() cut {
	s.mu.Lock()
	defer s.mu.Unlock()
	if b := s.open(); b != nil {
		b.full = true
		s.flush()
	}
	s.startsNew = true
	return cut{s.lastSlot, s.counts, s.clock}
}
