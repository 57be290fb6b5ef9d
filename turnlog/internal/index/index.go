// Package index finds contexts by tag, label, user and attribute.
//
// No write pays for it. Each checkpoint works out an [Update] from the contexts
// that have changed, so the postings in the tables are exact for the contexts in
// the tables. [Find] adds the few that have changed since.
package index

import (
	"slices"

	"github.com/cxstore/cxstore/internal/cql"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// These terms are the index's own, and no query has them.
const (
	unlistedTerm = "-"
	// A context with more than maxTermBytes of terms has only wideTerm, and every
	// search reads it. That bounds the memory of a checkpoint.
	wideTerm = "*"

	maxTermBytes = 32 << 10
	termOverhead = 16
)

// Subject is a context as a query sees it, but for whether it is live.
func Subject(x *model.Context) cql.Subject {
	return cql.Subject{
		ID: uint64(x.ID), Parent: uint64(x.Parent), Depth: x.Depth, Created: x.Created, Updated: x.Active,
		Name: x.Name, Tag: x.Tag, Metadata: x.Metadata, Attributes: x.Attributes,
	}
}

// termsOf returns a context's terms, as keys hold them, sorted. x may be nil.
func termsOf(x *model.Context) (terms []string) {
	if x == nil {
		return nil
	}
	subject, size := Subject(x), 0
	for term := range subject.Terms {
		term = term[:min(len(term), format.MaxTermLen)]
		if size += len(term) + termOverhead; size > maxTermBytes {
			return []string{wideTerm}
		}
		terms = append(terms, term)
	}
	if x.Unlisted {
		terms = append(terms, unlistedTerm)
	}
	slices.Sort(terms)
	return slices.Compact(terms)
}
