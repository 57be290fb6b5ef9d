package repair

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
)

const (
	parallelReads = 32
	// maxUncovered is more log than writers can add before they wait for a checkpoint.
	maxUncovered = 256 << 20
)

// A survey is what remains of the log after the tables.
type survey struct {
	segments []*format.Segment // the readable ones, in order
	flaws    []*bucket.Damage
	badSeals []format.Address
	// lost counts the segments that are missing or unreadable, and blindTail those
	// of them that no readable one follows.
	lost, blindTail uint64
	unreadable      []format.Address
	end             format.Address // the first free slot
}

// A slot is an object of the log.
type slot struct {
	format.Address
	size    int64
	segment *format.Segment
	damage  *bucket.Damage
}

func (s *slot) read(ctx context.Context, b bucket.Bucket) (err error) {
	if s.segment, err = storage.ReadSlot(ctx, b, s.Address); errors.As(err, &s.damage) {
		return nil
	} else if err == nil && s.segment == nil {
		return ErrInUse // it was listed a moment ago
	}
	return err
}

// surveyLog reads every seal, and the log that base does not cover. If base was
// rebuilt, only its counts tell where that starts.
func surveyLog(ctx context.Context, b bucket.Bucket, base *format.Manifest, rebuilt bool) (*survey, error) {
	listed, err := listLog(ctx, b)
	if err != nil {
		return nil, err
	}
	s := &survey{end: format.Address{Epoch: 1, Slot: 1}}
	slots, seals, err := s.followEpochs(ctx, b, listed)
	if err != nil {
		return nil, err
	}
	if n := len(slots); n > 0 && slots[n-1].Epoch == s.end.Epoch {
		s.end.Slot = slots[n-1].Slot + 1 // if the tables hold all of them
	}
	first := format.Address{Epoch: base.Covered.Epoch, Slot: base.Covered.Slot + 1}
	slots = slices.DeleteFunc(slots, func(s *slot) bool {
		return s.Epoch < first.Epoch || s.Slot < first.Slot || !base.Erasure.Rewrite.Covered.Before(s.Address)
	})
	seals = slices.DeleteFunc(seals, func(at format.Address) bool { return at.Epoch < first.Epoch })
	if slots, err = readBack(ctx, b, slots, base.Counts, rebuilt); err != nil {
		return nil, err
	}
	if rebuilt {
		if len(slots) == 0 {
			return s, nil
		}
		first = slots[0].Address // what is missing before it may just be trimmed
	}
	s.walk(first, slots, seals)
	return s, nil
}

func listLog(ctx context.Context, b bucket.Bucket) (slots []*slot, _ error) {
	for object, err := range b.List(ctx, format.LogPrefix, "") {
		if err != nil {
			return nil, err
		}
		if at, ok := format.ParseLogKey(object.Key); ok {
			slots = append(slots, &slot{Address: at, size: object.Size})
		}
	}
	slices.SortFunc(slots, func(a, b *slot) int { return cmp.Or(cmp.Compare(a.Epoch, b.Epoch), cmp.Compare(a.Slot, b.Slot)) })
	return slots, nil
}

// followEpochs returns the slots that no seal voids, and where each epoch was sealed.
// It leaves s.end at the start of the epoch that is still open.
func (s *survey) followEpochs(ctx context.Context, b bucket.Bucket, listed []*slot) (slots []*slot, seals []format.Address, _ error) {
	for len(listed) > 0 {
		count := 0
		for count < len(listed) && listed[count].Epoch == s.end.Epoch {
			count++
		}
		own := listed[:count]
		listed = listed[count:]
		seal, err := findSeal(ctx, b, own, listed)
		if err != nil {
			return nil, nil, err
		}
		if seal == nil && len(listed) == 0 {
			return append(slots, own...), seals, nil
		} else if seal == nil { // the next epoch starts where it was
			seal = &slot{Address: format.Address{Epoch: s.end.Epoch, Slot: listed[0].Slot}}
			seal.damage = &bucket.Damage{Key: seal.Key(), Cause: errors.New("the seal that ends its epoch is missing or unreadable")}
		}
		if seal.damage != nil {
			s.flaws, s.badSeals = append(s.flaws, seal.damage), append(s.badSeals, seal.Address)
		}
		slots = append(slots, slices.DeleteFunc(own, func(s *slot) bool { return s.Slot >= seal.Slot })...)
		seals, s.end = append(seals, seal.Address), format.Address{Epoch: seal.Epoch + 1, Slot: seal.Slot}
	}
	return slots, seals, nil
}

