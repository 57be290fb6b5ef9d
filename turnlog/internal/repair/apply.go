package repair

import (
	"context"
	"errors"
	"log/slog"

	"github.com/cxstore/cxstore/internal/tuning"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
	"github.com/cxstore/cxstore/turnlog/internal/table"
	"github.com/cxstore/cxstore/turnlog/internal/upkeep"
)

// Apply carries the plan out. It is safe to interrupt: until the manifest is
// swapped, it has only added objects and mended seals.
func (p *Plan) Apply(ctx context.Context) (err error) {
	if len(p.Flaws) == 0 {
		return nil
	}
	b := p.tables.Bucket
	for i := range p.Flaws {
		if p.Flaws[i].Kept, err = storage.KeepDamaged(ctx, b, p.Flaws[i].Object); err != nil {
			return err
		}
	}
	err = p.seal(ctx)
	var next *format.Manifest
	if err == nil {
		next, err = p.checkpoint(ctx)
	}
	if err == nil {
		ctx, cancel := context.WithTimeout(ctx, 3*model.RequestTimeout)
		defer cancel()
		err = storage.SwapManifest(ctx, b, p.old, p.startAfresh(next))
	}
	if errors.Is(err, storage.ErrDeposed) {
		return ErrInUse
	}
	return err
}

// seal ends the log where the plan found it to end, as a new sequencer would.
func (p *Plan) seal(ctx context.Context) error {
	b := p.tables.Bucket
	for at := p.log.end; at.Epoch < p.epoch; at.Epoch++ {
		if err := storage.FillSlot(ctx, b, at, format.EncodeSeal(at)); err != nil {
			return err
		}
	}
	for _, at := range p.log.badSeals {
		if err := storage.Overwrite(ctx, b, at.Key(), format.EncodeSeal(at)); err != nil {
			return err
		}
	}
	return nil
}

// checkpoint writes what was salvaged as a table, and returns a manifest that lists it.
func (p *Plan) checkpoint(ctx context.Context) (_ *format.Manifest, err error) {
	salvaged := p.replica.State()
	next := salvaged.Manifest.Next()
	if p.Rebuilt {
		if next.Tables, err = consolidate(ctx, p.tables, salvaged.Tables, table.ID{Epoch: p.epoch, Number: table.FirstOfRepair}); err != nil {
			return nil, err
		}
	}
	crew := upkeep.New(upkeep.Config{
		Replica: p.replica, Tables: p.tables, Blobs: p.blobs, Log: slog.New(slog.DiscardHandler),
		Tuning: tuning.Values{}.WithDefaults(), Counters: new(upkeep.Counters),
	}, upkeep.Term{
		Epoch: p.epoch, LastTable: table.FirstOfRepair,
		Cut: func(context.Context) (format.Mark, error) { return salvaged.Mark, nil },
		Amend: func(_ context.Context, edit func(*format.Manifest), _ ...*table.Table) error {
			edit(next)
			return nil
		},
		Confirm:  func(context.Context) error { return nil },
		Retrying: func(string, error) {},
	})
	return next, crew.Checkpoint(ctx)
}

// startAfresh makes m's log start past all of the old one, which no replay then
// reads and the next sequencer deletes.
func (p *Plan) startAfresh(m *format.Manifest) *format.Manifest {
	m.Epoch, m.Sequencer, m.Addr, m.Released = p.epoch, 0, "", false
	m.Covered = format.Address{Epoch: p.epoch, Slot: p.log.end.Slot}
	m.Trimmed, m.Retired = m.Covered.Slot, nil
	return m
}
