package wire

// GetLast asks for the last Limit turns of a context.
//
//	| context u64 | limit u32 | payloads u32 |
type GetLast struct {
	Context  uint64
	Limit    uint32
	Payloads bool
}

// Encode appends the body to dst.
func (m GetLast) Encode(dst []byte) []byte {
	return appendLimit(le.AppendUint64(dst, m.Context), m.Limit, m.Payloads)
}

// Decode reads the body.
func (m *GetLast) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = GetLast{d.u64("context_id"), d.u32("limit"), d.u32("include_payload") != 0}
	return d.err
}

func appendLimit(dst []byte, limit uint32, payloads bool) []byte {
	return le.AppendUint32(le.AppendUint32(dst, limit), bit(payloads, uint32(1)))
}

// GetBefore asks for the Limit nearest ancestors of the turn Before, which is
// itself left out. Before may be any turn of the store, so paging goes on along
// one chain wherever the head moves; Context then serves only to order the
// request after the connection's writes. With Before 0 it is a GetLast.
//
//	| context u64 | before u64 | limit u32 | payloads u32 |
type GetBefore struct {
	Context  uint64
	Before   uint64
	Limit    uint32
	Payloads bool
}

// Encode appends the body to dst.
func (m GetBefore) Encode(dst []byte) []byte {
	return appendLimit(le.AppendUint64(le.AppendUint64(dst, m.Context), m.Before), m.Limit, m.Payloads)
}

// Decode reads the body.
func (m *GetBefore) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = GetBefore{d.u64("context_id"), d.u64("before_turn_id"), d.u32("limit"), d.u32("include_payload") != 0}
	return d.err
}

// GetAfter asks for the first Limit turns that follow the turn After on a
// context's chain, or for its first turns if After is 0. If After is not on that
// chain, it fails with 409 and CodeHeadMismatch.
//
//	| context u64 | after u64 | limit u32 | payloads u32 |
type GetAfter struct {
	Context  uint64
	After    uint64
	Limit    uint32
	Payloads bool
}

// Encode appends the body to dst.
func (m GetAfter) Encode(dst []byte) []byte {
	return GetBefore{m.Context, m.After, m.Limit, m.Payloads}.Encode(dst)
}

// Decode reads the body.
func (m *GetAfter) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = GetAfter{d.u64("context_id"), d.u64("after_turn_id"), d.u32("limit"), d.u32("include_payload") != 0}
	return d.err
}

// GetRange asks for the turns at the depths [From, From+Limit) of a chain, as
// far as it has them. The chain ends at the turn Tip, inclusive, or at the
// context's head if Tip is 0. Tip may be any turn, as GetBefore.Before may.
//
//	| context u64 | tip u64 | from u32 | limit u32 | payloads u32 |
type GetRange struct {
	Context  uint64
	Tip      uint64
	From     uint32
	Limit    uint32
	Payloads bool
}

// Encode appends the body to dst.
func (m GetRange) Encode(dst []byte) []byte {
	dst = le.AppendUint64(le.AppendUint64(dst, m.Context), m.Tip)
	return appendLimit(le.AppendUint32(dst, m.From), m.Limit, m.Payloads)
}

// Decode reads the body.
func (m *GetRange) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = GetRange{d.u64("context_id"), d.u64("tip_turn_id"), d.u32("from_depth"), d.u32("limit"), d.u32("include_payload") != 0}
	return d.err
}

// Turn is a stored turn. Its first two fields are there only with
// Layout.Stamps, the third only with Layout.Redacted, and the end of Content,
// from payload_len on, only with Layout.Payloads.
//
//	| context u64 | unix_ms u64 | redacted u8 | id u64 | parent u64 | depth u32 | Content |
type Turn struct {
	Context   uint64 // that wrote it
	UnixMilli int64
	Redacted  bool // its content is a stand-in
	ID        uint64
	Parent    uint64
	Depth     uint32
	Content
}

