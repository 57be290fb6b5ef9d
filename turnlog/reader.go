package turnlog

import (
	"context"
	"errors"
	"math"

	"github.com/cxstore/cxstore/cache"
	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// A Reader reads a store straight from its bucket, beside any frontends. It
// never writes, and sees every write that was acknowledged before it opened.
type Reader struct {
	storage table.Storage
	view    *View
}

// OpenReader fails with ErrNoStore if the bucket has none.
func OpenReader(ctx context.Context, b bucket.Bucket, cacheSize int64) (*Reader, error) {
	c, err := cache.New(cacheSize)
	if err != nil {
		return nil, err
	}
	r := &Reader{storage: table.Storage{Bucket: newTimedBucket(b), Cache: c}}
	current, err := r.confirmedState(ctx)
	if err != nil {
		c.Close()
		return nil, err
	}
	r.view = newView(r, cas.NewStore(r.storage.Bucket, c), current)
	return r, nil
}

// View returns the state in which the store was opened.
func (r *Reader) View() *View { return r.view }

// Close frees the cache.
func (r *Reader) Close() { r.storage.Cache.Close() }

func (r *Reader) confirmedState(ctx context.Context) (*state, error) {
	for {
		m, err := readManifest(ctx, r.storage.Bucket)
		if err != nil {
			return nil, err
		}
		private := newReplica(r.storage)
		private.install(m)
		// A busy log could grow for as long as we read. By this size we have all
		// that was in it at the start, since writers would have waited.
		_, err = private.catchUp(ctx, replay{through: math.MaxUint64, memory: maxDetour})
		if !errors.Is(err, errLogTrimmed) {
			private.publish(private.end.Slot)
			return private.state(), err
		}
	}
}

// TableDamage is damage to a table, and the range of contexts whose records it
// hides. That is 0 to 0 if it hides other records, or it is not known which.
type TableDamage struct {
	Damage                    *bucket.Damage
	FirstContext, LastContext ContextID
}

// CheckTables reads every byte of every table.
func (v *View) CheckTables(ctx context.Context) ([]TableDamage, error) {
	var found []TableDamage
	checked := make(map[table.ID]bool)
	_, err := read(ctx, v, func(s *state) (none struct{}, _ error) {
		for _, t := range s.tables {
			if checked[t.ID] {
				continue
			}
			faults, err := t.Check(ctx)
			if err != nil {
				return none, err
			}
			for _, fault := range faults {
				if v.outlive(ctx, fault.Damage) == nil {
					return none, fault.Damage // it was only trimmed: read starts again
				}
			}
			checked[t.ID] = true
			for _, fault := range faults {
				found = append(found, describeFault(fault))
			}
		}
		return none, nil
	})
	return found, err
}

func describeFault(fault table.Fault) TableDamage {
	damage := TableDamage{Damage: fault.Damage}
	if len(fault.First) == 0 {
		return damage
	}
	switch first, last := fault.First, fault.Last; first[0] {
	case kindContext:
		damage.FirstContext, damage.LastContext = ContextID(^keyNumber(last, 0)), ContextID(^keyNumber(first, 0))
	case kindKey, kindRelation, kindRoot, kindTurn:
		damage.FirstContext, damage.LastContext = ContextID(keyNumber(first, 0)), ContextID(keyNumber(last, 0))
	}
	return damage
}
