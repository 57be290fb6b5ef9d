package erasure

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/table"
	"github.com/cxstore/cxstore/turnlog/internal/view"
)

// rescueBytes bounds the blobs that are in memory at once.
const rescueBytes = 16 << 20

// Rescue stores again each condemned blob that the tables since the plan's refer to.
// Their checkpoints dropped the writers' own copies, since the store seemed to have one.
// It can be called again, and then goes only through the tables that are new.
func (p *Plan) Rescue(ctx context.Context, latest *replica.State) error {
	latest = latest.Checkpointed()
	for _, t := range latest.Tables[:len(latest.Tables)-len(p.state.Tables)] {
		if p.heard[t.ID] || len(p.condemned) == 0 {
			continue
		}
		needed, err := p.neededBy(ctx, &replica.State{Tables: table.Set{t}}, view.Pinned(latest, p.blobs))
		for batch := range slices.Chunk(needed, model.PageTurns) {
			if err == nil {
				err = p.storeAgain(ctx, view.Pinned(latest, p.blobs), batch)
			}
		}
		if err != nil {
			return err
		}
		p.heard[t.ID] = true
	}
	return nil
}

func (p *Plan) neededBy(ctx context.Context, later *replica.State, v *view.View) ([]cas.Hash, error) {
	needed := make(map[cas.Hash]bool)
	need := func(blob cas.Hash) {
		if _, rescued := p.rescued[blob]; p.Condemns(blob) && !rescued {
			needed[blob] = true
		}
	}
	err := errors.Join(
		eachNeeded(ctx, later, v, func(*format.TurnRecord) {}, nil, func([]byte, format.Place) bool { return true }, need),
		eachEra(ctx, later, format.KindPin, func(_ []byte, blob cas.Hash, _ format.Era) { need(blob) }),
		eachRecall(ctx, later, func(_ cas.Hash, recalls format.Recalls) {
			for i := range recalls {
				need(recalls[i].With.Payload.Hash)
			}
		}),
	)
	return slices.SortedFunc(maps.Keys(needed), func(a, b cas.Hash) int { return bytes.Compare(a[:], b[:]) }), err
}

func (p *Plan) storeAgain(ctx context.Context, v *view.View, hashes []cas.Hash) error {
	// A snapshot may name a blob that was never stored, or only after the plan was made.
	old, err := view.FindBlobs(ctx, view.Pinned(p.state, p.blobs), hashes)
	if err != nil {
		return err
	}
	old = slices.DeleteFunc(old, func(ref cas.Ref) bool { return ref.At.Home == cas.Unknown })
	var copies []cas.Ref
	var size int
	for data, err := range v.ReadBlobs(ctx, old) {
		if err != nil {
			return err
		}
		next := cas.Ref{Hash: old[0].Hash, Size: old[0].Size, At: cas.InMemory(cas.Compress(data))}
		copies, size, old = append(copies, next), size+len(data), old[1:]
		if size < rescueBytes && len(old) > 0 {
			continue
		}
		if err := p.blobs.PutPacks(ctx, copies); err != nil {
			return err
		}
		for _, ref := range copies {
			p.rescued[ref.Hash] = ref
			format.UncountBlob(&p.erased, ref)
		}
		copies, size = nil, 0
	}
	return nil
}

// Rescued returns the records of those blobs, sorted.
func (p *Plan) Rescued() (records []kv.Record) {
	for hash, ref := range p.rescued {
		records = append(records, kv.Record{Key: format.BlobKey(hash), Value: codec.Encode((*format.BlobRecord)(&ref).Code)})
	}
	kv.Sort(records)
	return records
}
