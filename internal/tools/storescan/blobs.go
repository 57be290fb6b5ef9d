package storescan

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/spill"
	"github.com/cxstore/cxstore/turnlog"
)

// storedBlobs yields all, by hash, but for those that only deleted turns had.
func (s *scan) storedBlobs(ctx context.Context) iter.Seq2[cas.Ref, error] {
	return func(yield func(cas.Ref, error) bool) {
		for ref, err := range s.view.Blobs(ctx) {
			if (err != nil || !s.isDeleted(ref.Hash)) && !yield(ref, err) {
				return
			}
		}
	}
}

func (s *scan) isDeleted(blob cas.Hash) bool {
	return s.condemned != nil && s.condemned(blob) && !s.reprieved[blob]
}

// sendBlobs takes them by hash, and sends those that no earlier round has. It sorts
// them by place, so that each pack is read once and from end to end, however many there are.
func (s *scan) sendBlobs(ctx context.Context, refs iter.Seq2[cas.Ref, error]) error {
	var byPlace spill.Sorter
	defer byPlace.Close()
	err := s.eachUnsent(refs, func(ref cas.Ref) error {
		if ref.At.Home == cas.Inline { // its segment is in memory
			s.queue = append(s.queue, ref)
			return nil
		}
		return byPlace.Add(encodeRef(nil, ref))
	})
	// A store that has deleted may erase, and then there is more to say than can be known now.
	if err == nil && (s.needsSecond || s.counts.Deletions > 0) {
		err = archive.AnnounceExtras(s.sink)
	}
	if err != nil {
		return err
	}
	var pack cas.Hash
	for record, err := range byPlace.All() {
		if err != nil {
			return err
		}
		ref := decodeRef(record)
		if s.Thorough && ref.At.Pack != pack {
			pack, err = ref.At.Pack, s.checkPackList(ctx, ref)
		}
		if err := errors.Join(err, s.queueBlob(ctx, ref)); err != nil {
			return err
		}
	}
	return s.sendQueue(ctx)
}

// eachUnsent also finds the blobs that have been sent, and are not among refs.
func (s *scan) eachUnsent(refs iter.Seq2[cas.Ref, error], use func(cas.Ref) error) error {
	sent := s.sent.Cursor()
	defer sent.Close()
	withdrawBelow := func(limit []byte) (err error) {
		for ; err == nil && sent.Record() != nil && (limit == nil || bytes.Compare(sent.Record(), limit) < 0); sent.Next() {
			err = s.withdrawn.Add(sent.Record())
		}
		return cmp.Or(err, sent.Err())
	}
	for ref, err := range refs {
		if err = cmp.Or(err, withdrawBelow(ref.Hash[:])); err != nil {
			return err
		}
		if sent.Seek(ref.Hash[:]) {
			sent.Next()
		} else if err := use(ref); err != nil {
			return err
		}
	}
	return withdrawBelow(nil)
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

// encodeRef appends a record of this layout:
//
//	0     32          36      40      44    48    49
//	pack  generation  offset  length  size  home  hash
func encodeRef(record []byte, ref cas.Ref) []byte {
	record = append(slices.Grow(record, 81), ref.At.Pack[:]...)
	for _, number := range []uint32{ref.At.Generation, ref.At.Offset, ref.At.Length, ref.Size} {
		record = be.AppendUint32(record, number)
	}
	return append(append(record, byte(ref.At.Home)), ref.Hash[:]...)
}

func decodeRef(record []byte) cas.Ref {
	at := cas.Location{
		Pack: cas.Hash(record), Generation: be.Uint32(record[32:]),
		Offset: be.Uint32(record[36:]), Length: be.Uint32(record[40:]), Home: cas.Home(record[48]),
	}
	return cas.Ref{Hash: cas.Hash(record[49:]), Size: be.Uint32(record[44:]), At: at}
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
		} else if errors.Is(err, turnlog.ErrNoBlob) {
			err = overtaken(err)
		}
		if err == nil {
			err = s.sent.Add(ref.Hash[:])
		}
		if err != nil {
			return err
		}
		s.sentCount++
		s.meter.Add(int(ref.Size))
	}
	return nil
}

// overtaken is for a blob that was in the index, and is no longer.
func overtaken(err error) error { return fmt.Errorf("%w: %w", turnlog.ErrOvertaken, err) }
