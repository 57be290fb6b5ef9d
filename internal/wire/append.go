package wire

// Values of Content.Compression.
const (
	CompressionNone = 0
	CompressionZstd = 1
)

// Values of Content.Encoding that readers know.
const (
	EncodingMsgpack = 1
	EncodingJSON    = 2
)

// Content is what a turn says. It has the same layout in requests and replies.
//
//	| type_len u32 | type | type_version u32 | encoding u32 | compression u32 |
//	| size u32 | hash [32] | payload_len u32 | payload |
type Content struct {
	Type        string
	TypeVersion uint32
	Encoding    uint32
	Compression uint32 // of Payload
	Size        uint32 // of the uncompressed payload
	Hash        Hash   // of the uncompressed payload; Decode does not check it
	Payload     []byte
}

// contentFixedLen counts the fields from type_len to hash, without the type.
const contentFixedLen = 5*4 + 32

func (c *Content) encodeDescription(dst []byte) []byte {
	dst = appendSized(dst, c.Type)
	dst = le.AppendUint32(dst, c.TypeVersion)
	dst = le.AppendUint32(dst, c.Encoding)
	dst = le.AppendUint32(dst, c.Compression)
	dst = le.AppendUint32(dst, c.Size)
	return append(dst, c.Hash[:]...)
}

func (c *Content) encode(dst []byte) []byte { return appendSized(c.encodeDescription(dst), c.Payload) }

func (c *Content) decode(d *decoder, withPayload bool) {
	*c = Content{
		Type:        d.typeID(c.Type),
		TypeVersion: d.u32("type_version"),
		Encoding:    d.u32("encoding"),
		Compression: d.u32("compression"),
		Size:        d.u32("uncompressed_len"),
		Hash:        d.hash("content_hash"),
	}
	if withPayload {
		c.Payload = d.sized("payload")
	}
	if c.Compression > CompressionZstd {
		d.fail(400, "compression %d is unknown; use 0 (none) or 1 (zstd)", c.Compression)
	}
	if c.Size > MaxPayload {
		d.tooLarge("the uncompressed payload", uint64(c.Size), MaxPayload)
	}
}

// NewTurn is a turn to be appended.
type NewTurn struct {
	Content
	Root *Hash // a snapshot root, or nil
}

func (t *NewTurn) encodeRoot(dst []byte) []byte {
	if t.Root == nil {
		return dst
	}
	return t.Root.Encode(dst)
}

func (t *NewTurn) decodeRoot(d *decoder, present bool) {
	t.Root = nil
	if present {
		t.Root = new(d.hash("fs_root_hash"))
	}
}

// AppendTurn is the request of APPEND_TURN. The root is there if the frame has FlagRoot.
//
//	| context u64 | parent u64 | Content | key_len u32 | key | root [32] |
type AppendTurn struct {
	Context uint64
	Parent  uint64 // 0 for the head
	NewTurn
	Key []byte
}

// Flags returns what the frame's header must have for this body.
func (m AppendTurn) Flags() Flags { return bit(m.Root != nil, FlagRoot) }

// Encode appends the body to dst.
func (m AppendTurn) Encode(dst []byte) []byte {
	dst = le.AppendUint64(le.AppendUint64(dst, m.Context), m.Parent)
	return m.encodeRoot(appendSized(m.encode(dst), m.Key))
}

// Decode reads the body of a frame with the given flags.
func (m *AppendTurn) Decode(body []byte, flags Flags) error {
	d := decoder{rest: body}
	m.Context, m.Parent = d.u64("context_id"), d.u64("parent_turn_id")
	m.decode(&d, true)
	m.Key = d.limited("idempotency_key", MaxKeyLen)
	m.decodeRoot(&d, flags.Has(FlagRoot))
	return d.err
}

// Head answers CTX_CREATE, CTX_FORK and GET_HEAD.
//
//	| context u64 | turn u64 | depth u32 |
type Head struct {
	Context uint64
	Turn    uint64
	Depth   uint32
}

// Encode appends the body to dst.
func (m Head) Encode(dst []byte) []byte {
	return le.AppendUint32(le.AppendUint64(le.AppendUint64(dst, m.Context), m.Turn), m.Depth)
}

// Decode reads the body.
func (m *Head) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = d.head()
	return d.err
}

func (d *decoder) head() Head {
	return Head{Context: d.u64("context_id"), Turn: d.u64("turn_id"), Depth: d.u32("depth")}
}

// Appended answers APPEND_TURN and the commit of a stream.
//
//	| context u64 | turn u64 | depth u32 | hash [32] |
type Appended struct {
	Context uint64
	Turn    uint64
	Depth   uint32
	Hash    Hash
}

// Encode appends the body to dst.
func (m Appended) Encode(dst []byte) []byte {
	return m.Hash.Encode(Head{m.Context, m.Turn, m.Depth}.Encode(dst))
}

// Decode reads the body.
func (m *Appended) Decode(body []byte) error {
	d := decoder{rest: body}
	head := d.head()
	*m = Appended{head.Context, head.Turn, head.Depth, d.hash("content_hash")}
	return d.err
}