// findSeal returns the seal among an epoch's slots, or nil. An unreadable object of
// its size may also be a segment that was cut short, if the epoch goes on after it.
func findSeal(ctx context.Context, b bucket.Bucket, own, later []*slot) (*slot, error) {
	for i, s := range own {
		if s.size != format.SealLen {
			continue
		}
		if err := s.read(ctx, b); err != nil {
			return nil, err
		}
		if s.damage == nil || i == len(own)-1 || len(later) > 0 && later[0].Slot == s.Slot {
			return s, nil
		}
	}
	return nil, nil
}

// readBack reads slots from the last, and returns them. After a rebuild it stops at
// one that the tables must hold. To take too many is harmless.
func readBack(ctx context.Context, b bucket.Bucket, slots []*slot, inTables model.Counts, rebuilt bool) ([]*slot, error) {
	var size int64
	for end := len(slots); end > 0; end -= parallelReads {
		start := max(end-parallelReads, 0)
		group, ctx := errgroup.WithContext(ctx)
		for _, s := range slots[start:end] {
			group.Go(func() error { return s.read(ctx, b) })
		}
		if err := group.Wait(); err != nil {
			return nil, err
		}
		for i := end - 1; rebuilt && i >= start; i-- {
			if size += slots[i].size; size > maxUncovered || slots[i].segment != nil && fewer(slots[i].segment.Counts, inTables) {
				return slots[i+1:], nil
			}
		}
	}
	return slots, nil
}

// fewer reports whether a is from earlier in a store's history than b.
func fewer(a, b model.Counts) bool {
	return a.Turns < b.Turns || a.Deletions == b.Deletions && a.Contexts < b.Contexts ||
		a.Bundles < b.Bundles || a.LastVersion < b.LastVersion || a.Deletions < b.Deletions
}

// walk goes along the log from a slot. A free slot is a lost segment if something
// later was sent after it had landed, and otherwise the end.
func (s *survey) walk(at format.Address, slots []*slot, seals []format.Address) {
	var landed uint64
	for _, present := range slots {
		if present.segment != nil {
			landed = max(landed, present.segment.Committed)
		}
	}
	for {
		for ; len(seals) > 0 && seals[0].Slot <= at.Slot; seals = seals[1:] {
			at.Epoch = seals[0].Epoch + 1
		}
		if len(slots) > 0 && slots[0].Address == at {
			s.take(slots[0])
			slots, at.Slot = slots[1:], at.Slot+1
			continue
		}
		resume := landed + 1
		if len(seals) > 0 {
			resume = seals[0].Slot
		}
		if len(slots) > 0 && slots[0].Epoch == at.Epoch {
			resume = min(resume, slots[0].Slot)
		}
		if resume <= at.Slot {
			s.end = at
			return
		}
		cause := fmt.Errorf("%w, though the log goes on after it", bucket.ErrMissing)
		if others := resume - at.Slot - 1; others > 0 {
			cause = fmt.Errorf("%w with the next %d, though the log goes on after them", bucket.ErrMissing, others)
		}
		s.flaws = append(s.flaws, &bucket.Damage{Key: at.Key(), Cause: cause})
		s.lost, s.blindTail, at.Slot = s.lost+resume-at.Slot, s.blindTail+resume-at.Slot, resume
	}
}

func (s *survey) take(present *slot) {
	if present.damage != nil {
		s.flaws, s.unreadable = append(s.flaws, present.damage), append(s.unreadable, present.Address)
		s.lost, s.blindTail = s.lost+1, s.blindTail+1
		return
	}
	s.segments, s.blindTail = append(s.segments, present.segment), 0
	if flaw := present.segment.CheckFrames(); flaw != nil {
		s.flaws = append(s.flaws, &bucket.Damage{Key: present.Key(), Cause: flaw})
	}
}