// Layout says which optional fields the turns of a reply have.
type Layout struct {
	Payloads bool // as the request asked
	Stamps   bool // the frame has FlagStamps
	Redacted bool // the frame has FlagDeletions
}

// LayoutOf returns the layout that a request with these flags asks for, and that a reply with them has.
func LayoutOf(flags Flags, payloads bool) Layout {
	return Layout{Payloads: payloads, Stamps: flags.Has(FlagStamps), Redacted: flags.Has(FlagDeletions)}
}

// Flags returns what the header of a reply with this layout must have.
func (l Layout) Flags() Flags { return bit(l.Stamps, FlagStamps) | bit(l.Redacted, FlagDeletions) }

// Len returns the encoded length of a turn with a type id and a payload of these lengths.
func (l Layout) Len(typeLen, payloadLen int) int {
	n := 8 + 8 + 4 + contentFixedLen + typeLen
	if l.Stamps {
		n += 8 + 8
	}
	if l.Redacted {
		n++
	}
	if l.Payloads {
		n += 4 + payloadLen
	}
	return n
}

// EncodePrefix appends all of the turn but its payload's bytes, which come
// last, for a caller that writes those from where they lie.
func (t *Turn) EncodePrefix(dst []byte, l Layout) []byte {
	if l.Stamps {
		dst = le.AppendUint64(le.AppendUint64(dst, t.Context), uint64(t.UnixMilli))
	}
	if l.Redacted {
		dst = appendBool(dst, t.Redacted)
	}
	dst = le.AppendUint32(le.AppendUint64(le.AppendUint64(dst, t.ID), t.Parent), t.Depth)
	dst = t.encodeDescription(dst)
	if l.Payloads {
		dst = le.AppendUint32(dst, uint32(len(t.Payload)))
	}
	return dst
}

// Encode appends the turn to dst.
func (t *Turn) Encode(dst []byte, l Layout) []byte {
	dst = t.EncodePrefix(dst, l)
	if l.Payloads {
		dst = append(dst, t.Payload...)
	}
	return dst
}

func (t *Turn) decodeFrom(d *decoder, l Layout) {
	t.Context, t.UnixMilli = 0, 0
	if l.Stamps {
		t.Context, t.UnixMilli = d.u64("context_id"), int64(d.u64("unix_ms"))
	}
	t.Redacted = l.Redacted && d.bool("redacted")
	t.ID, t.Parent, t.Depth = d.u64("turn_id"), d.u64("parent_turn_id"), d.u32("depth")
	t.decode(d, l.Payloads)
}

// Turns answers GET_LAST, GET_BEFORE, GET_AFTER and GET_RANGE, oldest turn first.
//
//	| count u32 | count × Turn |
//
// A server need not build one: it can write AppendCount and then each turn.
type Turns struct {
	Layout Layout // set it before Decode, too
	Turns  []Turn
}

// CountLen is the length of what AppendCount appends.
const CountLen = 4

// AppendCount starts a list, such as the body of a Turns.
func AppendCount(dst []byte, count int) []byte { return le.AppendUint32(dst, uint32(count)) }

// Encode appends the body to dst.
func (m Turns) Encode(dst []byte) []byte {
	dst = AppendCount(dst, len(m.Turns))
	for i := range m.Turns {
		dst = m.Turns[i].Encode(dst, m.Layout)
	}
	return dst
}

// Decode reads the body. It reuses the storage of m.Turns.
func (m *Turns) Decode(body []byte) error {
	d := decoder{rest: body}
	var turn Turn
	if len(m.Turns) > 0 {
		turn.Type = m.Turns[0].Type
	}
	m.Turns = m.Turns[:0]
	for count := d.u32("count"); count > 0 && d.err == nil; count-- {
		turn.decodeFrom(&d, m.Layout)
		m.Turns = append(m.Turns, turn)
	}
	return d.err
}
