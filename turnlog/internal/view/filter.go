package view

import (
	"fmt"
	"strings"
	"time"

	"github.com/cxstore/cxstore/internal/cql"
	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/turnlog/internal/index"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// A filter says which contexts a listing takes. One goroutine at a time may use it.
type filter struct {
	model.Listing
	query   *cql.Query  // nil if there is none
	subject cql.Subject // reused, so that a scan allocates nothing
}

func newFilter(l model.Listing) (f filter, err error) {
	if l.Offset < 0 || l.Limit < 0 {
		return f, fmt.Errorf("%w: a listing's offset and limit cannot be negative", model.ErrInvalid)
	}
	if f.Listing = l; l.Where != "" {
		f.query, err = cql.Parse(l.Where, time.Now())
	}
	return f, err
}

func (f *filter) matches(x *model.Context) bool {
	if x.Unlisted && !f.Unlisted || f.Order == model.ByName && x.Name == "" || !strings.HasPrefix(x.Name, f.Prefix) ||
		f.Tag != "" && string(ctxmeta.Tag(x.Metadata, x.Tag)) != f.Tag {
		return false
	}
	if f.query == nil {
		return true
	}
	f.subject = index.Subject(x)
	f.subject.Live = x.Session != 0 && f.IsLive != nil && f.IsLive(x.Session)
	return f.query.Match(&f.subject)
}

func (f *filter) search() index.Search {
	var parts []cql.Plan
	if f.Tag != "" {
		parts = append(parts, cql.TagPlan(f.Tag))
	}
	if f.Prefix != "" || f.Order == model.ByName {
		parts = append(parts, cql.Plan{Source: cql.Names, Exact: true, Keys: []string{f.Prefix}, Prefix: true})
	}
	if f.query != nil {
		parts = append(parts, f.query.Plan())
	}
	return index.Search{Plan: cql.Intersect(parts), Unlisted: f.Unlisted, Match: f.matches}
}
