package repair

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"math/bits"
	"slices"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/tuning"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// smallTable is the size up to which a table counts as a checkpoint's.
const smallTable = 256 << 10

var errNotWhole = errors.New("its table is not whole, as a crash may leave one")

// rebuild lists in m every sound table in the bucket, with their counts. Some may have
// been merged into others, or never listed, but each holds only what was committed.
// It returns the parts of those that it leaves out.
func rebuild(ctx context.Context, tables table.Storage, stored map[table.ID][]bucket.Object, m *format.Manifest) (leftOut []*bucket.Damage, _ error) {
	leaveOut := func(id table.ID, cause error) {
		for _, part := range stored[id] {
			leftOut = append(leftOut, &bucket.Damage{Key: part.Key, Cause: cause})
		}
	}
	var whole table.Set
	for _, id := range slices.SortedFunc(maps.Keys(stored), table.ID.Compare) {
		switch info, ok, err := tables.Find(ctx, id, stored[id]); {
		case ok:
			whole = append(whole, tables.Open(info))
		case err == nil || bucket.IsDamage(err):
			leaveOut(id, cmp.Or(errors.Unwrap(err), errNotWhole))
		default:
			return nil, err
		}
	}
	for {
		ordered, err := newestFirst(ctx, whole, m.Erasure.Rewrite.Table)
		if err == nil {
			err = count(ctx, ordered, m)
		}
		id, damaged := table.Damaged(err)
		if !damaged {
			for _, t := range ordered {
				m.Tables = append(m.Tables, t.Info)
			}
			return leftOut, err
		}
		leaveOut(id, errors.Unwrap(err))
		whole = slices.DeleteFunc(whole, func(t *table.Table) bool { return t.ID == id })
	}
}

// consolidate makes one table of a rebuilt manifest's. They may overlap, and reads
// of chains count on finding each turn once. It leaves out the index, which is
// right only for the tables that it was written with, and will be built again.
func consolidate(ctx context.Context, s table.Storage, tables table.Set, id table.ID) ([]table.Info, error) {
	if len(tables) == 0 {
		return nil, nil
	}
	options := table.Options{BlockBytes: tuning.Values{}.WithDefaults().BlockBytes, Filtered: format.FilteredKinds}
	records := kv.Without(kv.Merge(tables.Stream(ctx)), func(record kv.Record) bool { return record.Key[0] == format.KindIndex })
	merged, err := s.Write(ctx, table.Info{ID: id, Newest: time.Now().UnixMicro()}, records, options)
	if err != nil {
		return nil, err
	}
	merged.Tier = bits.Len64(uint64(merged.Bytes/smallTable)) / 2 // a tier is about four times the last
	return []table.Info{merged.Info}, nil
}

// count reads every record. An erasure has dropped some, so it starts from what that noted.
func count(ctx context.Context, tables table.Set, m *format.Manifest) error {
	noted := m.Erasure.Rewrite.Counts
	m.Counts = model.Counts{
		Turns: m.Erasure.Erased.Turns, Deletions: noted.Deletions, LastRedaction: noted.LastRedaction,
		LastTurn: noted.LastTurn, LastContext: noted.LastContext, LastVersion: noted.LastVersion,
	}
	for record, err := range kv.Merge(tables.Stream(ctx)) {
		if err == nil {
			err = countRecord(m, record)
		}
		if err != nil {
			return err
		}
	}
	if m.Counts.Deletions > 0 { // nothing tells how many are erased, so all are due now
		m.Held, m.Erasure.Since = true, time.Now().UTC()
	}
	return nil
}

func countRecord(m *format.Manifest, record kv.Record) (err error) {
	n := &m.Counts
	switch record.Key[0] {
	case format.KindBundle:
		n.Bundles++
	case format.KindImport:
		var r format.ImportRecord
		err = format.DecodeRecord(record.Key, record.Value, r.Code)
		n.LastTurn, n.LastContext = max(n.LastTurn, r.LastTurn), max(n.LastContext, r.LastContext)
	case format.KindBlob:
		var ref cas.Ref
		err = format.DecodeBlob(record, &ref)
		format.CountBlob(n, ref)
		m.Erasure.Generation = max(m.Erasure.Generation, ref.At.Generation)
	case format.KindDeletion:
		var d model.Deletion
		d, err = format.DecodeDeletion(record)
		format.CountDeletion(n, d.ID, d.Kind)
	case format.KindContext:
		id, part := format.ParseContextKey(record.Key)
		if n.LastContext = max(n.LastContext, id); part == format.PartHead {
			var head format.HeadRecord
			err = head.Decode(record.Key, record.Value)
			if n.LastVersion = max(n.LastVersion, head.Stamp); !head.Hidden {
				n.Contexts++
			}
			if head.TTL != 0 {
				n.Expiring++
			}
		}
	case format.KindPlace:
		n.Turns, n.LastTurn = n.Turns+1, max(n.LastTurn, format.ParsePlaceKey(record.Key))
	}
	return err
}
