// Package repair brings back a store whose manifest or uncovered log is damaged.
// Planning only reads; applying is one swap of the manifest.
//
//	plan.go    replays what remains of the log onto the tables, in memory
//	tables.go  works a manifest out from the tables, which order.go sorts
//	log.go     finds what remains of the log
//	losses.go  is what cannot be brought back
//	apply.go   writes the outcome as a checkpoint
package repair

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/rules"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// ErrInUse means that the store changed under a repair, which then changes nothing of it.
var ErrInUse = errors.New("the store has changed meanwhile: stop every frontend, and run the repair again")

// A Plan is what a repair would do. With no flaws it is nothing.
type Plan struct {
	Flaws []Flaw `json:"flaws"`
	// Rebuilt says that the manifest is worked out from the tables.
	Rebuilt bool `json:"rebuilt"`
	// Format and Counts are those of the repaired store.
	Format int          `json:"format"`
	Counts model.Counts `json:"counts"`
	Lost   Losses       `json:"lost"`

	tables  table.Storage
	blobs   *cas.Store
	old     *format.Manifest // to swap against; only a version if it is unreadable
	epoch   uint64           // the repair's own
	log     *survey
	replica *replica.Replica
}

// A Flaw is a damaged or missing object.
type Flaw struct {
	Object  string `json:"object"`
	Problem string `json:"problem"`
	// Kept is the key of its copy, once the plan is applied.
	Kept string `json:"kept,omitempty"`
}

// New reads a store, and plans its repair.
func New(ctx context.Context, tables table.Storage, blobs *cas.Store) (*Plan, error) {
	p := &Plan{Flaws: []Flaw{}, tables: tables, blobs: blobs}
	base, err := p.chooseBase(ctx)
	if err != nil {
		return nil, err
	}
	p.note(p.log.flaws...)
	p.Format, p.epoch = base.Format, max(p.epoch, base.Epoch, p.log.end.Epoch)+1
	if len(p.Flaws) == 0 {
		return p, nil
	}
	return p, p.replay(ctx, base)
}

func (p *Plan) note(flaws ...*bucket.Damage) {
	for _, flaw := range flaws {
		p.Flaws = append(p.Flaws, Flaw{Object: flaw.Key, Problem: flaw.Cause.Error()})
	}
}

// chooseBase returns the manifest to replay the log onto, and surveys that log.
func (p *Plan) chooseBase(ctx context.Context) (*format.Manifest, error) {
	stored, err := p.tables.List(ctx)
	if err != nil {
		return nil, err
	}
	for id := range stored {
		p.epoch = max(p.epoch, id.Epoch)
	}
	m, err := storage.ReadManifest(ctx, p.tables.Bucket)
	if damage, ok := errors.AsType[*bucket.Damage](err); ok {
		p.note(damage)
		return p.replaceManifest(ctx, stored)
	} else if err != nil {
		return nil, err
	}
	p.old = m
	if p.log, err = surveyLog(ctx, p.tables.Bucket, m, false); err != nil {
		return nil, err
	}
	gone := slices.IndexFunc(m.Tables, func(info table.Info) bool { return stored[info.ID] == nil })
	if (gone >= 0 || len(p.log.flaws) > 0) && hasLaterTables(m, stored) {
		// An earlier manifest may have been put back, and what it misses be in those.
		rebuilt, leftOut, err := rebuild(ctx, p.tables, stored)
		if err != nil {
			return nil, err
		}
		if !fewer(rebuilt.Counts, m.Counts) && (gone >= 0 || fewer(m.Counts, rebuilt.Counts)) {
			p.note(&bucket.Damage{Key: format.ManifestKey, Cause: errors.New("it is older than the tables")})
			rebuilt.Counter, rebuilt.Epoch = m.Counter, m.Epoch
			return p.useRebuilt(ctx, rebuilt, m, leftOut)
		}
	}
	if gone >= 0 {
		return nil, &bucket.Damage{Key: m.Tables[gone].Key(0), Cause: fmt.Errorf("%w, and only its last version or an archive can bring it back", bucket.ErrMissing)}
	}
	return m, nil
}

func hasLaterTables(m *format.Manifest, stored map[table.ID][]bucket.Object) bool {
	return slices.ContainsFunc(slices.Collect(maps.Keys(stored)), func(id table.ID) bool {
		return !slices.ContainsFunc(m.Tables, func(listed table.Info) bool { return listed.Compare(id) >= 0 })
	})
}

