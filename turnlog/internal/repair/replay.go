package repair

import (
	"context"
	"fmt"
	"slices"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
)

// idsPerSegment is more turns or contexts than a segment can hold.
const idsPerSegment = 100_000

// replay takes the blobs first, since a later segment may hold a sound copy of one
// that an earlier turn needs.
func (p *Plan) replay(ctx context.Context, base *format.Manifest) error {
	p.replica = replica.New(p.tables, replica.Unheard{})
	start := base.Next()
	start.Covered.Slot++ // so that the replica takes its counts, though the log's position be unknown
	p.replica.Install(start)
	if err := p.replayBlobs(ctx); err != nil {
		return err
	}
	var turns, contexts, deletions []uint64
	var importing bool
	logged := base.End()
	for _, s := range p.log.segments {
		decision, salvaged := rules.Salvage(ctx, p.replica, s)
		if err := p.stage(decision, s.Time); err != nil {
			return fmt.Errorf("replay %s: %w", s.Key(), err)
		}
		turns, contexts = append(turns, salvaged.Turns...), append(contexts, salvaged.Contexts...)
		deletions = append(deletions, salvaged.Deletions...)
		logged, importing = s.End(), importing || salvaged.Importing
		p.Lost.add(salvaged)
	}

	left, lost := p.replica.State().Counts, &p.Lost
	lost.Turns = lossOf(logged.Counts.Turns, left.Turns, uint64(base.Counts.LastTurn), uint64(logged.Counts.LastTurn), turns)
	lost.Contexts = lossOf(logged.Counts.Contexts, left.Contexts, uint64(base.Counts.LastContext), uint64(logged.Counts.LastContext), contexts)
	deletions = slices.DeleteFunc(deletions, func(id uint64) bool { return id <= base.Counts.Deletions })
	lost.Deletions = lossOf(logged.Counts.Deletions, base.Counts.Deletions+uint64(len(deletions)), base.Counts.Deletions, logged.Counts.Deletions, deletions)
	lost.Bundles, lost.Import = max(logged.Counts.Bundles-left.Bundles, 0), importing && lost.Turns.Count+lost.Contexts.Count > 0
	lost.Segments, lost.LastSegments, lost.SkippedIDs = p.log.lost, p.log.blindTail, p.log.blindTail*idsPerSegment
	p.Counts = base.Distinct(left)
	if lost.Segments == 0 && len(lost.Blobs) == 0 {
		return nil
	}
	// Clients may hold the lost ids, so none is given out again.
	return p.stage(rules.RetireIDs(ctx, p.replica, p.epoch, lost.SkippedIDs), logged.Time)
}

func (p *Plan) replayBlobs(ctx context.Context) error {
	var damaged []cas.Hash
	for _, s := range p.log.segments {
		sound, unsound, err := p.sortBlobs(ctx, s)
		if err == nil {
			err = p.stage(rules.SalvageBlobs(ctx, p.replica, sound), s.Time)
		}
		if err != nil {
			return fmt.Errorf("replay %s: %w", s.Key(), err)
		}
		damaged = append(damaged, unsound...)
	}
	for _, at := range p.log.unreadable {
		data, _, err := p.tables.Bucket.Get(ctx, at.Key())
		found := findFrames(&cas.Object{Key: at.Key(), Data: data})
		if err == nil {
			err = p.stage(rules.SalvageBlobs(ctx, p.replica, found), p.replica.State().Time)
		}
		if err != nil {
			return fmt.Errorf("search %s: %w", at.Key(), err)
		}
		for _, ref := range found {
			p.Lost.Found = append(p.Lost.Found, ref.Hash)
		}
	}
	for _, hash := range damaged {
		if value, err := p.replica.State().Get(ctx, format.BlobKey(hash)); err != nil {
			return err
		} else if value == nil {
			p.Lost.Blobs = append(p.Lost.Blobs, hash)
		}
	}
	return nil
}

// sortBlobs counts a damaged frame as sound if a loose object stands in for it.
func (p *Plan) sortBlobs(ctx context.Context, s *format.Segment) (sound []cas.Ref, damaged []cas.Hash, _ error) {
	for _, ref := range s.Blobs() {
		var err error
		if ref.At.Home == cas.Inline && ref.Check(ref.At.Frame()) != nil {
			ref.At = cas.Location{Home: cas.Loose, Length: ref.At.Length}
			err = p.blobs.Read(ctx, []cas.Ref{ref})[0].Err
		}
		switch {
		case err == nil:
			sound = append(sound, ref)
		case bucket.IsDamage(err):
			damaged = append(damaged, ref.Hash)
		default:
			return nil, nil, err
		}
	}
	return sound, damaged, nil
}

// stage adds a decision to the replica, as a segment that is never stored.
func (p *Plan) stage(d *rules.Decision, time int64) error {
	if d.Refusal != nil {
		return d.Refusal
	}
	s := &format.Segment{Address: format.Address{Epoch: p.epoch, Slot: p.replica.Staged() + 1}, Time: time, Counts: d.After}
	for _, record := range d.Records {
		s.Records = record.Append(s.Records)
	}
	s.Encode(d.Frames)
	p.replica.Stage(s)
	p.replica.Publish(s.Slot)
	return nil
}
