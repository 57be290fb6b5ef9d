package client

import (
	"cmp"
	"context"
	"iter"

	"github.com/cxstore/cxstore/internal/wire"
)

// An Order is how a listing is sorted.
type Order uint8

// The orders.
const (
	ByActivity = Order(wire.ByActivity) // the last changed first
	ByName     = Order(wire.ByName)     // byte for byte, leaving out contexts with no name
	ByID       = Order(wire.ByID)       // the newest first
)

// A Listing asks for contexts. Its filters all apply, and the zero value has none.
type Listing struct {
	Order Order
	// Tag is a client's tag, Prefix the start of a name, and Where a query in CQL,
	// such as `attributes.user = "u7" AND updated > "-24h"`.
	Tag, Prefix, Where string
	// Unlisted takes in the contexts that are marked so.
	Unlisted bool

	// After is the Next of the page before.
	After string
	// Limit is the most that a page holds: 100 by default, and at most 1,000.
	Limit int
	// Count asks for Page.Total, which reads every match unless the index can tell.
	Count bool
}

const defaultPageContexts = 100

// A Page is a part of a listing. It can be shorter than its limit though more follow.
type Page struct {
	Contexts []Info
	// Next continues the listing, on any frontend. It is empty after the last match.
	Next string
	// Total counts the matches on all pages, if that was asked for.
	Total int
}

// List returns a page of contexts. Whatever is written between pages, a context
// that keeps its place in the order comes exactly once.
func (c *Client) List(ctx context.Context, l Listing) (Page, error) {
	list := wire.List{
		Order: wire.Order(l.Order), Tag: l.Tag, Prefix: l.Prefix, Where: l.Where, Unlisted: l.Unlisted,
		After: l.After, Limit: cmp.Or(clamp(l.Limit), defaultPageContexts), Count: l.Count,
	}
	var found wire.Page
	if err := c.do(ctx, request{kind: wire.TypeList, body: list}, &found); err != nil {
		return Page{}, err
	}
	page := Page{Contexts: make([]Info, len(found.Contexts)), Next: found.Next, Total: int(found.Total)}
	for i := range found.Contexts {
		page.Contexts[i] = newInfo(&found.Contexts[i])
	}
	return page, nil
}

// Contexts yields the contexts of all pages of a listing. It holds one page at a
// time. An error is the last thing that it yields.
func (c *Client) Contexts(ctx context.Context, l Listing) iter.Seq2[Info, error] {
	l.Count = false
	return func(yield func(Info, error) bool) {
		for rest := l; ; {
			page, err := c.List(ctx, rest)
			if err != nil {
				yield(Info{}, err)
				return
			}
			for _, info := range page.Contexts {
				if !yield(info, nil) {
					return
				}
			}
			if rest.After = page.Next; page.Next == "" {
				return
			}
		}
	}
}
