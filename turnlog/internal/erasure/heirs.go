package erasure

import (
	"context"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
)

// Heirs returns the forks that have fields which came from a deleted context, at
// first hand or through other forks.
func Heirs(ctx context.Context, s *replica.State) (*roaring64.Bitmap, error) {
	present, heirs, indirect, copying := roaring64.New(), roaring64.New(), roaring64.New(), roaring64.New()
	var head format.HeadRecord
	var origin format.OriginRecord
	err := each(ctx, s, format.KindContext, func(record kv.Record) (err error) {
		id, part := format.ParseContextKey(record.Key)
		if part == format.PartHead {
			if err = head.Decode(record.Key, record.Value); head.Deleted == 0 {
				present.Add(uint64(id))
			}
		} else if err = origin.Decode(record.Key, record.Value); origin.Inheritance != nil {
			if heirs.Add(uint64(id)); origin.Inheritance.Indirect {
				indirect.Add(uint64(id))
			}
			if origin.HasCopies() {
				copying.Add(uint64(id))
			}
		}
		return err
	})
	if err != nil || copying.IsEmpty() {
		return copying, err
	}
	// These come by the base's id, and a base is older than its forks.
	bereaved := roaring64.New()
	err = each(ctx, s, format.KindRelation, func(record kv.Record) error {
		base, _ := format.Owner(record.Key)
		relation, fork := format.ParseRelationKey(record.Key)
		if relation == format.RelationFork && heirs.Contains(uint64(fork)) &&
			(!present.Contains(uint64(base)) || indirect.Contains(uint64(fork)) && bereaved.Contains(uint64(base))) {
			bereaved.Add(uint64(fork))
		}
		return nil
	})
	bereaved.And(copying)
	return bereaved, err
}
