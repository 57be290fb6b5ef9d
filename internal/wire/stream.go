package wire

// StreamOp is one step in the life of a stream.
type StreamOp uint32

// The steps of a stream.
const (
	StreamOpen StreamOp = iota
	StreamChunk
	StreamCommit
	StreamAbandon
)

// Stream is the request of STREAM_APPEND, which shows a turn to subscribers
// while it is being made.
//
//	open     | op u32 | 0 u64      | context u64 | type_len u32 | type |
//	chunk    | op u32 | stream u64 | data_len u32 | data |
//	commit   | op u32 | stream u64 | AppendTurn |
//	abandon  | op u32 | stream u64 |
//
// Chunks are relayed and never stored. The commit carries the whole turn, so a
// frontend keeps no chunk, a client that loses its frontend can still append
// the turn, and chunks can be plain text where the turn is structured.
//
// Open checks that the context exists (404), and the server picks the stream's
// id, distinct across frontends. A stream belongs to its connection. It ends
// with its commit, even a failed one, or is abandoned: on request, with the
// connection, or at the server's limit of size (413) or age. A step on a stream
// that has ended gets 404. A commit must name the stream's context (400); it is
// otherwise an APPEND_TURN, in order, flags and reply too. The other steps are
// answered with a StreamAck.
type Stream struct {
	Op      StreamOp
	ID      uint64
	Context uint64     // open
	Type    string     // open: tells subscribers what the turn will be
	Data    []byte     // chunk
	Commit  AppendTurn // commit
}

// Encode appends the body to dst.
func (m Stream) Encode(dst []byte) []byte {
	dst = le.AppendUint64(le.AppendUint32(dst, uint32(m.Op)), m.ID)
	switch m.Op {
	case StreamOpen:
		return appendSized(le.AppendUint64(dst, m.Context), m.Type)
	case StreamChunk:
		return appendSized(dst, m.Data)
	case StreamCommit:
		return m.Commit.Encode(dst)
	default:
		return dst
	}
}

// Decode reads the body of a frame with the given flags.
func (m *Stream) Decode(body []byte, flags Flags) error {
	d := decoder{rest: body}
	*m = Stream{Op: StreamOp(d.u32("op")), ID: d.u64("stream_id")}
	if d.err != nil {
		return d.err
	}
	switch m.Op {
	case StreamOpen:
		m.Context, m.Type = d.u64("context_id"), d.typeID("")
	case StreamChunk:
		m.Data = d.limited("data", MaxChunkLen)
	case StreamCommit:
		return m.Commit.Decode(d.rest, flags)
	case StreamAbandon:
	default:
		d.fail(400, "stream operation %d is unknown", m.Op)
	}
	return d.err
}

// StreamAck answers every step of a stream but the commit.
//
//	| stream u64 | size u32 |
type StreamAck struct {
	ID   uint64
	Size uint32 // of all chunks so far
}

// Encode appends the body to dst.
func (m StreamAck) Encode(dst []byte) []byte {
	return le.AppendUint32(le.AppendUint64(dst, m.ID), m.Size)
}

// Decode reads the body.
func (m *StreamAck) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = StreamAck{d.u64("stream_id"), d.u32("size")}
	return d.err
}

// ChunkState says whether a stream goes on.
type ChunkState uint32

// The last chunk of a stream has no data, and says how it ended.
const (
	ChunkMore ChunkState = iota
	ChunkCommitted
	ChunkAbandoned
)

// Chunk is the body of EVENT_CHUNK. Chunks come in order but may be lost, which
// Offset shows; the last is lost too if the writer's frontend dies. A committed
// turn comes as an EVENT_TURN like any other, before or after the last chunk.
//
//	| context u64 | stream u64 | offset u32 | state u32 | turn u64 | type_len u32 | type | data_len u32 | data |
type Chunk struct {
	Context uint64
	Stream  uint64
	Offset  uint32
	State   ChunkState
	Turn    uint64 // with ChunkCommitted
	Type    string
	Data    []byte
}

// Encode appends the body to dst.
func (m Chunk) Encode(dst []byte) []byte {
	dst = le.AppendUint64(le.AppendUint64(dst, m.Context), m.Stream)
	dst = le.AppendUint32(le.AppendUint32(dst, m.Offset), uint32(m.State))
	return appendSized(appendSized(le.AppendUint64(dst, m.Turn), m.Type), m.Data)
}

// Decode reads the body.
func (m *Chunk) Decode(body []byte) error {
	d := decoder{rest: body}
	*m = Chunk{
		Context: d.u64("context_id"), Stream: d.u64("stream_id"), Offset: d.u32("offset"),
		State: ChunkState(d.u32("state")), Turn: d.u64("turn_id"), Type: d.typeID(m.Type), Data: d.sized("data"),
	}
	return d.err
}
