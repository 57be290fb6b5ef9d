package cas

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/cache"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/codec"
)

const (
	// parallelReads is most of a frontend's 256, and leaves the rest to other readers.
	parallelReads = 224
	// maxGap is the most that a read of a pack skips rather than split in two.
	maxGap = 32 << 10
)

// A Result is one blob's read-only bytes, or the reason why it cannot be read.
type Result struct {
	Data []byte
	Err  error
}

// Read fetches blobs whose locations are known, in one round of parallel
// requests, and caches them. Neighbours in a pack share a request.
func (s *Store) Read(ctx context.Context, refs []Ref) []Result {
	results := make([]Result, len(refs))
	var packed []int
	var group errgroup.Group
	group.SetLimit(parallelReads)
	for i := range refs {
		switch ref := &refs[i]; ref.At.Home {
		case Packed:
			packed = append(packed, i)
		case Inline:
			results[i] = s.accept(ref.At.Segment.Key, ref.At.Frame(), ref)
		default:
			group.Go(func() error {
				results[i] = s.readLoose(ctx, ref)
				return nil
			})
		}
	}
	slices.SortFunc(packed, func(a, b int) int { return refs[a].At.Compare(&refs[b].At) })
	for len(packed) > 0 {
		run := packed[:neighbours(refs, packed)]
		packed = packed[len(run):]
		group.Go(func() error {
			s.readRun(ctx, refs, run, results)
			return nil
		})
	}
	_ = group.Wait() // errors are in the results
	for i := range results {
		if refs[i].At.Home != Loose && bucket.IsDamage(results[i].Err) {
			s.useRepair(ctx, &refs[i], &results[i])
		}
	}
	s.cache.Settle()
	return results
}

// neighbours counts how many of the sorted refs one request should fetch.
func neighbours(refs []Ref, sorted []int) int {
	for n := 1; n < len(sorted); n++ {
		previous, next := &refs[sorted[n-1]].At, &refs[sorted[n]].At
		if next.Pack != previous.Pack || next.Generation != previous.Generation || int64(next.Offset) > previous.end()+maxGap {
			return n
		}
	}
	return len(sorted)
}

func (s *Store) readRun(ctx context.Context, refs []Ref, run []int, results []Result) {
	first, last := &refs[run[0]].At, &refs[run[len(run)-1]].At
	key, start := first.packKey(), int64(first.Offset)
	arrived, _ := bucket.Reread(func() (arrived bool, failure error) {
		data, err := cache.Load(ctx, s.cache, fmt.Sprintln(key, start, last.end()), func() ([]byte, error) {
			return s.getRange(ctx, key, start, max(last.end()-start, 1))
		})
		for _, i := range run {
			if at := &refs[i].At; err == nil {
				results[i] = s.accept(key, clip(data, int64(at.Offset)-start, int64(at.Length)), &refs[i])
			} else {
				results[i] = Result{Err: err}
			}
			failure = cmp.Or(failure, results[i].Err)
		}
		return err == nil, failure
	})
	if arrived {
		s.excuseNewerPack(ctx, key, run, results)
	}
}

// excuseNewerPack looks at a pack's version once a blob in it seems damaged.
// Blobs that match their hashes are right in any version, and cost no such request.
func (s *Store) excuseNewerPack(ctx context.Context, key string, run []int, results []Result) {
	version := sync.OnceValue(func() error { return s.checkPackList(ctx, key) })
	for _, i := range run {
		if results[i].Err != nil && errors.Is(version(), codec.ErrNewer) {
			results[i].Err = bucket.Unreadable(key, version())
		}
	}
}

func (s *Store) readLoose(ctx context.Context, ref *Ref) Result {
	key := ref.looseKey()
	data, err := cache.Load(ctx, s.cache, key, func() ([]byte, error) {
		return bucket.Reread(func() ([]byte, error) {
			frame, err := s.getRange(ctx, key, 0, maxFrameLen(ref.Size))
			if err != nil {
				return nil, err
			}
			result := s.accept(key, frame, ref)
			return result.Data, result.Err
		})
	})
	return Result{data, err}
}

// useRepair looks for a loose copy of a blob whose pack or segment is damaged.
// Those never change, so a loose copy is how a blob in one is restored.
func (s *Store) useRepair(ctx context.Context, ref *Ref, result *Result) {
	if repaired := s.readLoose(ctx, ref); repaired.Err == nil {
		*result = repaired
	}
}

// accept verifies a frame that came from the object at key, and caches its bytes.
func (s *Store) accept(key string, frame []byte, ref *Ref) Result {
	data, err := open(frame, ref, nil)
	if err != nil {
		return Result{Err: &bucket.Damage{Key: key, Cause: err}}
	}
	s.blobs.Set(ref.Hash[:], data, cap(data))
	return Result{Data: data}
}

// getRange reads an object that must exist. Only the index can tell if it has been erased.
func (s *Store) getRange(ctx context.Context, key string, offset, length int64) ([]byte, error) {
	data, err := s.bucket.GetRange(ctx, key, offset, length)
	if errors.Is(err, bucket.ErrNotFound) {
		return nil, &bucket.Damage{Key: key, Cause: bucket.ErrMissing}
	}
	return data, err
}
