package view

import (
	"context"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// TableDamage is damage to a table, and the range of contexts whose records it
// hides. That is 0 to 0 if it hides other records, or it is not known which.
type TableDamage struct {
	Damage                    *bucket.Damage
	FirstContext, LastContext model.ContextID
}

// CheckTables reads every byte of every table.
func (v *View) CheckTables(ctx context.Context) ([]TableDamage, error) {
	var found []TableDamage
	checked := make(map[table.ID]bool)
	_, err := read(ctx, v, func(s state) (none struct{}, _ error) {
		for _, t := range s.Tables {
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
	first, _ := format.Owner(fault.First)
	last, _ := format.Owner(fault.Last)
	damage.FirstContext, damage.LastContext = min(first, last), max(first, last)
	return damage
}
