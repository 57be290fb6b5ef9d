package storage

import (
	"context"
	"errors"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
)

// CheckSeals reads the seal of each epoch before the given one, if the log has gone past it.
func CheckSeals(ctx context.Context, b bucket.Bucket, before uint64) ([]*bucket.Damage, error) {
	seals, last, err := listSeals(ctx, b, format.LogPrefix)
	if err != nil {
		return nil, err
	}
	var found []*bucket.Damage
	for epoch := uint64(1); epoch < min(last, before); epoch++ {
		folder := format.EpochPrefix(epoch)
		at, listed := seals[epoch]
		if !listed { // a listing is no snapshot: it may have passed the slot just before the seal came
			late, _, err := listSeals(ctx, b, folder)
			if err != nil {
				return nil, err
			}
			at, listed = late[epoch]
		}
		if !listed {
			found = append(found, &bucket.Damage{Key: folder, Cause: errors.New("the seal that ends this epoch is missing")})
			continue
		}
		_, err := ReadSlot(ctx, b, at)
		if damage, ok := errors.AsType[*bucket.Damage](err); ok {
			found = append(found, damage)
		} else if err != nil {
			return nil, err
		}
	}
	return found, nil
}

func listSeals(ctx context.Context, b bucket.Bucket, prefix string) (seals map[uint64]format.Address, lastEpoch uint64, err error) {
	seals = make(map[uint64]format.Address)
	for object, err := range b.List(ctx, prefix, "") {
		if err != nil {
			return nil, 0, err
		}
		at, ok := format.ParseLogKey(object.Key)
		if !ok {
			continue
		}
		if lastEpoch = max(lastEpoch, at.Epoch); object.Size <= format.SealLen {
			seals[at.Epoch] = at
		}
	}
	return seals, lastEpoch, nil
}
