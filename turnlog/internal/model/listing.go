package model

// An Order is how a listing is sorted.
type Order uint8

// The orders.
const (
	ByActivity Order = iota // the last changed first
	ByName                  // byte for byte, leaving out contexts with no name
	ByID                    // the highest first
)

// A Listing asks for a page of contexts. Its filters all apply.
type Listing struct {
	Order Order

	// Tag is a client tag, Prefix the start of a name, and Where a CQL query.
	Tag, Prefix, Where string
	// Unlisted takes in the contexts that are marked so.
	Unlisted bool
	// IsLive answers for a query's is_live. If it is nil, no context is live.
	IsLive func(SessionID) bool

	// After is the Next of the page before. Offset skips matches that follow it.
	After         string
	Offset, Limit int
	// Count asks for Page.Total, which reads every match unless an index can tell.
	Count bool
}

// A Page is what a listing found, besides its contexts.
type Page struct {
	// Next continues the listing, and is empty after its last match. In the order
	// ByName it is a name.
	Next string
	// Total counts the matches on all pages, if that was asked for.
	Total int
}
