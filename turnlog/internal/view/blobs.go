package view

import (
	"context"
	"errors"
	"fmt"
	"iter"
	"slices"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// Blobs are read ahead in windows, which bound a long reply's memory.
const (
	windowBytes = 16 << 20
	windowBlobs = model.PageTurns
)

// FindBlob returns a blob's size and place.
func (v *View) FindBlob(ctx context.Context, hash cas.Hash) (cas.Ref, error) {
	return read(ctx, v, func(s state) (cas.Ref, error) {
		ref, key := cas.Ref{Hash: hash}, format.BlobKey(hash)
		value, err := s.Get(ctx, key)
		if err == nil {
			err = s.ResolveBlob(kv.Record{Key: key, Value: value}, &ref)
		}
		return ref, err
	})
}

// Blob returns a blob's bytes, which are read-only.
func (v *View) Blob(ctx context.Context, hash cas.Hash) ([]byte, error) {
	// The cache also has the blobs of writes that failed, so the index comes first.
	ref, err := v.FindBlob(ctx, hash)
	if err != nil {
		return nil, err
	}
	result := v.readWindow(ctx, []cas.Ref{ref})[0]
	return result.Data, result.Err
}

// Payloads yields the read-only payload of each turn, in order, reading ahead in
// parallel. An error concerns one payload, and the sequence goes on. It is ErrNoBlob
// if the payload has been deleted and erased since the turn was read.
func (v *View) Payloads(ctx context.Context, turns []model.Turn) iter.Seq2[[]byte, error] {
	return v.readAhead(ctx, len(turns), func(i int) *cas.Ref { return &turns[i].Payload })
}

// ReadBlobs is like Payloads, for any blobs.
func (v *View) ReadBlobs(ctx context.Context, refs []cas.Ref) iter.Seq2[[]byte, error] {
	return v.readAhead(ctx, len(refs), func(i int) *cas.Ref { return &refs[i] })
}

func (v *View) readAhead(ctx context.Context, count int, ref func(int) *cas.Ref) iter.Seq2[[]byte, error] {
	return func(yield func([]byte, error) bool) {
		for i := 0; i < count; {
			if data, ok := v.blobs.Cached(&ref(i).Hash); ok {
				if i++; !yield(data, nil) {
					return
				}
				continue
			}
			var window []cas.Ref
			for size := 0; i < count && size < windowBytes && len(window) < windowBlobs; i++ {
				window, size = append(window, *ref(i)), size+int(ref(i).Size)
			}
			for _, result := range v.readWindow(ctx, window) {
				if !yield(result.Data, result.Err) {
					return
				}
			}
		}
	}
}

// readWindow reads blobs together: from the cache, or else wherever they lie.
func (v *View) readWindow(ctx context.Context, refs []cas.Ref) []cas.Result {
	results := make([]cas.Result, len(refs))
	var cold []int
	for i := range refs {
		var cached bool
		if results[i].Data, cached = v.blobs.Cached(&refs[i].Hash); !cached {
			cold = append(cold, i)
		}
	}
	if len(cold) == 0 {
		return results
	}
	v.locate(ctx, refs, cold, results)
	cold = slices.DeleteFunc(cold, func(i int) bool { return results[i].Err != nil })
	for len(cold) > 0 {
		wanted := make([]cas.Ref, len(cold))
		for n, i := range cold {
			wanted[n] = refs[i]
		}
		for n, result := range v.blobs.Read(ctx, wanted) {
			results[cold[n]] = result
		}
		cold = v.relocate(ctx, refs, cold, results)
	}
	return results
}

// relocate looks in the latest index for the chosen blobs that seemed damaged, since
// an erasure may have moved or removed them. It returns those that lie elsewhere now.
func (v *View) relocate(ctx context.Context, refs []cas.Ref, chosen []int, results []cas.Result) (moved []int) {
	chosen = slices.DeleteFunc(chosen, func(i int) bool { return !bucket.IsDamage(results[i].Err) })
	if len(chosen) == 0 {
		return nil
	}
	latest, err := v.source.ConfirmedState(ctx)
	if err != nil {
		for _, i := range chosen {
			results[i].Err = err
		}
		return nil
	}
	if latest.Manifest.Erasure.Generation == 0 {
		return nil
	}
	tried, lookups := slices.Clone(refs), make([]cas.Result, len(refs))
	for _, i := range chosen {
		refs[i].At = cas.Location{}
	}
	New(latest, v.blobs, v.source).locate(ctx, refs, chosen, lookups)
	for _, i := range chosen {
		if lookups[i].Err != nil {
			results[i].Err = lookups[i].Err
		} else if refs[i].Key() != tried[i].Key() {
			moved = append(moved, i)
		}
	}
	return moved
}

// locate asks the index about the chosen refs that do not say where they lie,
// as those of turns since the last checkpoint do not.
func (v *View) locate(ctx context.Context, refs []cas.Ref, chosen []int, results []cas.Result) {
	unknown := slices.DeleteFunc(slices.Clone(chosen), func(i int) bool { return refs[i].At.Home != cas.Unknown })
	keys := make([][]byte, len(unknown))
	for n, i := range unknown {
		keys[n] = format.BlobKey(refs[i].Hash)
	}
	s := v.current()
	for n, found := range s.GetMany(ctx, keys) {
		i := unknown[n]
		if found.Err == nil {
			results[i].Err = s.ResolveBlob(kv.Record{Key: keys[n], Value: found.Value}, &refs[i])
		} else if results[i].Err = found.Err; bucket.IsDamage(found.Err) {
			refs[i], results[i].Err = v.FindBlob(ctx, refs[i].Hash) // the table may only have been trimmed
		}
	}
}

// Blobs yields every blob, in the order of their hashes.
func (v *View) Blobs(ctx context.Context) iter.Seq2[cas.Ref, error] {
	return func(yield func(cas.Ref, error) bool) {
		for record, err := range v.scan(ctx, format.AllOf(format.KindBlob)) {
			var ref cas.Ref
			if err == nil && v.current().ResolveBlob(record, &ref) != nil {
				ref, err = v.FindBlob(ctx, ref.Hash) // the view has moved on from its segment
			}
			if !yield(ref, err) || err != nil {
				return
			}
		}
	}
}

// FindBlobs is FindBlob for many at once. The home of one that is not stored is Unknown.
func FindBlobs(ctx context.Context, v *View, hashes []cas.Hash) ([]cas.Ref, error) {
	refs, all, results := make([]cas.Ref, len(hashes)), make([]int, len(hashes)), make([]cas.Result, len(hashes))
	for i := range hashes {
		refs[i].Hash, all[i] = hashes[i], i
	}
	v.locate(ctx, refs, all, results)
	for i := range results {
		if err := results[i].Err; err != nil && !errors.Is(err, model.ErrNoBlob) {
			return nil, err
		}
	}
	return refs, nil
}

// SizePayloads fills in the sizes of the turns' payloads, which must be stored.
func SizePayloads(ctx context.Context, v *View, turns []model.Turn) error {
	hashes := make([]cas.Hash, len(turns))
	for i := range turns {
		hashes[i] = turns[i].Payload.Hash
	}
	refs, err := FindBlobs(ctx, v, hashes)
	for i, ref := range refs {
		if ref.At.Home == cas.Unknown {
			return fmt.Errorf("the payload of turn %d: %w: %s", turns[i].ID, model.ErrNoBlob, ref.Hash)
		}
		turns[i].Payload = cas.Ref{Hash: ref.Hash, Size: ref.Size}
	}
	return err
}
