package storage

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// ReadSlot returns the segment or seal in a slot, or nil if it is free. A frame
// that stays damaged when it is read again is no error, since it costs only its blob.
func ReadSlot(ctx context.Context, b bucket.Bucket, at format.Address) (*format.Segment, error) {
	s, err := bucket.Reread(func() (*format.Segment, error) {
		s, err := readSlotOnce(ctx, b, at)
		if s == nil {
			return nil, err
		}
		return s, bucket.Unreadable(at.Key(), s.CheckFrames())
	})
	if s != nil {
		return s, nil
	}
	return nil, err
}

func readSlotOnce(ctx context.Context, b bucket.Bucket, at format.Address) (*format.Segment, error) {
	data, _, err := b.Get(ctx, at.Key())
	if errors.Is(err, bucket.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	s, err := format.DecodeSegment(data)
	if err == nil && s.Address != at {
		err = fmt.Errorf("it belongs at %s", s.Key())
	}
	if err != nil {
		return nil, bucket.Unreadable(at.Key(), err)
	}
	return s, nil
}

// FillSlot makes one attempt to put data in a slot. It fails with ErrDeposed if
// the slot holds something else.
func FillSlot(ctx context.Context, b bucket.Bucket, at format.Address, data []byte) error {
	if _, err := b.Create(ctx, at.Key(), data); !errors.Is(err, bucket.ErrExists) {
		return err
	}
	switch found, err := ReadSlot(ctx, b, at); {
	case err != nil && !bucket.IsDamage(err) && !errors.Is(err, model.ErrNewer):
		return err
	case err == nil && found == nil:
		return bucket.ErrNotFound // trimmed meanwhile
	case err != nil || !bytes.Equal(found.Data, data):
		return ErrDeposed
	}
	return nil
}
