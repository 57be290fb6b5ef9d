package index

import (
	"cmp"
	"context"
	"slices"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/cxstore/cxstore/internal/cql"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"golang.org/x/sync/errgroup"
)

const parallelTerms = 32

// A Search asks for the contexts that Match, which Plan narrows down.
type Search struct {
	Plan     cql.Plan
	Unlisted bool // whether Match takes such contexts
	Match    func(*model.Context) bool
}

// Found is where a search's matches are.
type Found struct {
	// Sure all match, and Unsure must be read to tell.
	Sure, Unsure *roaring64.Bitmap
	// Lacks is the highest context of which the index says nothing. The bitmaps hold only higher ones.
	Lacks model.ContextID
}

// All returns the contexts that may match, above Lacks.
func (f *Found) All() *roaring64.Bitmap { return roaring64.Or(f.Sure, f.Unsure) }

// Find reads the postings of all of a search's terms at once.
func Find(ctx context.Context, s *replica.State, search Search) (Found, error) {
	found := Found{roaring64.New(), roaring64.New(), s.Manifest.Index.Lacks()}
	if search.Plan.Source == cql.Everything || found.Lacks == model.MaxID {
		found.Lacks = model.MaxID
		return found, nil
	}
	r := reader{ctx, s}
	sets, err := each([]cql.Plan{search.Plan, ownTerm(wideTerm), ownTerm(unlistedTerm)}, r.follow)
	if err != nil {
		return found, err
	}
	planned, wide, unlisted := sets[0], sets[1], sets[2]
	if !search.Unlisted {
		planned.AndNot(unlisted)
	}
	if found.Unsure = wide; exact(search.Plan) {
		found.Sure = roaring64.AndNot(planned, wide)
	} else {
		found.Unsure.Or(planned)
	}
	if err := found.correct(s, search.Match); err != nil {
		return found, err
	}
	found.Sure.RemoveRange(0, uint64(found.Lacks)+1)
	found.Unsure.RemoveRange(0, uint64(found.Lacks)+1)
	return found, nil
}

// correct judges the contexts whose postings a later write may have outdated.
func (f *Found) correct(s *replica.State, match func(*model.Context) bool) error {
	changes, err := s.RecentChanges()
	var origin format.OriginRecord
	var x model.Context
	for _, change := range changes {
		if change.Origin == nil {
			continue
		}
		if err := origin.Decode(format.OriginKey(change.ID), change.Origin); err != nil {
			return err
		}
		f.Unsure.Remove(uint64(change.ID))
		if x = origin.Context(change.ID, &change.Head); !change.Head.Hidden && match(&x) {
			f.Sure.Add(uint64(change.ID))
		} else {
			f.Sure.Remove(uint64(change.ID))
		}
	}
	return err
}

func ownTerm(term string) cql.Plan { return cql.Plan{Source: cql.Terms, Keys: []string{term}} }

// exact is false for a term that keys cut short, since others start the same.
func exact(plan cql.Plan) bool {
	return plan.Exact && !slices.ContainsFunc(plan.Parts, func(part cql.Plan) bool { return !exact(part) }) &&
		!slices.ContainsFunc(plan.Keys, func(key string) bool { return len(key) >= format.MaxTermLen })
}

type reader struct {
	ctx   context.Context
	state *replica.State
}

func (r reader) follow(plan cql.Plan) (*roaring64.Bitmap, error) {
	var sets []*roaring64.Bitmap
	var err error
	switch plan.Source {
	case cql.IDs:
		return roaring64.BitmapOf(slices.DeleteFunc(slices.Clone(plan.IDs), func(id uint64) bool { return id > model.MaxID })...), nil
	case cql.Terms:
		sets, err = each(plan.Keys, func(term string) (*roaring64.Bitmap, error) { return r.postings(term, plan.Prefix) })
	case cql.Names:
		sets, err = each(plan.Keys, func(name string) (*roaring64.Bitmap, error) { return r.names(name, plan.Prefix) })
	default:
		sets, err = each(plan.Parts, r.follow)
	}
	if err != nil {
		return nil, err
	}
	for _, set := range sets[1:] {
		if plan.Source == cql.AllOf {
			sets[0].And(set)
		} else {
			sets[0].Or(set)
		}
	}
	return sets[0], nil
}

func (r reader) postings(term string, prefix bool) (*roaring64.Bitmap, error) {
	ids := roaring64.New()
	for record, err := range kv.Merge(r.state.Tables.Scan(r.ctx, r.state.Manifest.Index.Postings(term, prefix))) {
		if err == nil {
			err = cmp.Or(format.DecodePostings(record, ids), r.ctx.Err())
		}
		if err != nil {
			return nil, err
		}
	}
	return ids, nil
}

func (r reader) names(name string, prefix bool) (*roaring64.Bitmap, error) {
	ids, keys := roaring64.New(), kv.Prefix(format.NameKey(name))
	if !prefix {
		keys.To = kv.After(keys.From)
	}
	for record, err := range r.state.Scan(r.ctx, keys) {
		var id model.ContextID
		if err == nil {
			id, err = format.DecodeName(record)
		}
		if err = cmp.Or(err, r.ctx.Err()); err != nil {
			return nil, err
		}
		ids.Add(uint64(id)) // the 0 of a free name is never above Lacks
	}
	return ids, nil
}

// each reads a set for every item, in parallel.
func each[T any](items []T, read func(T) (*roaring64.Bitmap, error)) ([]*roaring64.Bitmap, error) {
	sets := make([]*roaring64.Bitmap, len(items))
	var group errgroup.Group
	group.SetLimit(parallelTerms)
	for i, item := range items {
		group.Go(func() (err error) {
			sets[i], err = read(item)
			return err
		})
	}
	return sets, group.Wait()
}
