package view

import (
	"context"
	"fmt"
	"math"
	"strconv"
	"strings"

	"github.com/RoaringBitmap/roaring/v2/roaring64"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/index"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// List visits a page of contexts, each of which is valid only during the call.
//
// A page starts after the last one's last context, wherever that has gone since.
// So writes make no page miss a context that keeps its place, and only a new name
// can make one come twice.
func (v *View) List(ctx context.Context, l model.Listing, visit func(*model.Context) error) (model.Page, error) {
	f, err := newFilter(l)
	if err != nil {
		return model.Page{}, err
	}
	p := &pager{view: v, filter: f, visit: visit}
	if l.Order == model.ByID {
		err = p.listByID(ctx)
		return p.Page, err
	}
	err = p.listInOrder(ctx)
	if err == nil && l.Count { // which is the same in any order
		counter := &pager{view: v, filter: f, full: true}
		counter.After = ""
		err = counter.listByID(ctx)
		p.Total = counter.Total
	}
	return p.Page, err
}

// A pager cuts a page out of the matches that it is shown in order.
type pager struct {
	view *View
	filter
	visit func(*model.Context) error

	model.Page
	shown int    // matches so far, since After
	last  string // the cursor of the page's last match
	full  bool   // a match has followed that
}

// wanted includes the match that tells whether there is a next page.
func (p *pager) wanted() int { return min(p.Offset, largestPage) + min(p.Limit, largestPage) + 1 }

func (p *pager) show(x *model.Context) error {
	p.shown++
	switch onPage := p.shown - p.Offset; {
	case onPage <= 0:
		return nil
	case onPage > p.Limit:
		p.Next, p.full = p.last, true
		return nil
	case onPage == p.Limit:
		p.last = cursorOf(x, p.Order)
	}
	return p.visit(x)
}

// eachMatch goes on for as long as more says so.
func (p *pager) eachMatch(ctx context.Context, contexts contextSeq, take func(*model.Context) error, more func() bool) (err error) {
	if !more() {
		return nil
	}
	var x model.Context // reused, so that a scan allocates nothing
	scanned := 0
	for x, err = range contexts {
		if scanned++; err == nil && scanned%1024 == 0 {
			err = ctx.Err()
		}
		if err == nil && p.matches(&x) {
			err = take(&x)
		}
		if err != nil || !more() {
			break
		}
	}
	return err
}

func (p *pager) fill(ctx context.Context, contexts contextSeq) error {
	return p.eachMatch(ctx, contexts, p.show, func() bool { return !p.full })
}

// listInOrder sorts the matches if the index finds few. Otherwise it goes through
// the order, where they are then not far apart.
func (p *pager) listInOrder(ctx context.Context) error {
	from, err := p.start()
	if err != nil {
		return err
	}
	switch few, err := p.fewCandidates(ctx); {
	case err != nil:
		return err
	case few != nil:
		return p.fill(ctx, sorted(p.view.byID(ctx, few, maxSorted), p.Order, from))
	case p.Order == model.ByName:
		return p.fill(ctx, p.view.byName(ctx, p.Prefix, from, p.wanted()))
	}
	return p.fill(ctx, p.view.byActivity(ctx, p.Tag, from, p.wanted()))
}

// start returns the least [sortKey] that follows the cursor.
func (p *pager) start() ([]byte, error) {
	if p.Order == model.ByName {
		return kv.After(format.NameKey(p.After)), nil
	}
	if p.After == "" {
		return format.AllOf(format.KindActivity).From, nil
	}
	micros, id, _ := strings.Cut(p.After, "-")
	at, timeErr := strconv.ParseUint(micros, 10, 63)
	last, idErr := strconv.ParseUint(id, 10, 64)
	if timeErr != nil || idErr != nil {
		return nil, p.badCursor()
	}
	return kv.After(format.Activity{Time: int64(at), Context: model.ContextID(last)}.Key()), nil
}

// fewCandidates returns nil unless the index finds at most maxSorted contexts.
func (p *pager) fewCandidates(ctx context.Context) (*roaring64.Bitmap, error) {
	rest := p.filter // the filters that the order's own index does not apply
	if rest.Order = model.ByID; p.Order == model.ByName {
		rest.Prefix = ""
	} else if rest.Prefix == "" && rest.Where == "" {
		rest.Tag = ""
	}
	found, err := p.view.find(ctx, &rest)
	if all := found.All(); err == nil && found.Lacks == 0 && all.GetCardinality() <= maxSorted {
		return all, nil
	}
	return nil, err
}

func (v *View) find(ctx context.Context, f *filter) (index.Found, error) {
	return read(ctx, v, func(s state) (index.Found, error) { return index.Find(ctx, s.State, f.search()) })
}

// listByID reads what the index finds, and then every context that it lacks.
func (p *pager) listByID(ctx context.Context) (err error) {
	below := uint64(math.MaxUint64)
	if p.After != "" {
		if below, err = strconv.ParseUint(p.After, 10, 64); err != nil || below == 0 {
			return p.badCursor()
		}
	}
	found, err := p.view.find(ctx, &p.filter)
	if err != nil {
		return err
	}
	onward := found.All()
	if !onward.IsEmpty() && below <= onward.Maximum() {
		onward.RemoveRange(below, onward.Maximum()+1)
	}
	if err := p.fill(ctx, p.view.byID(ctx, onward, p.wanted())); err != nil {
		return err
	}
	if !p.Count {
		return p.fill(ctx, p.view.downFrom(ctx, min(found.Lacks, model.ContextID(below-1))))
	}

	p.Total = int(found.Sure.GetCardinality())
	always := func() bool { return true }
	err = p.eachMatch(ctx, p.view.byID(ctx, found.Unsure, largestPage), func(*model.Context) error { p.Total++; return nil }, always)
	if err != nil {
		return err
	}
	return p.eachMatch(ctx, p.view.downFrom(ctx, found.Lacks), func(x *model.Context) error {
		if p.Total++; p.full || uint64(x.ID) >= below {
			return nil
		}
		return p.show(x)
	}, always)
}

func cursorOf(x *model.Context, order model.Order) string {
	switch order {
	case model.ByName:
		return x.Name
	case model.ByID:
		return strconv.FormatUint(uint64(x.ID), 10)
	}
	return fmt.Sprintf("%d-%d", x.Active.UnixMicro(), x.ID)
}

func (p *pager) badCursor() error {
	return fmt.Errorf("%w: %.80q is not a cursor that a page of this listing gave", model.ErrInvalid, p.After)
}
