package wire

// Subscribe asks for turns as they are committed.
//
//	| context u64 | after u64 | last u32 | options u32 | next_deletion u64 |
//
// Bits 0, 1 and 2 of options are Payloads, Chunks and FromEnd. The last field
// is there if the frame has FlagDeletions.
//
// A subscription has a resume point: the last turn that the subscriber has, or
// 0. It starts as After or, with FromEnd, as the turn that leaves Last existing
// turns to send. To resume, on any frontend, subscribe again with it as After.
//
// The server answers with an ERROR (404: no such context or, for one context,
// no such After), or with these frames, all under the request's id, and all but
// the last with FlagMore:
//
//	SUBSCRIBE         Resume: the point to start from
//	EVENT_TURN        EventTurn, for each existing turn after that point
//	EVENT_LIVE        Resume. Once; what follows is new
//	EVENT_TURN        EventTurn, for each new turn
//	EVENT_CHUNK       Chunk, with Chunks, only after EVENT_LIVE
//	EVENT_HEAD_SET    Head, with FlagChanges: a commit has put a head there
//	EVENT_CHANGED     Description, with FlagChanges: a commit has set its fields
//	EVENT_DELETED     Deletion, with FlagDeletions
//	EVENT_END         End; or an ERROR, if a read fails or the context is deleted
//
// Each turn becomes the resume point.
//
// A subscription to one context follows its chain from the root to the head:
// each turn's parent is the resume point. Whenever the resume point is not on
// that chain, at the start or because a write has moved the head, an
// EVENT_HEAD_MOVED first takes it back to the last turn that the two chains
// share, and any turns of the new chain follow from there.
//
// Deletions are replayed from the id NextDeletion on, before any turn, unless that is 0.
// Changes are not replayed. In their place, a subscription to one context gets
// an EVENT_CHANGED just before EVENT_LIVE.
//
// A subscription to all contexts (Context 0) gets every turn with an id above
// the resume point, in order of id, and no EVENT_HEAD_MOVED. With FromEnd it
// starts Last ids below the store's last.
type Subscribe struct {
	Context  uint64
	After    uint64
	Last     uint32
	Payloads bool
	Chunks   bool
	FromEnd  bool

	Deletions    bool
	NextDeletion uint64
}

const (
	optionPayloads uint32 = 1 << iota
	optionChunks
	optionFromEnd
)

// Flags returns what the frame's header must have for this body.
func (m Subscribe) Flags() Flags { return bit(m.Deletions, FlagDeletions) }

// Encode appends the body to dst.
func (m Subscribe) Encode(dst []byte) []byte {
	dst = le.AppendUint32(le.AppendUint64(le.AppendUint64(dst, m.Context), m.After), m.Last)
	dst = le.AppendUint32(dst, bit(m.Payloads, optionPayloads)|bit(m.Chunks, optionChunks)|bit(m.FromEnd, optionFromEnd))
	if m.Deletions {
		dst = le.AppendUint64(dst, m.NextDeletion)
	}
	return dst
}

// Decode reads the body of a frame with the given flags.
func (m *Subscribe) Decode(body []byte, flags Flags) error {
	d := decoder{rest: body}
	*m = Subscribe{Context: d.u64("context_id"), After: d.u64("after_turn_id"), Last: d.u32("last")}
	options := d.options(optionPayloads | optionChunks | optionFromEnd)
	m.Payloads, m.Chunks, m.FromEnd = options&optionPayloads != 0, options&optionChunks != 0, options&optionFromEnd != 0
	if m.Deletions = flags.Has(FlagDeletions); m.Deletions {
		m.NextDeletion = d.u64("next_deletion_id")
	}
	return d.err
}

// Resume answers SUBSCRIBE, and is the body of EVENT_LIVE. It has the values with
// which to subscribe again. The second is there if the frame has FlagDeletions.
//
//	| after u64 | next_deletion u64 |
type Resume struct {
	After        uint64
	Deletions    bool
	NextDeletion uint64
}

// Flags returns what the frame's header must have for this body.
func (m Resume) Flags() Flags { return bit(m.Deletions, FlagDeletions) }

// Encode appends the body to dst.
func (m Resume) Encode(dst []byte) []byte {
	if dst = le.AppendUint64(dst, m.After); m.Deletions {
		dst = le.AppendUint64(dst, m.NextDeletion)
	}
	return dst
}

// Decode reads the body of a frame with the given flags.
func (m *Resume) Decode(body []byte, flags Flags) error {
	d := decoder{rest: body}
	if *m = (Resume{After: d.u64("after_turn_id"), Deletions: flags.Has(FlagDeletions)}); m.Deletions {
		m.NextDeletion = d.u64("next_deletion_id")
	}
	return d.err
}

// EventTurn is the body of EVENT_TURN: one Turn, always with stamps.
type EventTurn struct {
	// Set these two before Decode, too.
	Payloads bool // as the subscription asked
	Redacted bool // the frame has FlagDeletions
	Turn     Turn
}

// Layout returns the layout of the turn.
func (m EventTurn) Layout() Layout {
	return Layout{Payloads: m.Payloads, Stamps: true, Redacted: m.Redacted}
}

// Encode appends the body to dst.
func (m EventTurn) Encode(dst []byte) []byte { return m.Turn.Encode(dst, m.Layout()) }

// Decode reads the body.
func (m *EventTurn) Decode(body []byte) error {
	d := decoder{rest: body}
	m.Turn.decodeFrom(&d, m.Layout())
	return d.err
}

// HeadMoved says that a context's head has gone back, or to another branch. The
// subscriber's turns after Ancestor are no longer on the chain.
//
//	| context u64 | from u64 | ancestor u64 | keep u32 |
type HeadMoved struct {
	Context  uint64
	From     uint64 // the resume point until now
	Ancestor uint64 // the last turn of both chains, or 0; the new resume point
	Keep     uint32 // how many turns the chains share: Ancestor's depth + 1, or 0
}

// Encode appends the body to dst.
func (m HeadMoved) Encode(dst []byte) []byte {
	dst = le.AppendUint64(le.AppendUint64(dst, m.Context), m.From)
	return le.AppendUint32(le.AppendUint64(dst, m.Ancestor), m.Keep)
}

// Decode reads the body.
func (m *HeadMoved) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = HeadMoved{d.u64("context_id"), d.u64("from_turn_id"), d.u64("ancestor_turn_id"), d.u32("keep")}
	return d.err
}

// EndReason says why a subscription has ended.
type EndReason uint32

// After any reason but the first, a subscriber may resume.
const (
	EndUnsubscribed EndReason = iota
	EndDropped                // it read too slowly, or the frontend lost its place in the log
	EndStopping               // the frontend is stopping
)

// End is the last frame of a subscription. UNSUBSCRIBE, whose body is the id of
// the SUBSCRIBE, causes one; its own reply is empty, also if there is no such
// subscription, and may come before or after.
//
//	| reason u32 | after u64 |
type End struct {
	Reason EndReason
	After  uint64 // the resume point
}

// Encode appends the body to dst.
func (m End) Encode(dst []byte) []byte {
	return le.AppendUint64(le.AppendUint32(dst, uint32(m.Reason)), m.After)
}

// Decode reads the body.
func (m *End) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = End{EndReason(d.u32("reason")), d.u64("after_turn_id")}
	return d.err
}
