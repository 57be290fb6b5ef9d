package turnlog

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/internal/bucket"
)

// A replay reads ahead by a window that grows while the log goes on.
const (
	firstWindow    = 8
	maxWindow      = 256
	maxWindowBytes = 32 << 20
	// maxDetour is the most memory that a lagging replica spends on segments
	// that are in tables already, in order not to skip their answers and events.
	maxDetour = 160 << 20
)

// errLogTrimmed means that a replay must start again from a newer manifest.
var errLogTrimmed = errors.New("the log was trimmed while it was being read")

// A replay says how far to read the log from the bucket.
type replay struct {
	// through is the last slot wanted.
	through uint64
	// sealBefore, if set, is the replayer's own epoch: it seals all before it.
	sealBefore uint64
	// memory, if set, ends the replay when the memtable is that large.
	memory int64
}

// adopt brings the replica up to a manifest's checkpoint. It goes through the
// log if it can, and otherwise jumps.
func (r *replica) adopt(ctx context.Context, m *manifest) error {
	if started := r.end != (address{}); started && r.end.Slot >= m.Trimmed {
		if err := r.replay(ctx, replay{through: m.Covered.Slot, memory: maxDetour}); err != nil && !bucket.IsDamage(err) {
			return err
		}
	}
	r.install(m)
	return nil
}

// catchUp stages the log from the bucket, and then reads the manifest again:
// a trimmed slot looks like the end of the log, or like a lost segment.
func (r *replica) catchUp(ctx context.Context, how replay) (*manifest, error) {
	replayErr := r.replay(ctx, how)
	if replayErr != nil && !bucket.IsDamage(replayErr) {
		return nil, replayErr
	}
	m, err := readManifest(ctx, r.storage.Bucket)
	switch {
	case err != nil:
		return nil, err
	case r.end.Slot < m.Trimmed:
		return nil, errLogTrimmed
	case replayErr == nil && r.end.Slot < how.through && how.through != math.MaxUint64:
		return nil, lostSegment(address{r.end.Epoch, r.end.Slot + 1})
	}
	return m, replayErr
}

// replay stages segments until it has gone far enough, or finds a free slot
// that it need not seal. All that it stages is truly in the log, but only
// catchUp can tell whether it reached the end.
func (r *replica) replay(ctx context.Context, how replay) error {
	at := address{r.end.Epoch, r.end.Slot + 1}
	window := uint64(firstWindow)
	for at.Slot <= how.through && at.Epoch != how.sealBefore && (how.memory == 0 || r.state().memtableSize() < how.memory) {
		found, size := r.readSlots(ctx, at, min(window-1, how.through-at.Slot)+1)
		for len(found) > 0 && found[0].segment != nil && !found[0].Seal {
			r.stage(found[0].segment)
			found, at.Slot = found[1:], at.Slot+1
		}
		switch {
		case len(found) == 0:
			window = max(min(window*4, maxWindow, window*maxWindowBytes/size), firstWindow)
			continue
		case found[0].err != nil:
			return found[0].err
		case found[0].segment != nil:
			at.Epoch++
		case slices.ContainsFunc(found, func(later slotContent) bool { return later.segment != nil && later.Committed >= at.Slot }),
			how.sealBefore == 0 && r.epochFollows(ctx, at):
			// It may just have landed after we looked, and before we saw the later one.
			if again, _ := r.readSlots(ctx, at, 1); again[0] == (slotContent{}) {
				return lostSegment(at)
			}
		case how.sealBefore == 0:
			return nil
		default:
			// If a late segment takes the slot first, the next round reads it.
			if _, err := r.storage.Bucket.Create(ctx, at.key(), encodeSeal(at)); err == nil {
				at.Epoch++
			} else if !errors.Is(err, bucket.ErrExists) {
				return err
			}
		}
		window = firstWindow
	}
	return nil
}

// epochFollows reports whether the next epoch starts at a slot, which is then sealed.
func (r *replica) epochFollows(ctx context.Context, at address) bool {
	next, _ := r.readSlots(ctx, address{at.Epoch + 1, at.Slot}, 1)
	return next[0].segment != nil
}

// A slotContent is a segment, a seal or an error. A free slot has none.
type slotContent struct {
	*segment
	err error
}

// readSlots reads a run of slots in parallel, and sums their sizes.
func (r *replica) readSlots(ctx context.Context, from address, count uint64) (found []slotContent, size uint64) {
	found = make([]slotContent, count)
	var group errgroup.Group
	for i := range found {
		group.Go(func() error {
			found[i].segment, found[i].err = readSegment(ctx, r.storage.Bucket, address{from.Epoch, from.Slot + uint64(i)})
			return nil
		})
	}
	_ = group.Wait() // an error past the end of the log does not matter
	for _, content := range found {
		if content.segment != nil {
			size += uint64(len(content.data))
		}
	}
	return found, size
}

// readSegment returns nil for a free slot.
func readSegment(ctx context.Context, b bucket.Bucket, at address) (*segment, error) {
	data, _, err := b.Get(ctx, at.key())
	if errors.Is(err, bucket.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	s, err := decodeSegment(data)
	if err == nil && s.address != at {
		err = fmt.Errorf("it belongs at %s", s.key())
	}
	if err != nil {
		return nil, &bucket.Damage{Key: at.key(), Cause: err}
	}
	return s, nil
}

func lostSegment(at address) error {
	return &bucket.Damage{Key: at.key(), Cause: errors.New("it is missing, though the log goes on after it")}
}
