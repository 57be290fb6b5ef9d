// Package erasure works out what can leave the bucket, and builds what takes its place.
// Package upkeep orders these steps against the writes, as docs/erasure.md explains.
//
//	heirs.go    finds the forks that have copies of a deleted context's fields
//	mark.go     condemns the blobs that only deleted turns had
//	repack.go   copies packs without them
//	rewrite.go  yields the records that stay
//	rescue.go   stores again the blobs that later writes have come to need
//	sweep.go    finds the objects that nothing names
package erasure

import (
	"context"
	"iter"
	"math"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/holds"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
	"github.com/cxstore/cxstore/turnlog/internal/replica"
	"github.com/cxstore/cxstore/turnlog/internal/table"
)

// A Plan is one round of erasure, for one state. Its memory follows what it erases,
// and the number of packs.
type Plan struct {
	state  *replica.State
	bucket bucket.Bucket
	blobs  *cas.Store
	survey *holds.Survey
	lost   func(cas.Hash) // nil, but in Guess

	recalls map[cas.Hash]format.Recalls
	// condemned has, for each blob, an era no later than that of its deletion.
	condemned map[cas.Hash]format.Era
	// outranked are the pins from before a deletion of their blobs.
	outranked map[cas.Hash]bool
	// limit is the first key that is left for another round, or nil.
	limit []byte

	packs   map[packID]*pack
	rescued map[cas.Hash]cas.Ref
	heard   map[table.ID]bool // the later tables that Rescue has been through

	erased model.Counts
	report model.Purge
}

// Mark makes a plan that condemns about maxBlobs at most. It only reads.
func Mark(ctx context.Context, s *replica.State, b bucket.Bucket, blobs *cas.Store, maxBlobs int) (*Plan, error) {
	return mark(ctx, s, b, blobs, maxBlobs, nil)
}

// Guess is [Plan.Condemns] for a state with damaged directories, and nothing may be erased by it.
// It takes those for empty and condemns none of them, so whoever reads the rest finds the damage.
func Guess(ctx context.Context, s *replica.State, blobs *cas.Store) (func(cas.Hash) bool, error) {
	lost := make(map[cas.Hash]bool)
	p, err := mark(ctx, s, nil, blobs, math.MaxInt, func(directory cas.Hash) { lost[directory] = true })
	return func(blob cas.Hash) bool { return p.Condemns(blob) && !lost[blob] }, err
}

func mark(ctx context.Context, s *replica.State, b bucket.Bucket, blobs *cas.Store, maxBlobs int, lost func(cas.Hash)) (_ *Plan, err error) {
	p := &Plan{
		lost: lost, state: s, bucket: b, blobs: blobs, survey: new(holds.Survey),
		recalls: make(map[cas.Hash]format.Recalls), condemned: make(map[cas.Hash]format.Era), outranked: make(map[cas.Hash]bool),
		packs: make(map[packID]*pack), rescued: make(map[cas.Hash]cas.Ref), heard: make(map[table.ID]bool),
	}
	if !s.Unsettled() {
		return p, nil
	}
	if p.survey, err = holds.Take(func(keys kv.Range) iter.Seq2[kv.Record, error] { return s.Stream(ctx, keys) }); err != nil {
		return nil, err
	}
	if err = p.accuse(ctx, maxBlobs); err == nil && len(p.condemned) > 0 {
		err = p.acquit(ctx)
	}
	return p, err
}

// Complete reports whether it takes all that its state has deleted.
func (p *Plan) Complete() bool { return p.limit == nil }

// Condemns reports whether only deleted turns and snapshots had a blob.
func (p *Plan) Condemns(hash cas.Hash) bool {
	_, condemned := p.condemned[hash]
	return condemned
}

// Erased counts what the rewritten table lacks, but for what has been rescued.
func (p *Plan) Erased() model.Counts { return p.erased }

// Report says the same for people.
func (p *Plan) Report() model.Purge {
	r := p.report
	r.Turns, r.Blobs, r.BlobBytes = p.erased.Turns, p.erased.Blobs, p.erased.StoredBytes
	return r
}

// Estimate returns what a plan would free, without writing. It cannot tell how the
// blobs that are still in the log would have been housed.
func (p *Plan) Estimate(ctx context.Context) (model.Purge, error) {
	if err := p.weighPacks(ctx); err != nil {
		return model.Purge{}, err
	}
	for _, err := range p.Records(ctx, time.Time{}) {
		if err != nil {
			return model.Purge{}, err
		}
	}
	report := p.Report()
	for _, pack := range p.packs {
		if pack.dirty() {
			report.Objects, report.Repacked, report.Bytes = report.Objects+1, report.Repacked+1, report.Bytes+uint64(pack.stored-pack.needed.Bytes())
		}
	}
	s := sweeper{p.bucket, func() *replica.State { return p.state }, math.MaxUint32, p.Condemns}
	for _, err := range s.unnamed(ctx, &report) {
		if err != nil {
			return report, err
		}
	}
	return report, countDamaged(ctx, p.bucket, &report)
}

// each visits a state's records of one kind, until an error.
func each(ctx context.Context, s *replica.State, kind byte, visit func(kv.Record) error) error {
	for record, err := range s.Stream(ctx, format.AllOf(kind)) {
		if err == nil {
			err = visit(record)
		}
		if err != nil {
			return err
		}
	}
	return nil
}
