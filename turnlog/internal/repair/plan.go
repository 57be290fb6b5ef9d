// Package repair brings back a store whose manifest or uncovered log is damaged.
// Planning only reads; applying is one swap of the manifest.
//
//	plan.go    chooses the manifest to start from
//	tables.go  works a manifest out from the tables, which order.go sorts
//	log.go     finds what remains of the log
//	replay.go  replays that onto the tables, in memory, with the blobs that frames.go finds
//	losses.go  is what cannot be brought back
//	apply.go   writes the outcome as a checkpoint
package repair

import (
	"context"
	"errors"
	"fmt"
	"maps"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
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
	// Sequencer is the address of one that has not stopped cleanly, and so may still run.
	Sequencer string `json:"sequencer,omitempty"`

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
	if p.old = m; !m.Released {
		p.Sequencer = m.Addr
	}
	err = storage.CheckCurrent(ctx, p.tables, m)
	if damage, ok := errors.AsType[*bucket.Damage](err); ok {
		p.note(damage)
		return p.rebuildOn(ctx, m, stored)
	} else if err != nil {
		return nil, err
	}
	for _, info := range m.Tables {
		if stored[info.ID] == nil {
			return nil, &bucket.Damage{Key: info.Key(0), Cause: fmt.Errorf("%w, and only its last version or an archive can bring it back", bucket.ErrMissing)}
		}
	}
	p.log, err = surveyLog(ctx, p.tables.Bucket, m, false)
	return m, err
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
	return p.rebuildOn(ctx, &format.Manifest{Format: format.First.Version}, stored)
}

// rebuildOn works a manifest out from the tables, the spare, and the little that is known.
func (p *Plan) rebuildOn(ctx context.Context, known *format.Manifest, stored map[table.ID][]bucket.Object) (*format.Manifest, error) {
	m := &format.Manifest{Format: known.Format, Requires: known.Requires, Settings: known.Settings, Counter: known.Counter, Epoch: known.Epoch}
	spare, err := storage.ReadSpare(ctx, p.tables.Bucket)
	if damage, ok := errors.AsType[*bucket.Damage](err); ok {
		p.note(damage)
		spare = format.BlankManifest()
		spare.Held = false
	} else if err != nil {
		return nil, err
	}
	if spare != nil {
		m.Raise(spare.Level())
		m.Settings, m.Held, m.Erasure = spare.Settings.Over(m.Settings), spare.Held, spare.Erasure
	}
	maps.DeleteFunc(stored, func(id table.ID, _ []bucket.Object) bool { return id.Compare(m.Erasure.Rewrite.Table) < 0 })
	leftOut, err := rebuild(ctx, p.tables, stored, m)
	if err != nil {
		return nil, err
	}
	p.note(leftOut...)
	p.Rebuilt, p.Lost.Tables = true, len(leftOut) > 0
	p.log, err = surveyLog(ctx, p.tables.Bucket, m, true)
	return m, err
}
