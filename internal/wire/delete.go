package wire

// Redact is the request of REDACT. Bits 0 and 1 of options are Everywhere, and
// whether a replacement follows.
//
//	| turn u64 | options u32 | Content |
type Redact struct {
	Turn        uint64
	Everywhere  bool     // also every other turn that has the same payload now
	Replacement *Content // nil for the marker
}

const (
	redactEverywhere uint32 = 1 << iota
	redactReplacement
)

// Encode appends the body to dst.
func (m Redact) Encode(dst []byte) []byte {
	dst = le.AppendUint64(dst, m.Turn)
	dst = le.AppendUint32(dst, bit(m.Everywhere, redactEverywhere)|bit(m.Replacement != nil, redactReplacement))
	if m.Replacement == nil {
		return dst
	}
	return m.Replacement.encode(dst)
}

// Decode reads the body.
func (m *Redact) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = Redact{Turn: d.u64("turn_id")}
	options := d.options(redactEverywhere | redactReplacement)
	if m.Everywhere = options&redactEverywhere != 0; options&redactReplacement != 0 {
		m.Replacement = new(Content)
		m.Replacement.decode(&d, true)
	}
	return d.err
}

// Redacted answers REDACT.
//
//	| repeated u8 | hash [32] |
type Redacted struct {
	Repeated bool // the turn had been redacted in just this way
	Hash     Hash // of its payload now
}

// Encode appends the body to dst.
func (m Redacted) Encode(dst []byte) []byte { return m.Hash.Encode(appendBool(dst, m.Repeated)) }

// Decode reads the body.
func (m *Redacted) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = Redacted{d.bool("repeated"), d.hash("content_hash")}
	return d.err
}

// A DeletionKind says how something was deleted.
type DeletionKind uint32

// The kinds of deletion.
const (
	ContextsDeleted DeletionKind = iota + 1 // Contexts has them
	ContextsExpired                         // Contexts has them
	TurnsDiscarded                          // from Turn back to Head, by the one in Contexts
	TurnRedacted                            // Turn, and with Everywhere those like it
)

// Deletion is the body of EVENT_DELETED.
//
//	| id u64 | unix_ms u64 | kind u32 | turn u64 | head u64 | everywhere u8 | count u32 | count × context u64 |
type Deletion struct {
	ID         uint64 // counts up from 1, store-wide
	UnixMilli  int64
	Kind       DeletionKind
	Turn, Head uint64
	Everywhere bool
	Contexts   []uint64
}

// Encode appends the body to dst.
func (m Deletion) Encode(dst []byte) []byte {
	dst = le.AppendUint32(le.AppendUint64(le.AppendUint64(dst, m.ID), uint64(m.UnixMilli)), uint32(m.Kind))
	dst = appendBool(le.AppendUint64(le.AppendUint64(dst, m.Turn), m.Head), m.Everywhere)
	dst = AppendCount(dst, len(m.Contexts))
	for _, id := range m.Contexts {
		dst = le.AppendUint64(dst, id)
	}
	return dst
}

// Decode reads the body.
func (m *Deletion) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = Deletion{
		ID: d.u64("deletion_id"), UnixMilli: int64(d.u64("unix_ms")), Kind: DeletionKind(d.u32("kind")),
		Turn: d.u64("turn_id"), Head: d.u64("head_turn_id"), Everywhere: d.bool("everywhere"),
	}
	for count := d.u32("count"); count > 0 && d.err == nil; count-- {
		m.Contexts = append(m.Contexts, d.u64("context_id"))
	}
	return d.err
}
