package turnlog

import (
	"context"
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/internal/bucket"
)

// CheckSeals reads the seal of every epoch that the log has gone past. Nothing
// else reads an old one, yet it is all that fences a long-paused sequencer.
func (r *Reader) CheckSeals(ctx context.Context) ([]*bucket.Damage, error) {
	// A listing is no snapshot, so one finds the last epoch and the next the seals before it.
	_, last, err := r.listSeals(ctx)
	if err != nil {
		return nil, err
	}
	seals, _, err := r.listSeals(ctx)
	if err != nil {
		return nil, err
	}
	var found []*bucket.Damage
	for epoch := uint64(1); epoch < min(last, r.view.state.Load().manifest.Epoch); epoch++ {
		at, listed := seals[epoch]
		if !listed {
			folder := fmt.Sprintf(logPrefix+"%010d/", epoch)
			found = append(found, &bucket.Damage{Key: folder, Cause: errors.New("the seal that ends this epoch is missing")})
			continue
		}
		_, err := readSegment(ctx, r.storage.Bucket, at)
		if damage, ok := errors.AsType[*bucket.Damage](err); ok {
			found = append(found, damage)
		} else if err != nil {
			return nil, err
		}
	}
	return found, nil
}

func (r *Reader) listSeals(ctx context.Context) (seals map[uint64]address, lastEpoch uint64, err error) {
	seals = make(map[uint64]address)
	for object, err := range r.storage.Bucket.List(ctx, logPrefix) {
		if err != nil {
			return nil, 0, err
		}
		at, ok := parseLogKey(object.Key)
		if !ok {
			continue
		}
		if lastEpoch = max(lastEpoch, at.Epoch); object.Size <= sealLen {
			seals[at.Epoch] = at
		}
	}
	return seals, lastEpoch, nil
}
