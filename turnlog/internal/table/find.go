package table

import (
	"cmp"
	"context"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
)

// FirstOfRepair is the number of a repair's first table. It is beyond any of a
// sequencer, which may yet claim the same epoch if the repair is interrupted.
const FirstOfRepair = 1_000_000_000

// Compare orders ids by when their tables were begun.
func (id ID) Compare(other ID) int {
	return cmp.Or(cmp.Compare(id.Epoch, other.Epoch), cmp.Compare(id.Number, other.Number))
}

// List returns the parts of every table in the bucket, whether a manifest lists it or not.
func (s Storage) List(ctx context.Context) (map[ID][]bucket.Object, error) {
	tables := make(map[ID][]bucket.Object)
	for object, err := range s.Bucket.List(ctx, Prefix, "") {
		if err != nil {
			return nil, err
		}
		if id, ok := ParseKey(object.Key); ok {
			tables[id] = append(tables[id], object)
		}
	}
	return tables, nil
}

// Find works out a table's size and root from its parts. It is not whole if its
// writing or its deletion was cut short.
func (s Storage) Find(ctx context.Context, id ID, parts []bucket.Object) (info Info, whole bool, _ error) {
	info.ID, info.Root.Part = id, uint32(len(parts)-1)
	listed := make(map[string]bool)
	for _, part := range parts {
		listed[part.Key] = true
		info.Bytes += part.Size
	}
	for part := range info.Root.Part + 1 {
		if !listed[id.Key(part)] {
			return info, false, nil
		}
	}
	last, err := s.readPart(ctx, id.Key(info.Root.Part))
	if err != nil {
		return info, false, err
	}
	for rest := last[partFormat.HeaderLen():]; len(rest) > 0; {
		k, after, _ := cutChunk(rest) // readPart has been through them
		info.Root.Offset, info.Root.Length = uint32(len(last)-len(rest)), uint32(len(rest)-len(after))
		whole, rest = k.level == levelRoot, after
	}
	return info, whole, nil
}

// Bounds returns the first and last keys of a kind in the table, or nil.
func (t *Table) Bounds(ctx context.Context, kind byte) (first, last []byte, _ error) {
	root, err := t.loadRoot(ctx)
	if err != nil {
		return nil, nil, err
	}
	if partitions := root.overlapping(kv.Prefix([]byte{kind})); len(partitions) > 0 {
		first, last = partitions[0].first, partitions[len(partitions)-1].last
	}
	return first, last, nil
}
