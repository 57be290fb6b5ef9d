package erasure

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sort"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/view"
	"golang.org/x/sync/errgroup"
)

const parallelRepacks = 3

type packID struct {
	name       cas.Hash
	generation uint32
}

func packOf(at *cas.Location) packID { return packID{at.Pack, at.Generation} }

// A pack is one that has a blob which stays.
type pack struct {
	needed cas.PackSize
	stored int64 // its size in the bucket, or 0 if it is missing

	// Once it is copied, these say where its blobs have gone.
	copy packID
	runs []run
}

func (k *pack) dirty() bool { return k.stored > k.needed.Bytes() }

// A run is blobs that lie end to end in both packs, from an old offset up to the next run.
type run struct {
	from   uint32
	to     uint32 // 0 if they are left out
	length uint32 // of the first
}

// weighPacks finds the packs that hold more than is needed.
func (p *Plan) weighPacks(ctx context.Context) error {
	var ref cas.Ref
	err := each(ctx, p.state, format.KindBlob, func(record kv.Record) error {
		if err := format.DecodeBlob(record, &ref); err != nil || ref.At.Home != cas.Packed || p.Condemns(ref.Hash) {
			return err
		}
		id := packOf(&ref.At)
		if p.packs[id] == nil {
			p.packs[id] = new(pack)
		}
		p.packs[id].needed.Add(&ref)
		return nil
	})
	if err != nil || len(p.packs) == 0 {
		return err
	}
	for object, err := range p.bucket.List(ctx, cas.PackPrefix, "") {
		if err != nil {
			return err
		}
		if ref, ok := cas.ParseKey(object.Key); ok && p.packs[packOf(&ref.At)] != nil {
			p.packs[packOf(&ref.At)].stored = object.Size
		}
	}
	return nil
}

// Repack copies those packs, with only what is needed. It returns the bytes that it wrote.
func (p *Plan) Repack(ctx context.Context) (written uint64, _ error) {
	if err := p.weighPacks(ctx); err != nil {
		return 0, err
	}
	group, copying := errgroup.WithContext(ctx)
	group.SetLimit(parallelRepacks)
	for id, k := range p.packs {
		if k.dirty() && copying.Err() == nil {
			p.report.Repacked, written = p.report.Repacked+1, written+uint64(k.needed.Bytes())
			group.Go(func() error { return p.repack(copying, id, k) })
		}
	}
	return written, cmp.Or(group.Wait(), ctx.Err())
}

func (p *Plan) repack(ctx context.Context, id packID, k *pack) error {
	old, listed, err := p.readPack(ctx, id)
	if err != nil {
		return err
	}
	kept, err := p.neededIn(ctx, listed, k.needed)
	if err != nil {
		return err
	}
	copies := slices.Clone(kept)
	for i := range copies {
		if copies[i].At, err = p.soundFrame(ctx, &kept[i], old); err != nil {
			return err
		}
	}
	if err := p.blobs.PutPack(ctx, copies); err != nil {
		return err
	}
	k.copy = packOf(&copies[0].At)
	for _, blob := range listed {
		next := run{from: blob.At.Offset}
		if len(kept) > 0 && kept[0].At.Offset == next.from {
			next.to, next.length = copies[0].At.Offset, copies[0].At.Length
			kept, copies = kept[1:], copies[1:]
		}
		if n := len(k.runs); n == 0 || !k.runs[n-1].covers(next, blob.At.Length) {
			k.runs = append(k.runs, next)
		}
	}
	return nil
}

// covers reports whether a run tells right where a later blob, of an old length, has gone.
func (r run) covers(blob run, length uint32) bool {
	if r.to == 0 || blob.to == 0 {
		return r.to == blob.to
	}
	return blob.to-r.to == blob.from-r.from && blob.length == length
}

func (p *Plan) readPack(ctx context.Context, id packID) (object *cas.Object, listed []cas.Ref, err error) {
	home := cas.Ref{At: cas.Location{Home: cas.Packed, Pack: id.name, Generation: id.generation}}
	object = &cas.Object{Key: home.Key()}
	listed, err = bucket.Reread(func() (_ []cas.Ref, err error) {
		if object.Data, _, err = p.bucket.Get(ctx, object.Key); err != nil {
			return nil, err
		}
		listed, err := cas.ListPack(object.Data)
		return listed, bucket.Unreadable(object.Key, err)
	})
	for i := range listed {
		listed[i].At.Pack, listed[i].At.Generation = id.name, id.generation
	}
	return object, listed, err
}

// neededIn asks the index only about a pack that has spare copies of other packs' blobs.
func (p *Plan) neededIn(ctx context.Context, listed []cas.Ref, needed cas.PackSize) ([]cas.Ref, error) {
	kept := slices.DeleteFunc(slices.Clone(listed), func(ref cas.Ref) bool { return p.Condemns(ref.Hash) })
	if len(kept) > needed.Blobs {
		homes, err := view.FindBlobs(ctx, view.Pinned(p.state, p.blobs), hashesOf(kept))
		if err != nil {
			return nil, err
		}
		all := kept
		kept = nil
		for i := range all {
			if homes[i].At == all[i].At {
				kept = append(kept, all[i])
			}
		}
	}
	if len(kept) != needed.Blobs {
		return nil, fmt.Errorf("a pack lists %d of the %d blobs that the index has in it: run cxstore verify", len(kept), needed.Blobs)
	}
	return kept, nil
}

func hashesOf(refs []cas.Ref) []cas.Hash {
	hashes := make([]cas.Hash, len(refs))
	for i := range refs {
		hashes[i] = refs[i].Hash
	}
	return hashes
}

// soundFrame returns where in memory a packed blob lies. Damage is never copied.
func (p *Plan) soundFrame(ctx context.Context, ref *cas.Ref, pack *cas.Object) (cas.Location, error) {
	at := cas.Location{Home: cas.Inline, Offset: ref.At.Offset, Length: ref.At.Length, Segment: pack}
	if ref.Check(at.Frame()) == nil {
		return at, nil
	}
	again := p.blobs.Read(ctx, []cas.Ref{*ref})[0] // which also looks for a repair
	return cas.InMemory(cas.Compress(again.Data)), again.Err
}

// relocate points a packed blob at its copy. If it has none, only the index can tell where it lies.
func (p *Plan) relocate(at *cas.Location) {
	k := p.packs[packOf(at)]
	if at.Home != cas.Packed || k != nil && k.runs == nil {
		return
	}
	var r run
	if k != nil {
		r = k.runs[max(sort.Search(len(k.runs), func(i int) bool { return k.runs[i].from > at.Offset })-1, 0)]
	}
	if r.to == 0 {
		*at = cas.Location{}
		return
	}
	if at.Offset == r.from {
		at.Length = r.length
	}
	at.Pack, at.Generation, at.Offset = k.copy.name, k.copy.generation, at.Offset-r.from+r.to
}
