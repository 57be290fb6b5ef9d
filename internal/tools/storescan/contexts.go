package storescan

import (
	"context"
	"iter"
	"slices"
	"time"

	"github.com/cxstore/cxstore/internal/cql"
	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/turnlog"
)

func (s *scan) copyContexts(ctx context.Context) (err error) {
	var query *cql.Query
	if s.Selection.Query != "" {
		if query, err = cql.Parse(s.Selection.Query, time.Now()); err != nil {
			return err
		}
	}
	s.meter.Step(s.counts.Contexts, "contexts")
	s.hasExtras = false
	for c, err := range s.candidates(ctx) {
		if err != nil {
			return err
		}
		s.meter.Add(1)
		if c.Active.Before(s.Selection.Since) || query != nil && !query.Match(subject(c)) {
			continue
		}
		if s.indexes != nil {
			if err := s.indexes.Add(c); err != nil {
				return err
			}
		}
		record := archive.FromContext(c)
		s.hasExtras = s.hasExtras || record.HasExtras()
		if err := addSorted(&s.contexts, uint64(c.ID), record); err != nil {
			return err
		}
	}
	return nil
}

// candidates has unlisted contexts too: an archive is no listing.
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
		for _, id := range slices.Compact(ids) {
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
