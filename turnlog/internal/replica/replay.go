package replica

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"sync"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
)

// A replay reads ahead by a window of slots, which grows while the log goes on.
const (
	firstWindow    = 8
	maxWindow      = 256
	maxWindowBytes = 32 << 20
)

const endOfLog = math.MaxUint64

// A goal says how far to replay the log.
type goal struct {
	// through is the last slot wanted.
	through uint64
	// sealBefore, if set, is the replayer's own epoch: it seals all before it.
	sealBefore uint64
	// memory, if set, ends the replay when the memtable is that large.
	memory int64
}

func (g goal) reached(next format.Address, s *State) bool {
	return next.Slot > g.through || next.Epoch == g.sealBefore || g.memory != 0 && s.MemtableSize() >= g.memory
}

func (r *Replica) nextSlot() format.Address {
	return format.Address{Epoch: r.end.Epoch, Slot: r.end.Slot + 1}
}

// replay stages segments until it reaches its goal, or a free slot that it need
// not seal. All that it stages is truly in the log, but only the manifest can
// tell whether that was the end.
func (r *Replica) replay(ctx context.Context, to goal) error {
	next, width := r.nextSlot(), uint64(firstWindow)
	for !to.reached(next, r.State()) {
		ahead := r.readAhead(ctx, next, min(width-1, to.through-next.Slot)+1)
		rest := r.stageRun(ahead)
		next.Slot = r.end.Slot + 1
		if len(rest) == 0 {
			width = ahead.widen(width)
			continue
		}
		width = firstWindow

		switch found, err := r.examine(ctx, next, rest, to.sealBefore != 0); {
		case err != nil, found == logEnd:
			return err
		case found == epochEnd:
			next.Epoch++
		}
	}
	return nil
}

// stageRun stages the segments with which a window starts, and returns the rest.
func (r *Replica) stageRun(w window) window {
	for ; len(w) > 0 && w[0].segment != nil && !w[0].segment.Seal; w = w[1:] {
		r.Stage(w[0].segment)
	}
	return w
}

// A gap is what a slot that gave no segment turns out to be.
type gap int

const (
	logEnd   gap = iota
	epochEnd     // it is sealed, and the log goes on at the same slot of the next epoch
	filled       // something has landed there meanwhile, so it must be read again
)

// examine finds out why the first slot of w gave no segment, and seals it if it
// is free and seal is set.
func (r *Replica) examine(ctx context.Context, at format.Address, w window, seal bool) (gap, error) {
	switch {
	case w[0].err != nil:
		return 0, w[0].err
	case w[0].segment != nil:
		return epochEnd, nil
	case w.vouchesFor(at.Slot), !seal && r.epochFollows(ctx, at):
		// It may just have landed after we looked, and before we saw the later one.
		if s, err := storage.ReadSlot(ctx, r.tables.Bucket, at); s == nil && err == nil {
			return 0, lostSegment(at)
		}
		return filled, nil
	case !seal:
		return logEnd, nil
	}
	_, err := r.tables.Bucket.Create(ctx, at.Key(), format.EncodeSeal(at))
	if errors.Is(err, bucket.ErrExists) {
		return filled, nil
	}
	return epochEnd, err
}

// epochFollows reports whether the next epoch starts at a slot, which is then sealed.
func (r *Replica) epochFollows(ctx context.Context, at format.Address) bool {
	next, _ := storage.ReadSlot(ctx, r.tables.Bucket, format.Address{Epoch: at.Epoch + 1, Slot: at.Slot})
	return next != nil
}

func lostSegment(at format.Address) error {
	return &bucket.Damage{Key: at.Key(), Cause: fmt.Errorf("%w, though the log goes on after it", bucket.ErrMissing)}
}

// A window is what consecutive slots held.
type window []slot

// A slot holds a segment or a seal, or gave an error, or is free. An error past
// the end of the log does not matter.
type slot struct {
	segment *format.Segment
	err     error
}

// readAhead reads slots in parallel.
func (r *Replica) readAhead(ctx context.Context, from format.Address, count uint64) window {
	w := make(window, count)
	var reads sync.WaitGroup
	for i := range w {
		at := format.Address{Epoch: from.Epoch, Slot: from.Slot + uint64(i)}
		reads.Go(func() { w[i].segment, w[i].err = storage.ReadSlot(ctx, r.tables.Bucket, at) })
	}
	reads.Wait()
	return w
}

// vouchesFor reports whether anything in the window was sent after a slot had landed.
func (w window) vouchesFor(position uint64) bool {
	return slices.ContainsFunc(w, func(s slot) bool { return s.segment != nil && s.segment.Committed >= position })
}

// widen returns the width of the window after one that was all segments.
func (w window) widen(width uint64) uint64 {
	var size uint64
	for _, s := range w {
		size += uint64(len(s.segment.Data))
	}
	return max(min(width*4, maxWindow, width*maxWindowBytes/size), firstWindow)
}
