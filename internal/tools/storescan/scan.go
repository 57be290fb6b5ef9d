// Package storescan reads one consistent state of a store, or some contexts of
// it, beside its frontends. It only reads, and its memory does not grow with
// the store, but for what waits for erasure.
package storescan

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"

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
	cacheBytes = 32 << 20 // for table blocks: no blob is read twice
	// A walk gives up after maxRounds, or after maxIdleRounds in a row that sent no blob.
	maxRounds, maxIdleRounds = 100, 5
	idSize                   = 8
)

// Ids are big-endian in a sorter, so that they sort as numbers.
var be = binary.BigEndian

// A Store is an [archive.Source] of what a bucket holds when Walk starts. If an erasure
// takes some of that away before it is read, it is of a later state.
type Store struct {
	Bucket    bucket.Bucket
	Selection archive.Selection
	// Since, if it is not nil, leaves out what a chain of archives holds. It serves one walk.
	Since *inventory.Diff
	// Thorough also reads what holds no content: seals, the indexes of tables and packs,
	// and the counts. Of a whole store, it also tries the indexes of contexts and the holds,
	// and passes on what waits for erasure in blobs and in the fields that forks have copied.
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
	w := &walk{Store: s, sink: sink, meter: meter, lost: make(map[cas.Hash]bool)}
	defer w.sent.Close()
	if s.Thorough {
		if err := w.checkStructure(ctx); err != nil {
			return err
		}
	}
	for round, idle := 1, 0; ; round++ {
		before := w.sentCount
		err := w.round(ctx)
		if !errors.Is(err, turnlog.ErrOvertaken) {
			return err
		}
		if idle++; w.sentCount > before {
			idle = 0
		}
		if idle == maxIdleRounds || round == maxRounds {
			return fmt.Errorf("merges and erasures overtook the read %d times (%w); run this nearer to the bucket", round, err)
		}
	}
}

func (s Store) checksAll() bool { return s.Thorough && s.Selection.Whole() && s.Since == nil }

// A walk takes one round, unless the store erases what that still needs. Then the next
// reads a later state, and sends only the blobs that no round before it has.
type walk struct {
	Store
	sink  archive.Sink
	meter *progress.Meter

	sent      spill.Sorter // the hashes of blobs, lost ones too
	sentCount uint64
	lost      map[cas.Hash]bool // directories that have been sent as damage
	checked   bool              // the indexes and holds
}

// A scan is one round of a walk. It copies all records that it will send before it
// reads a blob, which is what can take hours.
type scan struct {
	*walk
	reader *turnlog.Reader
	view   *turnlog.View // a steady one

	// What can change, as it was at one position of the log.
	position  uint64
	counts    turnlog.Counts
	deadTurns uint64
	contexts  spill.Sorter // id, then JSON
	roots     spill.Sorter // turn id, then hash
	bundles   []turnlog.Bundle
	condemned func(cas.Hash) bool // only deleted turns had it; may be nil
	indexes   *indexcheck.Check   // has seen all contexts; nil unless checksAll

	turns       spill.Sorter // see codeTurn
	turnCount   uint64
	reprieved   map[cas.Hash]bool // condemned, and then given to a turn by a redaction or an import
	needsSecond bool              // any of the turns or contexts

	queue     []cas.Ref    // blobs about to be read
	withdrawn spill.Sorter // those that an earlier round sent, and this one would not
}

func (w *walk) round(ctx context.Context) error {
	reader, err := turnlog.OpenReader(ctx, w.Bucket, cacheBytes)
	if err != nil {
		return err
	}
	defer reader.Close()
	s := &scan{walk: w, reader: reader, position: reader.View().Position(), reprieved: make(map[cas.Hash]bool)}
	defer s.release()

	takeTurns := s.takeChains
	if w.Since != nil {
		takeTurns = s.takeNew
	} else if w.Selection.Whole() {
		takeTurns = s.takeAll
	}
	if err := s.pin(ctx); err != nil {
		return err
	}
	if err := s.checkIndexesAndHolds(ctx); err != nil {
		return err
	}
	if err := takeTurns(ctx); err != nil {
		return err
	}
	return s.sendRecords()
}

func (s *scan) release() {
	_ = errors.Join(s.contexts.Close(), s.roots.Close(), s.turns.Close(), s.withdrawn.Close()) // they hold only scratch data
	s.indexes.Close()
}

// pin copies what later writes can change. A view that outlives its tables moves to a
// later state, where a steady one finds the same turns, so only this step has to fit within one.
func (s *scan) pin(ctx context.Context) (err error) {
	if s.view, err = s.reader.View().Steady(ctx); err != nil {
		return err
	}
	s.counts = s.view.Counts()
	for _, step := range []func(context.Context) error{s.copyBundles, s.copyContexts, s.copyRoots, s.findDeleted} {
		if err := step(ctx); s.hasMoved() {
			return turnlog.ErrOvertaken
		} else if err != nil {
			return err
		}
	}
	return nil
}

func (s *scan) hasMoved() bool { return s.view.Position() != s.position }

func (s *scan) copyBundles(ctx context.Context) (err error) {
	s.bundles, err = s.view.Bundles(ctx, 0)
	return err
}

func (s *scan) copyRoots(ctx context.Context) error {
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

// findDeleted has nothing to do for a selection, which takes only what living turns need.
func (s *scan) findDeleted(ctx context.Context) (err error) {
	switch {
	case s.checksAll():
		s.deadTurns, err = s.view.CountDead(ctx)
	case s.Selection.Whole():
		s.condemned, err = s.reader.Condemned(ctx)
	}
	return err
}

// sendRecords follows the blobs, and reads nothing from the store.
func (s *scan) sendRecords() error {
	for hash, err := range s.withdrawn.All() {
		if err == nil {
			err = s.sink.Withdrawn(cas.Hash(hash))
		}
		if err != nil {
			return err
		}
	}
	if err := s.sendTurns(); err != nil {
		return err
	}
	for _, bundle := range s.bundles {
		if err := s.sink.Bundle(bundle.Body); err != nil {
			return err
		}
	}
	var contexts uint64
	err := s.eachContext(func(c archive.Context) error {
		contexts++
		return s.sink.Context(c)
	})
	if err != nil || !s.checksAll() {
		return err
	}
	return s.checkCounts(contexts)
}
