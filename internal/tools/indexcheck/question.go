package indexcheck

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/cxstore/cxstore/internal/tools/archive"
	"github.com/cxstore/cxstore/turnlog"
)

// pageLen is short, since a listing reads each of its contexts from anywhere in the tables.
const pageLen = 32

// A question is a listing, and the count and first page that the scan gives it.
type question struct {
	about string
	turnlog.Listing
	total int
	page  []place
}

// A place is where a context stands in a listing. The highest comes first.
type place struct {
	active int64 // 0 in a listing by id
	id     turnlog.ContextID
}

// expect takes in a context that has the question's tag or matches its query.
func (q *question) expect(x *turnlog.Context) {
	if x.Unlisted && !q.Unlisted || x.Name == "" && q.Order == turnlog.ByName {
		return
	}
	q.total++
	at := place{id: x.ID}
	if q.Order == turnlog.ByActivity {
		at.active = x.Active.UnixMicro()
	}
	i, _ := slices.BinarySearchFunc(q.page, at, func(a, b place) int { return cmp.Or(cmp.Compare(b.active, a.active), cmp.Compare(b.id, a.id)) })
	if i < q.Limit {
		q.page = slices.Insert(q.page[:min(len(q.page), q.Limit-1)], i, at)
	}
}

// ask fails with an [*archive.Damage] if the view gives another answer.
func (q *question) ask(ctx context.Context, view *turnlog.View) error {
	var got, want []turnlog.ContextID
	for _, at := range q.page {
		want = append(want, at.id)
	}
	page, err := view.List(ctx, q.Listing, func(x *turnlog.Context) error {
		got = append(got, x.ID)
		return nil
	})
	switch {
	case err != nil:
		return err
	case !slices.Equal(got, want):
		err = fmt.Errorf("for %s it lists %v, and a scan finds %v", q.about, got, want)
	case q.Count && page.Total != q.total:
		err = fmt.Errorf("for %s it counts %d, and a scan finds %d", q.about, page.Total, q.total)
	default:
		return nil
	}
	return &archive.Damage{Object: "the index of contexts", Cause: err}
}
