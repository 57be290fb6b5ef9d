// Package storescan reads one consistent state of a store, or some contexts of
// it, beside its frontends. It only reads, and its memory does not grow with
// the store.
package storescan

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/indexcheck"
	"github.com/cxstore/cxstore/internal/tools/inventory"
	"github.com/cxstore/cxstore/internal/tools/progress"
	"github.com/cxstore/cxstore/internal/tools/spill"
	"github.com/cxstore/cxstore/turnlog"
)

const (
	cacheBytes  = 32 << 20 // for table blocks: no blob is read twice
	maxAttempts = 5
	idSize      = 8
)

// Ids are big-endian in a sorter, so that they sort as numbers.
var be = binary.BigEndian

// A Store is an [archive.Source] of what a bucket holds when Walk starts.
type Store struct {
	Bucket    bucket.Bucket
	Selection archive.Selection
	// Since, if it is not nil, leaves out what a chain of archives holds. It serves one walk.
	Since *inventory.Diff
	// Thorough also reads what holds no content: seals, the indexes of tables and packs,
	// and the counts. Of a whole store, it also tries the indexes of contexts.
	Thorough bool
}

// Walk implements [archive.Source].
func (s Store) Walk(ctx context.Context, sink archive.Sink, meter *progress.Meter) error {
	err := s.walk(ctx, sink, meter)
	if damage, ok := errors.AsType[*bucket.Damage](err); ok {
		return &archive.Damage{Object: damage.Key, Cause: damage.Cause}
	}
	return err
}

func (s Store) walk(ctx context.Context, sink archive.Sink, meter *progress.Meter) error {
	reader, err := turnlog.OpenReader(ctx, s.Bucket, cacheBytes)
	if err != nil {
		return err
	}
	defer reader.Close()
	scan := &scan{Store: s, view: reader.View(), sink: sink, meter: meter}
	defer scan.release()

	found := &tally{Sink: sink}
	if s.Thorough {
		scan.sink = found
		if err := scan.checkStructure(ctx, reader); err != nil {
			return err
		}
	}
	if err := scan.pin(ctx); err != nil {
		return err
	}
	pinned := scan.view.Position()
	if err := scan.checkIndexes(ctx, pinned); err != nil {
		return err
	}
	if scan.hasExtras {
		if err := archive.AnnounceExtras(sink); err != nil {
			return err
		}
	}
	sendBlobsAndTurns := scan.sendChains
	if s.Since != nil {
		sendBlobsAndTurns = scan.sendNew
	} else if s.Selection.Whole() {
		sendBlobsAndTurns = scan.sendAll
	}
	if err := sendBlobsAndTurns(ctx); err != nil {
		return err
	}
	for _, bundle := range scan.bundles {
		if err := sink.Bundle(bundle.Body); err != nil {
			return err
		}
	}
	if err := eachSorted(&scan.contexts, scan.sink.Context); err != nil || !s.checksAll() {
		return err
	}
	return scan.checkCounts(found, scan.view.Position() == pinned)
}

func (s Store) checksAll() bool { return s.Thorough && s.Selection.Whole() && s.Since == nil }

type scan struct {
	Store
	view  *turnlog.View
	sink  archive.Sink
	meter *progress.Meter

	// What can change, as it was at one position of the log.
	counts    turnlog.Counts
	contexts  spill.Sorter // id, then JSON
	roots     spill.Sorter // turn id, then hash
	bundles   []turnlog.Bundle
	hasExtras bool              // any of the contexts
	indexes   *indexcheck.Check // has seen them all; nil unless checksAll

	queue []cas.Ref // blobs about to be read
}

func (s *scan) release() {
	_ = errors.Join(s.contexts.Close(), s.roots.Close()) // they hold only scratch data
	s.indexes.Close()
}

// pin copies what later writes can change. A view that outlives its tables
// moves to a later state; turns and blobs are the same there, so only this
// short step has to fit within one.
func (s *scan) pin(ctx context.Context) error {
	for range maxAttempts {
		position := s.view.Position()
		if err := s.copyMutable(ctx); err != nil || s.view.Position() == position {
			return err
		}
		s.release()
	}
	return fmt.Errorf("the store's tables were replaced %d times before its contexts could be read; run this nearer to the bucket", maxAttempts)
}

func (s *scan) copyMutable(ctx context.Context) (err error) {
	s.counts = s.view.Counts()
	if s.bundles, err = s.view.Bundles(ctx, 0); err != nil {
		return err
	}
	if s.checksAll() {
		s.indexes = indexcheck.New(s.view.Unindexed() == 0)
	}
	if err := s.copyContexts(ctx); err != nil {
		return err
	}
	for root, err := range s.view.Roots(ctx) {
		if err == nil {
			err = s.roots.Add(append(be.AppendUint64(nil, uint64(root.Turn)), root.Root[:]...))
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (s *scan) checkStructure(ctx context.Context, reader *turnlog.Reader) error {
	flaws, err := s.view.CheckTables(ctx)
	if err != nil {
		return err
	}
	seals, err := reader.CheckSeals(ctx)
	if err != nil {
		return err
	}
	for _, seal := range seals {
		flaws = append(flaws, turnlog.TableDamage{Damage: seal})
	}
	for _, flaw := range flaws {
		damage := &archive.Damage{Object: flaw.Damage.Key, Cause: flaw.Damage.Cause}
		for id := max(flaw.FirstContext, 1); id <= min(flaw.LastContext, s.view.Counts().LastContext); id++ {
			damage.Contexts = append(damage.Contexts, id)
		}
		if err := s.sink.Damaged(damage); err != nil {
			return err
		}
	}
	return nil
}

// addSorted adds a record to a sorter that eachSorted will read.
func addSorted(sorter *spill.Sorter, id uint64, record any) error {
	encoded, err := json.Marshal(record)
	if err != nil {
		return err
	}
	return sorter.Add(slices.Concat(be.AppendUint64(nil, id), encoded))
}

func eachSorted[Record any](sorter *spill.Sorter, use func(Record) error) error {
	for encoded, err := range sorter.All() {
		if err != nil {
			return err
		}
		var record Record
		if err := json.Unmarshal(encoded[idSize:], &record); err != nil {
			return err
		}
		if err := use(record); err != nil {
			return err
		}
	}
	return nil
}
