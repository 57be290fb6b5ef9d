package storescan

import (
	"context"
	"errors"
	"iter"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/spill"
	"github.com/cxstore/cxstore/turnlog"
)

// sendBlobs sorts the packed blobs by place, so that each pack is read
// once and from end to end, however many there are.
func (s *scan) sendBlobs(ctx context.Context, refs iter.Seq2[cas.Ref, error]) error {
	var packed spill.Sorter
	defer packed.Close()
	for ref, err := range refs {
		switch {
		case err != nil:
		case ref.At.Home == cas.Packed:
			err = packed.Add(encodePacked(ref))
		default:
			err = s.queueBlob(ctx, ref)
		}
		if err != nil {
			return err
		}
	}
	var pack cas.Hash
	for record, err := range packed.All() {
		if err != nil {
			return err
		}
		ref := decodePacked(record)
		if s.Thorough && ref.At.Pack != pack {
			pack, err = ref.At.Pack, s.checkPackList(ctx, ref)
		}
		if err := errors.Join(err, s.queueBlob(ctx, ref)); err != nil {
			return err
		}
	}
	return s.sendQueue(ctx)
}

// checkPackList leaves a missing pack to the reads of its blobs, which may have been restored.
func (s *scan) checkPackList(ctx context.Context, first cas.Ref) error {
	_, err := bucket.Reread(func() ([]byte, error) {
		start, err := s.Bucket.GetRange(ctx, first.Key(), 0, int64(first.At.Offset))
		if err != nil {
			return nil, err
		}
		return start, bucket.Unreadable(first.Key(), cas.CheckPackList(start))
	})
	if damage, ok := errors.AsType[*bucket.Damage](err); ok {
		return s.sink.Damaged(&archive.Damage{Object: damage.Key + " (its own list of blobs)", Cause: damage.Cause, Harmless: true})
	}
	if errors.Is(err, bucket.ErrNotFound) {
		return nil
	}
	return err
}

func (s *scan) sendLoss(blob cas.Hash, damage *bucket.Damage) error {
	return s.sink.Damaged(&archive.Damage{Object: damage.Key, Cause: damage.Cause, Blob: &blob, Skippable: true})
}

// encodePacked returns a record of this layout:
//
//	0     32      36      40    44
//	pack  offset  length  size  hash
func encodePacked(ref cas.Ref) []byte {
	record := append(make([]byte, 0, 76), ref.At.Pack[:]...)
	record = be.AppendUint32(be.AppendUint32(record, ref.At.Offset), ref.At.Length)
	return append(be.AppendUint32(record, ref.Size), ref.Hash[:]...)
}

func decodePacked(record []byte) cas.Ref {
	at := cas.Location{Home: cas.Packed, Pack: cas.Hash(record), Offset: be.Uint32(record[32:]), Length: be.Uint32(record[36:])}
	return cas.Ref{Hash: cas.Hash(record[44:]), Size: be.Uint32(record[40:]), At: at}
}

// queueBlob sends a blob along with others. The last go with sendQueue.
func (s *scan) queueBlob(ctx context.Context, ref cas.Ref) error {
	if s.queue = append(s.queue, ref); len(s.queue) < turnlog.PageTurns {
		return nil
	}
	return s.sendQueue(ctx)
}

func (s *scan) sendQueue(ctx context.Context) error {
	refs := s.queue
	s.queue = s.queue[:0]
	for data, err := range s.view.ReadBlobs(ctx, refs) {
		ref := refs[0]
		refs = refs[1:]
		if damage, ok := errors.AsType[*bucket.Damage](err); ok {
			err = s.sendLoss(ref.Hash, damage)
		} else if err == nil {
			err = s.sink.Blob(cas.NewBlob(data))
		}
		if err != nil {
			return err
		}
		s.meter.Add(int(ref.Size))
	}
	return nil
}