// replaceManifest stands in for one that is damaged or missing. Its counter starts
// again, which stops any frontend that is still running.
func (p *Plan) replaceManifest(ctx context.Context, stored map[table.ID][]bucket.Object) (*format.Manifest, error) {
	p.old = new(format.Manifest)
	if _, version, err := p.tables.Bucket.Get(ctx, format.ManifestKey); err == nil {
		p.old.Counter, p.old.Stored = 1, version
	} else if !errors.Is(err, bucket.ErrNotFound) {
		return nil, err
	}
	spare, err := storage.ReadSpare(ctx, p.tables.Bucket)
	if damage, ok := errors.AsType[*bucket.Damage](err); ok {
		p.note(damage)
		spare = format.BlankManifest()
	} else if err != nil {
		return nil, err
	} else if spare == nil {
		spare = &format.Manifest{Format: format.First.Version}
	}
	rebuilt, leftOut, err := rebuild(ctx, p.tables, stored)
	if err != nil {
		return nil, err
	}
	return p.useRebuilt(ctx, rebuilt, spare, leftOut)
}

func (p *Plan) useRebuilt(ctx context.Context, rebuilt, spare *format.Manifest, leftOut []*bucket.Damage) (_ *format.Manifest, err error) {
	p.note(leftOut...)
	p.Rebuilt = true
	rebuilt.Format, rebuilt.Requires, rebuilt.Settings = spare.Format, spare.Requires, spare.Settings
	p.log, err = surveyLog(ctx, p.tables.Bucket, rebuilt, true)
	return rebuilt, err
}

// replay salvages the blobs first, since a later segment may hold a sound copy of
// one that an earlier turn needs.
func (p *Plan) replay(ctx context.Context, base *format.Manifest) error {
	p.replica = replica.New(p.tables, replica.Unheard{})
	start := base.Next()
	start.Covered.Slot++ // so that the replica takes its counts, though the log's position be unknown
	p.replica.Install(start)
	var damaged []cas.Hash
	for _, s := range p.log.segments {
		sound, unsound := p.sortBlobs(ctx, s)
		if err := p.stage(rules.SalvageBlobs(ctx, p.replica, sound), s); err != nil {
			return err
		}
		damaged = append(damaged, unsound...)
	}
	var turns, contexts []uint64
	logged := base.Counts
	for _, s := range p.log.segments {
		decision, salvaged := rules.Salvage(ctx, p.replica, s)
		if err := p.stage(decision, s); err != nil {
			return err
		}
		turns, contexts, logged = append(turns, salvaged.Turns...), append(contexts, salvaged.Contexts...), s.Counts
		p.Lost.Grafts = append(p.Lost.Grafts, salvaged.Grafts...)
		p.Lost.Blank, p.Lost.Snapshots = append(p.Lost.Blank, salvaged.Blank...), append(p.Lost.Snapshots, salvaged.Snapshots...)
	}

	left := p.replica.State()
	for _, hash := range damaged {
		if value, err := left.Get(ctx, format.BlobKey(hash)); err != nil {
			return err
		} else if value == nil {
			p.Lost.Blobs = append(p.Lost.Blobs, hash)
		}
	}
	p.Counts = base.Distinct(left.Counts)
	p.Lost.Turns = lossOf(logged.Turns, left.Counts.Turns, uint64(base.Counts.LastTurn), uint64(logged.LastTurn), turns)
	p.Lost.Contexts = lossOf(logged.Contexts, left.Counts.Contexts, uint64(base.Counts.LastContext), uint64(logged.LastContext), contexts)
	p.Lost.Bundles, p.Lost.LastSegments = max(logged.Bundles-left.Counts.Bundles, 0), p.log.blindTail
	return nil
}

// sortBlobs counts a damaged frame as sound if a loose object stands in for it.
func (p *Plan) sortBlobs(ctx context.Context, s *format.Segment) (sound []cas.Ref, damaged []cas.Hash) {
	for _, ref := range s.Blobs() {
		if ref.At.Home == cas.Inline && ref.Check(ref.At.Frame()) != nil {
			ref.At = cas.Location{Home: cas.Loose, Length: ref.At.Length}
			if bucket.IsDamage(p.blobs.Read(ctx, []cas.Ref{ref})[0].Err) {
				damaged = append(damaged, ref.Hash)
				continue
			}
		}
		sound = append(sound, ref)
	}
	return sound, damaged
}

// stage adds a decision to the replica, as a segment that is never stored.
func (p *Plan) stage(d *rules.Decision, from *format.Segment) error {
	if d.Refusal != nil {
		return fmt.Errorf("replay %s: %w", from.Key(), d.Refusal)
	}
	s := &format.Segment{Address: format.Address{Epoch: p.epoch, Slot: p.replica.Staged() + 1}, Time: from.Time, Counts: d.After}
	for _, record := range d.Records {
		s.Records = record.Append(s.Records)
	}
	s.Encode(d.Frames)
	p.replica.Stage(s)
	p.replica.Publish(s.Slot)
	return nil
}
