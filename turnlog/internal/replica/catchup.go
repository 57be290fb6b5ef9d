package replica

import (
	"context"
	"errors"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/storage"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// maxDetour is the most memory that a lagging replica spends on segments that
// are in tables already, in order not to skip their answers and events.
const maxDetour = 160 << 20

// ErrTrimmed means that a replay must start again from a newer manifest.
var ErrTrimmed = errors.New("the log was trimmed while it was being read")

// Adopt brings the replica up to a manifest's checkpoint. It goes through the
// log if it can, and otherwise jumps.
func (r *Replica) Adopt(ctx context.Context, m *format.Manifest) error {
	if started := r.end != (format.Address{}); started && r.end.Slot >= m.Trimmed {
		if err := r.replay(ctx, goal{through: m.Covered.Slot, memory: maxDetour}); err != nil && !bucket.IsDamage(err) {
			return err
		}
	}
	r.Install(m)
	return nil
}

// CatchUp stages the log through a slot that is known to be committed.
func (r *Replica) CatchUp(ctx context.Context, through uint64) error {
	if r.end.Slot >= through {
		return nil
	}
	if _, err := r.replayAndCheck(ctx, goal{through: through}); err != nil {
		return err
	}
	if r.end.Slot < through {
		return lostSegment(r.nextSlot())
	}
	return nil
}

// SealBefore stages the whole log, and seals every epoch before the caller's own.
// It returns the manifest as it is afterwards.
func (r *Replica) SealBefore(ctx context.Context, epoch uint64) (*format.Manifest, error) {
	return r.replayAndCheck(ctx, goal{through: endOfLog, sealBefore: epoch})
}

// Read returns a state with every write that was acknowledged before the call,
// from the bucket alone. It never writes.
func Read(ctx context.Context, tables table.Storage) (*State, error) {
	for {
		m, err := storage.ReadManifest(ctx, tables.Bucket)
		if err != nil {
			return nil, err
		}
		r := New(tables, Unheard{})
		r.Install(m)
		// A busy log could grow for as long as we read. By this size we have all
		// that was in it at the start, since writers would have waited.
		if _, err = r.replayAndCheck(ctx, goal{through: endOfLog, memory: maxDetour}); !errors.Is(err, ErrTrimmed) {
			r.Publish(r.end.Slot)
			return r.State(), err
		}
	}
}

// Unheard is the Listener of a replica that serves no clients.
type Unheard struct{}

// Published does nothing.
func (Unheard) Published(*State, *format.Segment) {}

// Skipped does nothing.
func (Unheard) Skipped() {}

// Installed does nothing.
func (Unheard) Installed(table.Set) {}

// replayAndCheck reads the manifest again after a replay, because a trimmed slot
// looks like the end of the log, or like a lost segment.
func (r *Replica) replayAndCheck(ctx context.Context, to goal) (*format.Manifest, error) {
	replayErr := r.replay(ctx, to)
	if replayErr != nil && !bucket.IsDamage(replayErr) {
		return nil, replayErr
	}
	m, err := storage.ReadManifest(ctx, r.tables.Bucket)
	if err != nil {
		return nil, err
	}
	if r.end.Slot < m.Trimmed {
		return nil, ErrTrimmed
	}
	return m, replayErr
}
