package indexcheck

import (
	"cmp"
	"iter"
	"slices"
	"strings"

	"github.com/cxstore/cxstore/internal/attributes"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/internal/msgpack"
	"github.com/cxstore/cxstore/turnlog"
)

const (
	sampleLen = 32
	// An index cuts longer terms short, so a count of one reads every match.
	maxQueryLen = 256
)

// A field is a part of a context that the index has.
type field int

const (
	tagField field = iota
	userField
	labelField
	attributeField
	fieldCount
)

// A term is one value of a field, and the query that finds it.
type term struct {
	field        field
	value, query string
}

// termsOf may yield a term twice.
func termsOf(x *turnlog.Context) iter.Seq[term] {
	return func(yield func(term) bool) {
		text := func(f field, name string, value []byte) bool {
			return len(value) == 0 || yield(term{f, string(value), name + " = " + quote(string(value))})
		}
		metadata := msgpack.Record(x.Metadata)
		user, _ := metadata.Open(ctxmeta.Provenance).Text(ctxmeta.OnBehalfOf)
		if !text(tagField, "tag", ctxmeta.Tag(x.Metadata, x.Tag)) || !text(userField, "user", user) {
			return
		}
		labels, _ := metadata.Texts(ctxmeta.Labels)
		for label := range labels.All {
			if !text(labelField, "label", label) {
				return
			}
		}
		for path, value := range attributes.Values(x.Attributes) {
			written := value.Text
			if value.Kind == attributes.Text {
				written = quote(written)
			}
			if !yield(term{attributeField, value.Text, "attributes." + quote(path) + " = " + written}) {
				return
			}
		}
	}
}

var escapes = strings.NewReplacer(`\`, `\\`, `"`, `\"`)

func quote(text string) string { return `"` + escapes.Replace(text) + `"` }

// A sample is the terms of a field whose checksums are lowest. A term is in it
// from its first context or never, so one pass finds all the contexts of each.
type sample []probe

type probe struct {
	rank      uint32
	query     string
	last      turnlog.ContextID // that had the term
	questions []*question
}

func (s *sample) add(t term, x *turnlog.Context) {
	wanted := probe{rank: codec.Checksum([]byte(t.query)), query: t.query}
	i, found := slices.BinarySearchFunc(*s, wanted, func(a, b probe) int { return cmp.Or(cmp.Compare(a.rank, b.rank), cmp.Compare(a.query, b.query)) })
	if i == sampleLen || len(t.query) > maxQueryLen {
		return
	}
	if !found {
		wanted.questions = t.questions()
		*s = slices.Insert((*s)[:min(len(*s), sampleLen-1)], i, wanted)
	}
	if p := &(*s)[i]; p.last != x.ID {
		p.last = x.ID
		for _, q := range p.questions {
			q.expect(x)
		}
	}
}

func (t term) questions() []*question {
	listings := []turnlog.Listing{
		{Order: turnlog.ByID, Where: t.query, Limit: pageLen, Count: true},
		{Order: turnlog.ByID, Where: t.query, Limit: pageLen, Count: true, Unlisted: true},
	}
	if t.field == tagField { // which has an order of its own
		listings = append(listings, turnlog.Listing{Order: turnlog.ByActivity, Tag: t.value, Limit: pageLen, Unlisted: true})
	}
	questions := make([]*question, len(listings))
	for i, l := range listings {
		questions[i] = &question{about: t.query, Listing: l}
	}
	return questions
}
