package storage

import (
	"bytes"
	"context"
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
)

// ReadSlot returns the segment or seal in a slot, or nil if it is free.
func ReadSlot(ctx context.Context, b bucket.Bucket, at format.Address) (*format.Segment, error) {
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
	key := at.Key()
	if _, err := b.Create(ctx, key, data); !errors.Is(err, bucket.ErrExists) {
		return err
	}
	found, _, err := b.Get(ctx, key)
	if err == nil && !bytes.Equal(found, data) {
		return ErrDeposed
	}
	return err
}
