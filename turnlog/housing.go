package turnlog

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
)

const (
	packBytes     = 8 << 20
	parallelPacks = 3
)

// housing is where a checkpoint's blobs live once their segments are gone.
type housing struct {
	homes  []home // in the order of the turns that first name them
	byHash map[cas.Hash]int
	added  Counts // of the blobs that no earlier table has
}

type home struct {
	cas.Ref
	known bool // an earlier table has it
}

func (h *housing) of(hash cas.Hash) *home {
	i, ok := h.byHash[hash]
	if !ok {
		i = len(h.homes)
		h.byHash[hash], h.homes = i, append(h.homes, home{Ref: cas.Ref{Hash: hash}})
	}
	return &h.homes[i]
}

// houseBlobs finds the home of each blob that frozen names, and stores those
// that have none.
func (t *term) houseBlobs(ctx context.Context, frozen *state) (*housing, error) {
	h, err := gatherBlobs(frozen)
	if err != nil {
		return nil, err
	}
	keys := make([][]byte, len(h.homes))
	for i := range h.homes {
		keys[i] = hashKey(kindBlob, h.homes[i].Hash)
	}
	stored, err := t.inTables(ctx, keys)
	if err != nil {
		return nil, err
	}
	homeless, places := make([]cas.Ref, 0, len(h.homes)), make([]int, 0, len(h.homes))
	for i := range h.homes {
		switch blob := &h.homes[i]; {
		case stored[i].Value != nil:
			*blob = home{known: true}
			if err := decodeBlob(kv.Record{Key: keys[i], Value: stored[i].Value}, &blob.Ref); err != nil {
				return nil, err
			}
		case blob.At.Home == cas.Inline:
			homeless, places = append(homeless, blob.Ref), append(places, i)
			fallthrough
		case blob.At.Home == cas.Loose:
			h.added.addBlob(blob.Ref)
		}
	}
	if limit := t.config.LooseLimit; limit < 0 || len(homeless) <= limit {
		err = t.putLoose(ctx, homeless)
	} else {
		err = t.putPacks(ctx, homeless)
	}
	for n, i := range places {
		h.homes[i].At = homeless[n].At
	}
	return h, err
}

// gatherBlobs lists the blobs that frozen's turns name, which groups them by
// context, and then its other blobs in the order of their arrival.
func gatherBlobs(frozen *state) (*housing, error) {
	var count int
	for _, l := range frozen.layers {
		count += l.records.Len(kindBlob)
	}
	h := &housing{homes: make([]home, 0, count), byHash: make(map[cas.Hash]int, count)}
	var turn Turn
	for record, err := range kv.Merge(frozen.scanRecent(allOf(kindTurn))) {
		if err == nil && len(record.Key) == turnKeyLen {
			err = turn.decode(record)
			h.of(turn.Payload.Hash)
		}
		if err != nil {
			return nil, err
		}
	}
	var others []cas.Ref
	for _, l := range frozen.layers {
		for record, slot := range l.records.Written(allOf(kindBlob), frozen.position) {
			var ref cas.Ref
			if err := decodeBlob(record, &ref); err != nil {
				return nil, err
			}
			if ref.At.Home == cas.Inline {
				ref.At.Segment = l.segment(slot)
			}
			if i, named := h.byHash[ref.Hash]; named {
				h.homes[i].Ref = ref
			} else {
				others = append(others, ref)
			}
		}
	}
	slices.SortFunc(others, compareRefs)
	for _, ref := range others {
		h.of(ref.Hash).Ref = ref
	}
	return h, nil
}

// compareRefs orders blobs by the object that holds them, and their place in it.
func compareRefs(a, b cas.Ref) int {
	if a.At.Segment != nil && b.At.Segment != nil {
		return cmp.Or(strings.Compare(a.At.Segment.Key, b.At.Segment.Key), a.At.Compare(&b.At))
	}
	return cmp.Or(cmp.Compare(a.At.Home, b.At.Home), a.At.Compare(&b.At))
}

func (t *term) putLoose(ctx context.Context, refs []cas.Ref) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelUploads)
	for i := range refs {
		group.Go(func() (err error) {
			refs[i].At, err = t.blobs.PutLoose(ctx, refs[i], refs[i].At.Frame())
			return err
		})
	}
	return group.Wait()
}

func (t *term) putPacks(ctx context.Context, refs []cas.Ref) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelPacks)
	for len(refs) > 0 {
		count := 0
		for size := 0; count < len(refs) && size < packBytes; count++ {
			size += int(refs[count].At.Length)
		}
		pack := refs[:count]
		refs = refs[count:]
		group.Go(func() error { return t.blobs.PutPack(ctx, pack) })
	}
	return group.Wait()
}
