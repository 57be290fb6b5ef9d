package storage

import (
	"context"
	"fmt"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// CheckCurrent reports damage if m is an earlier manifest that was put back, and
// the log after it has been trimmed. The store would seem whole, and a sequencer
// would delete the later tables as litter.
func CheckCurrent(ctx context.Context, tables table.Storage, m *format.Manifest) error {
	later, err := findLaterTable(ctx, tables, m)
	if later == "" {
		return err
	}
	// A checkpoint that was cut short leaves such a table too, but also its log.
	for at := (format.Address{Epoch: m.Covered.Epoch, Slot: m.Covered.Slot + 1}); ; at.Epoch++ {
		s, err := ReadSlot(ctx, tables.Bucket, at)
		if bucket.IsDamage(err) || s != nil && !s.Seal {
			return nil
		} else if err != nil {
			return err
		} else if s == nil {
			break
		}
	}
	if now, err := ReadManifest(ctx, tables.Bucket); err != nil || now.Stored != m.Stored {
		return err
	}
	return &bucket.Damage{Key: format.ManifestKey, Cause: fmt.Errorf("it is older than %s", later)}
}

// findLaterTable returns the key of one with a turn or a context that m has not counted, or "".
func findLaterTable(ctx context.Context, tables table.Storage, m *format.Manifest) (string, error) {
	stored, err := tables.List(ctx)
	if err != nil {
		return "", err
	}
	for id, parts := range stored {
		if m.Needs(id) || id.Number >= table.FirstOfRepair {
			continue
		}
		info, whole, err := tables.Find(ctx, id, parts)
		if whole {
			if whole, err = goesPast(ctx, tables.Open(info), m); whole {
				return id.Key(0), nil
			}
		}
		if err != nil && !bucket.IsDamage(err) {
			return "", err
		}
	}
	return "", nil
}

func goesPast(ctx context.Context, t *table.Table, m *format.Manifest) (bool, error) {
	_, lastTurn, err := t.Bounds(ctx, format.KindPlace)
	if err != nil || lastTurn != nil && format.ParsePlaceKey(lastTurn) > m.Counts.LastTurn {
		return err == nil, err
	}
	lastContext, _, err := t.Bounds(ctx, format.KindContext) // they sort from the highest
	if lastContext == nil {
		return false, err
	}
	id, _ := format.ParseContextKey(lastContext)
	return id > m.Counts.LastContext, nil
}
