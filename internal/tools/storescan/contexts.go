package storescan

import (
	"context"
	"encoding/json"
	"iter"
	"slices"
	"time"

	"github.com/cxstore/cxstore/internal/cql"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/internal/tools/indexcheck"
	"github.com/cxstore/cxstore/internal/tools/spill"
	"github.com/cxstore/cxstore/turnlog"
)

func (s *scan) copyContexts(ctx context.Context) (err error) {
	var query *cql.Query
	if s.Selection.Query != "" {
		if query, err = cql.Parse(s.Selection.Query, time.Now()); err != nil {
			return err
		}
	}
	if s.checksAll() {
		s.indexes = indexcheck.New(s.view.Unindexed() == 0)
	}
	isHeir := func(turnlog.ContextID) bool { return false }
	if !s.Thorough {
		if isHeir, err = s.reader.Heirs(ctx); err != nil {
			return err
		}
	}
	holds, err := readHolds(ctx, s.view)
	if err != nil {
		return err
	}
	defer holds.close()

	s.meter.Step(s.counts.Contexts, "contexts")
	for c, err := range s.candidates(ctx) {
		if err != nil {
			return err
		}
		s.meter.Add(1)
		if isHeir(c.ID) { // as the next erasure will
			c.Metadata, c.Attributes, c.Inherited = c.Inheritance.OwnMetadata, c.Inheritance.OwnAttributes, false
		}
		if !c.Active.Before(s.Selection.Since) && (query == nil || query.Match(subject(c))) {
			if err := s.copyContext(ctx, c, holds); err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *scan) copyContext(ctx context.Context, c turnlog.Context, holds *holdList) (err error) {
	if s.indexes != nil {
		if err := s.indexes.Add(c); err != nil {
			return err
		}
	}
	record := archive.FromContext(c)
	if record.Holds, err = holds.of(ctx, &c); err != nil {
		return err
	}
	s.needsSecond = s.needsSecond || record.NeedsSecond()
	return s.addContext(record)
}

func (s *scan) addContext(c archive.Context) error {
	encoded, err := json.Marshal(c)
	if err != nil {
		return err
	}
	return s.contexts.Add(slices.Concat(be.AppendUint64(nil, uint64(c.ID)), encoded))
}

func (s *scan) eachContext(use func(archive.Context) error) error { return eachIn(&s.contexts, use) }

// redoContexts gives each context to a function, which adds it again if it is to stay.
func (s *scan) redoContexts(redo func(archive.Context) error) error {
	all := s.contexts
	defer all.Close()
	s.contexts = spill.Sorter{}
	return eachIn(&all, redo)
}

func eachIn(contexts *spill.Sorter, use func(archive.Context) error) error {
	for encoded, err := range contexts.All() {
		var c archive.Context
		if err == nil {
			err = json.Unmarshal(encoded[idSize:], &c)
		}
		if err == nil {
			err = use(c)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// candidates yields the highest id first. It has unlisted contexts too: an archive is no listing.
func (s *scan) candidates(ctx context.Context) iter.Seq2[turnlog.Context, error] {
	if len(s.Selection.Contexts) == 0 && len(s.Selection.Names) == 0 {
		return s.view.Contexts(ctx)
	}
	return func(yield func(turnlog.Context, error) bool) {
		ids := slices.Clone(s.Selection.Contexts)
		for _, name := range s.Selection.Names {
			id, err := s.view.Resolve(ctx, name)
			if err != nil {
				yield(turnlog.Context{}, err)
				return
			}
			ids = append(ids, id)
		}
		slices.Sort(ids)
		for _, id := range slices.Backward(slices.Compact(ids)) {
			if !yield(s.view.Context(ctx, id)) {
				return
			}
		}
	}
}

// subject is never live: the bucket does not know who is connected.
func subject(c turnlog.Context) *cql.Subject {
	return &cql.Subject{
		ID: uint64(c.ID), Parent: uint64(c.Parent), Depth: c.Depth,
		Created: c.Created, Updated: c.Active, Name: c.Name, Tag: c.Tag, Metadata: c.Metadata, Attributes: c.Attributes,
	}
}
