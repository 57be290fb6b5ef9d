package repair

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// newestFirst orders tables, given by rising id, so that no record hides a later
// one. Ids alone do not tell: a merge of old tables is begun after newer checkpoints.
// If one is an erasure's rewrite, that is the oldest.
func newestFirst(ctx context.Context, tables table.Set, rewrite table.ID) (table.Set, error) {
	if len(tables) > 0 && tables[0].ID == rewrite {
		later, err := newestFirst(ctx, tables[1:], rewrite)
		return append(later, tables[0]), err
	}
	tables, err := byLastTurn(ctx, tables)
	if err != nil {
		return nil, err
	}
	// Imports give out ids from the past, and a commit needs no turn, so where records differ, they decide.
	ahead, seen := make(map[[2]*table.Table]bool), make(highestStamps)
	for _, kind := range []byte{format.KindContext, format.KindImport, format.KindName, format.KindTurn} {
		err := eachKey(ctx, tables, kind, seen.progressOf, func(versions []version) {
			for _, a := range versions {
				for _, b := range versions {
					if a.progress > b.progress {
						ahead[[2]*table.Table{a.table, b.table}] = true
					}
				}
			}
		})
		if err != nil {
			return nil, err
		}
	}
	var ordered table.Set
	for len(tables) > 0 {
		next := slices.IndexFunc(tables, func(t *table.Table) bool {
			return !slices.ContainsFunc(tables, func(other *table.Table) bool { return ahead[[2]*table.Table{other, t}] })
		})
		if next < 0 {
			return nil, errors.New("the tables contradict each other, as those of two stores would: restore the bucket or an archive")
		}
		ordered, tables = append(ordered, tables[next]), slices.Delete(tables, next, next+1)
	}
	return ordered, nil
}

// byLastTurn puts the table with the highest turn first. One with no turn goes just
// before all that were begun earlier.
func byLastTurn(ctx context.Context, tables table.Set) (table.Set, error) {
	age := make(map[*table.Table]model.TurnID)
	var highest model.TurnID
	for _, t := range tables {
		_, key, err := t.Bounds(ctx, format.KindPlace)
		if err != nil {
			return nil, err
		}
		if age[t] = 2*highest + 1; key != nil {
			age[t], highest = 2*format.ParsePlaceKey(key), max(highest, format.ParsePlaceKey(key))
		}
	}
	return slices.SortedFunc(slices.Values(tables), func(a, b *table.Table) int {
		return cmp.Or(cmp.Compare(age[b], age[a]), b.Compare(a.ID))
	}), nil
}

// A version is how far one table's record has come.
type version struct {
	table    *table.Table
	progress uint64
}

// highestStamps has, for each table, the highest among the heads that progressOf has seen.
type highestStamps map[*table.Table]uint64

// progressOf rises each time that a head, an import, a name or a turn is rewritten. Origins and
// idempotency keys are rewritten only along with their context's head. A name passes
// between contexts, but always with a new stamp, so it must be asked after the heads.
func (h highestStamps) progressOf(t *table.Table, record kv.Record) (uint64, error) {
	switch record.Key[0] {
	case format.KindName:
		return h[t], nil
	case format.KindTurn:
		var turn format.TurnRecord
		if !format.IsTurnKey(record.Key) {
			return 0, nil
		} else if err := turn.Decode(record); err != nil || !turn.Redacted {
			return 0, err
		}
		return turn.Redaction + 1, nil
	case format.KindImport:
		var r format.ImportRecord
		err := format.DecodeRecord(record.Key, record.Value, r.Code)
		return uint64(r.DoneTurn) + r.DonePage, err
	}
	if _, part := format.ParseContextKey(record.Key); part != format.PartHead {
		return 0, nil
	}
	var head format.HeadRecord
	err := head.Decode(record.Key, record.Value)
	if h[t] = max(h[t], head.Stamp); head.Hidden && head.Deleted == 0 {
		return uint64(head.Turn), err
	}
	return model.MaxID + head.Version(), err
}

// eachKey visits the versions of each key of a kind.
func eachKey(ctx context.Context, tables table.Set, kind byte, progressOf func(*table.Table, kv.Record) (uint64, error), visit func([]version)) (err error) {
	cursors := tables.Scan(ctx, format.AllOf(kind))
	next := make([]kv.Record, len(cursors))
	for i := range cursors {
		if next[i], err = cursors[i].Next(); err != nil {
			return err
		}
	}
	for versions := []version(nil); ; versions = versions[:0] {
		var key []byte
		for _, record := range next {
			if record.Key != nil && (key == nil || bytes.Compare(record.Key, key) < 0) {
				key = record.Key
			}
		}
		if key == nil {
			return nil
		}
		for i := range next {
			if !bytes.Equal(next[i].Key, key) {
				continue
			}
			progress, err := progressOf(tables[i], next[i])
			if err == nil {
				next[i], err = cursors[i].Next()
			}
			if err != nil {
				return err
			}
			versions = append(versions, version{tables[i], progress})
		}
		visit(versions)
	}
}
