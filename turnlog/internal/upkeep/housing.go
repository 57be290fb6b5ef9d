package upkeep

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
)

const parallelUploads = 32

// housing is where a checkpoint's blobs live once their segments are gone.
type housing struct {
	blobs  []resident // in the order in which to pack them
	byHash map[cas.Hash]int
	// shifting says that an erasure may be moving the earlier homes.
	shifting bool
}

type resident struct {
	cas.Ref
	earlier bool // an earlier table has it
	moved   bool // from the home that that table names
}

// houseBlobs finds the home of each blob that frozen names, and makes one for
// each that is still only in the log.
func (c *Crew) houseBlobs(ctx context.Context, frozen *replica.State) (*housing, error) {
	logged, err := c.soundBlobs(ctx, frozen)
	if err != nil {
		return nil, err
	}
	h, err := listBlobs(frozen, logged)
	if err != nil {
		return nil, err
	}
	h.shifting = c.reservation.isHeld()
	repeats, err := h.findEarlierHomes(ctx, c.inTables)
	if err == nil {
		err = c.heal(ctx, repeats)
	}
	if err != nil {
		return nil, err
	}
	homeless, put := h.homeless(), c.blobs().PutPacks
	if limit := c.config.LooseLimit; limit < 0 || len(homeless) <= limit {
		put = c.putLoose
	}
	if err := put(ctx, homeless); err != nil {
		return nil, err
	}
	for _, ref := range homeless {
		h.of(ref.Hash).At = ref.At
	}
	return h, nil
}

// listBlobs lists the blobs of frozen's turns, which groups them by context, and
// then its other blobs in the order of their arrival. Of two refs in logged to one
// blob, the later counts.
func listBlobs(frozen *replica.State, logged []cas.Ref) (*housing, error) {
	h := &housing{blobs: make([]resident, 0, len(logged)), byHash: make(map[cas.Hash]int, len(logged))}
	var turn format.TurnRecord
	for record, err := range frozen.Recent(format.KindTurn) {
		if err == nil && format.IsTurnKey(record.Key) {
			err = turn.Decode(record)
			h.of(turn.Payload.Hash)
		}
		if err != nil {
			return nil, err
		}
	}
	var others []cas.Ref
	for _, ref := range logged {
		if i, listed := h.byHash[ref.Hash]; listed {
			h.blobs[i].Ref = ref
		} else {
			others = append(others, ref)
		}
	}
	for _, ref := range slices.SortedFunc(slices.Values(others), byArrival) {
		h.of(ref.Hash)
	}
	for _, ref := range others {
		h.of(ref.Hash).Ref = ref
	}
	return h, nil
}

// byArrival orders blobs by the object that holds them, and their place in it.
func byArrival(a, b cas.Ref) int {
	if a.At.Segment != nil && b.At.Segment != nil {
		return cmp.Or(strings.Compare(a.At.Segment.Key, b.At.Segment.Key), a.At.Compare(&b.At))
	}
	return cmp.Or(cmp.Compare(a.At.Home, b.At.Home), a.At.Compare(&b.At))
}

// of returns a blob's entry, which it adds at the end if there is none.
func (h *housing) of(hash cas.Hash) *resident {
	i, ok := h.byHash[hash]
	if !ok {
		i = len(h.blobs)
		h.byHash[hash], h.blobs = i, append(h.blobs, resident{Ref: cas.Ref{Hash: hash}})
	}
	return &h.blobs[i]
}

// findEarlierHomes points the blobs that the store has already at those copies,
// and returns those whose new copy is then spare.
func (h *housing) findEarlierHomes(ctx context.Context, inTables lookup) (repeats []repeat, _ error) {
	keys := make([][]byte, len(h.blobs))
	for i := range h.blobs {
		keys[i] = format.BlobKey(h.blobs[i].Hash)
	}
	stored, err := inTables(ctx, keys)
	if err != nil {
		return nil, err
	}
	for i, found := range stored {
		if found.Value == nil {
			continue
		}
		blob := &h.blobs[i]
		logged := blob.Ref
		*blob = resident{earlier: true}
		if err := format.DecodeBlob(kv.Record{Key: keys[i], Value: found.Value}, &blob.Ref); err != nil {
			return nil, err
		}
		if logged.At.Home == cas.Inline || logged.At.Home == cas.Loose && logged.At.Generation != blob.At.Generation {
			repeats = append(repeats, repeat{blob, logged.At})
		}
	}
	return repeats, nil
}

// homeless returns the blobs that are only in segments.
func (h *housing) homeless() []cas.Ref {
	refs := make([]cas.Ref, 0, len(h.blobs))
	for i := range h.blobs {
		if h.blobs[i].At.Home == cas.Inline {
			refs = append(refs, h.blobs[i].Ref)
		}
	}
	return refs
}

// inEarlierTable reports whether key is that of a blob that needs no new record.
func (h *housing) inEarlierTable(key []byte) bool {
	if key[0] != format.KindBlob {
		return false
	}
	blob := h.of(format.ParseBlobKey(key))
	return blob.earlier && !blob.moved
}

// forTurn returns the location that a turn's record may keep.
func (h *housing) forTurn(payload cas.Hash) cas.Location {
	if blob := h.of(payload); !h.shifting || !blob.earlier {
		return blob.At
	}
	return cas.Location{}
}

// added counts the blobs that are new to the tables. One whose home is unknown is
// not: its record is in an earlier table, behind damage.
func (h *housing) added() (counts model.Counts) {
	for i := range h.blobs {
		if blob := &h.blobs[i]; !blob.earlier && blob.At.Home != cas.Unknown {
			format.CountBlob(&counts, blob.Ref)
		}
	}
	return counts
}

// putLoose gives each blob an object of its own, and points refs at them.
func (c *Crew) putLoose(ctx context.Context, refs []cas.Ref) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(parallelUploads)
	for i := range refs {
		group.Go(func() (err error) {
			refs[i].At, err = c.blobs().PutLoose(ctx, refs[i], refs[i].At.Frame())
			return err
		})
	}
	return group.Wait()
}
