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
		if _, err := t.storage.readPart(ctx, t.Key(part)); errors.As(err, &damage) {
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

// readPart returns a whole part, every byte of which has been checked.
func (s Storage) readPart(ctx context.Context, key string) ([]byte, error) {
	return bucket.Reread(func() ([]byte, error) {
		data, _, err := s.Bucket.Get(ctx, key)
		if errors.Is(err, bucket.ErrNotFound) {
			return nil, &bucket.Damage{Key: key, Cause: ErrGone}
		} else if err != nil {
			return nil, err
		}
		for _, err := range Records(data) {
			if err != nil {
				return nil, &bucket.Damage{Key: key, Cause: err}
			}
		}
		return data, nil
	})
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
