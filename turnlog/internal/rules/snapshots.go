package rules

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/table"
	"github.com/cxstore/cxstore/turnlog/internal/view"
)

// A client puts a snapshot's files, and then attaches it. In between, a deletion and a
// whole erasure can take a file that a deleted snapshot had too. So for uploadTime after
// an erasure, a snapshot must be whole. At other times only its root is checked.
const uploadTime = time.Hour

// A walk is the outcome of a search for the blobs that a snapshot lacks, at a position of the log.
type walk struct {
	lacks    []cas.Hash
	position uint64
	// rewrite is the last erasure's. The next may take more.
	rewrite table.ID
	err     error
}

func (a *attachOperation) decide(t *txn) (model.Result, error) {
	var at format.Place
	if !t.findLiving(a.Turn, &at) {
		return model.Result{}, fmt.Errorf("%w: %d", model.ErrNoTurn, a.Turn)
	}
	return model.Result{}, t.attach(at, a.RootRecord)
}

func (t *txn) attach(at format.Place, root format.RootRecord) error {
	if !t.relyOn(root.Root) {
		return fmt.Errorf("%w: snapshot root %s; upload it first", model.ErrNoBlob, root.Root)
	}
	t.put(format.RootKey(at), root.Code)
	if era := format.Era(t.Counts.Deletions); t.versioned {
		t.put(format.RootUseKey(at, root.Root), era.Code)
	}
	return t.checkWhole(at.Context, root.Root)
}

func (t *txn) checkWhole(writer model.ContextID, root cas.Hash) error {
	last := &t.State.Manifest.Erasure.Rewrite
	if t.committedOnly || last.TookBlobs.IsZero() || time.UnixMicro(t.Now).Sub(last.TookBlobs) > uploadTime {
		return nil
	}
	if x, _ := t.openContext(writer); x.head.Hidden && x.head.Deleted == 0 {
		return nil // an import: its source may lack files too, and it puts back any that are erased
	}
	var found walk
	if t.Fetched != nil {
		found = t.Fetched.walks[root]
	}
	// This very write may have brought some, as payloads.
	first := slices.IndexFunc(found.lacks, func(blob cas.Hash) bool { return !t.wrote(format.BlobKey(blob)) })
	switch {
	case found.rewrite != last.Table:
	case first < 0:
		return found.err
	case t.get(format.BlobKey(found.lacks[first])) == nil:
		return fmt.Errorf("%w: %s, of snapshot %s, may have just been erased; upload the snapshot again", model.ErrNoBlob, found.lacks[first], root)
	case found.position == t.State.Position:
		t.Blocked = true // until its put has committed
		return nil
	}
	t.Missing.walks = append(t.Missing.walks, root)
	return nil
}

// walkSnapshot looks for the blobs that s lacks.
func walkSnapshot(ctx context.Context, s *replica.State, blobs *cas.Store, root cas.Hash) walk {
	result := walk{position: s.Position, rewrite: s.Manifest.Erasure.Rewrite.Table}
	entered, v := make(map[cas.Hash]bool), view.Pinned(s, blobs)
	walker := view.Walker[struct{}]{View: v, Visit: func(hash cas.Hash, directory bool, _ struct{}) bool {
		before := entered[hash]
		entered[hash] = before || directory
		return !before
	}}
	if result.err = cmp.Or(walker.Add(ctx, root, struct{}{}), walker.Finish(ctx)); result.err != nil {
		return result
	}
	var refs []cas.Ref
	refs, result.err = view.FindBlobs(ctx, v, slices.Collect(maps.Keys(entered)))
	for _, ref := range refs {
		if ref.At.Home == cas.Unknown {
			result.lacks = append(result.lacks, ref.Hash)
		}
	}
	return result
}
