package table

import (
	"context"
	"errors"

	"github.com/cxstore/cxstore/internal/bucket"
)

// A Fault is damage to a table, and the keys, first to last, that it hides.
// They are nil if it is the whole table, and empty if it hides nothing.
type Fault struct {
	Damage      *bucket.Damage
	First, Last []byte
}

// Check reads every byte of the table, past the cache.
func (t *Table) Check(ctx context.Context) ([]Fault, error) {
	if err := (Set{t}).Preload(ctx); err != nil {
		return nil, err
	}
	var faults []Fault
	for part := range t.Root.Part + 1 {
		var damage *bucket.Damage
		if err := t.checkPart(ctx, part); errors.As(err, &damage) {
			faults = append(faults, Fault{damage, []byte{}, []byte{}})
		} else if err != nil {
			return nil, err
		}
	}
	if err := t.checkTree(ctx, []child{{at: t.Root}}, &faults); err != nil {
		return nil, err
	}
	return faults, nil
}

func (t *Table) checkPart(ctx context.Context, part uint32) error {
	data, _, err := t.storage.Bucket.Get(ctx, t.Key(part))
	if errors.Is(err, bucket.ErrNotFound) {
		return &bucket.Damage{Key: t.Key(part), Cause: ErrGone}
	} else if err != nil {
		return err
	}
	for _, err := range Records(data) {
		if err != nil {
			return &bucket.Damage{Key: t.Key(part), Cause: err}
		}
	}
	return nil
}

// checkTree follows the handles that lookups would, from one index's children.
func (t *Table) checkTree(ctx context.Context, children []child, faults *[]Fault) error {
	for len(children) > 0 {
		run := children[:adjacent(children)]
		children = children[len(run):]
		for i, k := range t.fetch(ctx, run, false) {
			var damage *bucket.Damage
			if errors.As(k.err, &damage) {
				*faults = append(*faults, Fault{damage, run[i].first, run[i].last})
			} else if k.err != nil {
				return k.err
			} else if err := t.checkTree(ctx, k.children, faults); err != nil {
				return err
			}
		}
	}
	return nil
}

// adjacent counts the children at the start that lie end to end.
func adjacent(children []child) int {
	for n := 1; n < len(children); n++ {
		if before, at := children[n-1].at, children[n].at; at.Part != before.Part || at.Offset != before.Offset+before.Length {
			return n
		}
	}
	return len(children)
}
