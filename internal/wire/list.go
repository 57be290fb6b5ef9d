package wire

// An Order is how a listing is sorted.
type Order uint32

// The orders.
const (
	ByActivity Order = iota // the last changed first
	ByName                  // byte for byte, leaving out contexts with no name
	ByID                    // the highest first
)

// List asks for a page of contexts. Its filters all apply, and an empty one takes everything.
//
//	| order u32 | limit u32 | options u32 | tag bytes | prefix bytes | where bytes | after bytes |
//
// Bits 0 and 1 of options are Unlisted and Count.
type List struct {
	Order    Order
	Limit    uint32 // a page may have fewer, even if more follow
	Unlisted bool
	Count    bool // asks for Page.Total
	Tag      string
	Prefix   string // of the name
	Where    string // in CQL
	After    string // the Next of the page before
}

const (
	listUnlisted uint32 = 1 << iota
	listCount
)

// Encode appends the body to dst.
func (m List) Encode(dst []byte) []byte {
	dst = le.AppendUint32(le.AppendUint32(dst, uint32(m.Order)), m.Limit)
	dst = le.AppendUint32(dst, bit(m.Unlisted, listUnlisted)|bit(m.Count, listCount))
	return appendSized(appendSized(appendSized(appendSized(dst, m.Tag), m.Prefix), m.Where), m.After)
}

// Decode reads the body.
func (m *List) Decode(body []byte) error {
	d := decoder{rest: body}
	m.Order, m.Limit = Order(d.u32("order")), d.u32("limit")
	options := d.options(listUnlisted | listCount)
	m.Unlisted, m.Count = options&listUnlisted != 0, options&listCount != 0
	m.Tag, m.Prefix, m.Where, m.After = d.text("tag"), d.text("prefix"), d.text("where"), d.text("after")
	if m.Order > ByID {
		d.fail(400, "order %d is unknown; use 0 (by activity), 1 (by name) or 2 (by id)", m.Order)
	}
	return d.err
}

// Page answers LIST.
//
//	| total u64 | next bytes | count u32 | count × Description |
type Page struct {
	Total    uint64 // of all pages, if that was asked for
	Next     string // empty after the last match
	Contexts []Description
}

// Encode appends the body to dst.
func (m Page) Encode(dst []byte) []byte {
	dst = AppendCount(appendSized(le.AppendUint64(dst, m.Total), m.Next), len(m.Contexts))
	for i := range m.Contexts {
		dst = m.Contexts[i].Encode(dst)
	}
	return dst
}

// Decode reads the body.
func (m *Page) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = Page{Total: d.u64("total"), Next: d.text("next")}
	for count := d.u32("count"); count > 0 && d.err == nil; count-- {
		m.Contexts = append(m.Contexts, d.description())
	}
	return d.err
}
