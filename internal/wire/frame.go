package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"slices"
)

var le = binary.LittleEndian

// Limits of the protocol.
const (
	MaxBody       = 64 << 20 // of a request
	MaxPayload    = 64 << 20 // once decompressed
	MaxKeyLen     = 1 << 10
	MaxTagLen     = 1 << 10
	MaxTypeLen    = 1 << 10
	MaxBatchTurns = 256
	MaxChunkLen   = 256 << 10

	MaxCommitSteps = 1000
	MaxCommitTurns = 10_000
	MaxLabels      = 256 // in a Change
)

// Type says what a frame holds.
type Type uint16

// CXDB's messages. It reserves 7 and 8 for the two that we define there.
const (
	TypeHello      Type = 1
	TypeCreate     Type = 2
	TypeFork       Type = 3
	TypeGetHead    Type = 4
	TypeAppendTurn Type = 5
	TypeGetLast    Type = 6
	TypeGetBefore  Type = 7
	TypeGetRange   Type = 8
	TypeGetBlob    Type = 9
	TypeAttachFS   Type = 10
	TypePutBlob    Type = 11
	TypeError      Type = 255
)

// Our requests.
const (
	TypeBatch       Type = 256
	TypeSubscribe   Type = 257
	TypeUnsubscribe Type = 258
	TypeStream      Type = 259
	TypePing        Type = 260
	TypeStatus      Type = 261
	TypeCommit      Type = 262
	TypeGetContext  Type = 263
	TypeList        Type = 264
	TypeGetAfter    Type = 265
	TypeRedact      Type = 266
)

// Events, which a server sends under the id of a SUBSCRIBE. See [Subscribe].
const (
	TypeEventTurn      Type = 272
	TypeEventLive      Type = 273
	TypeEventHeadMoved Type = 274
	TypeEventChunk     Type = 275
	TypeEventEnd       Type = 276
	TypeEventHeadSet   Type = 277
	TypeEventChanged   Type = 278
	TypeEventDeleted   Type = 279
)

var typeNames = map[Type]string{
	TypeHello: "HELLO", TypeCreate: "CTX_CREATE", TypeFork: "CTX_FORK", TypeGetHead: "GET_HEAD",
	TypeAppendTurn: "APPEND_TURN", TypeGetLast: "GET_LAST", TypeGetBefore: "GET_BEFORE",
	TypeGetRange: "GET_RANGE", TypeGetBlob: "GET_BLOB", TypeAttachFS: "ATTACH_FS",
	TypePutBlob: "PUT_BLOB", TypeError: "ERROR", TypeBatch: "BATCH_APPEND",
	TypeSubscribe: "SUBSCRIBE", TypeUnsubscribe: "UNSUBSCRIBE", TypeStream: "STREAM_APPEND",
	TypePing: "PING", TypeStatus: "STATUS", TypeEventTurn: "EVENT_TURN", TypeEventLive: "EVENT_LIVE",
	TypeEventHeadMoved: "EVENT_HEAD_MOVED", TypeEventChunk: "EVENT_CHUNK", TypeEventEnd: "EVENT_END",
	TypeCommit: "COMMIT", TypeGetContext: "GET_CONTEXT", TypeList: "LIST", TypeGetAfter: "GET_AFTER",
	TypeEventHeadSet: "EVENT_HEAD_SET", TypeEventChanged: "EVENT_CHANGED", TypeRedact: "REDACT", TypeEventDeleted: "EVENT_DELETED",
}

// String returns the name that the protocol's document uses.
func (t Type) String() string {
	if name, ok := typeNames[t]; ok {
		return name
	}
	return fmt.Sprintf("type %d", uint16(t))
}

// Flags are a frame's options. Unknown ones are ignored.
type Flags uint16

const (
	// FlagRoot says that an APPEND_TURN, or a stream's commit, ends with a snapshot root.
	FlagRoot Flags = 1 << 0
	// FlagDeletions asks whether each turn is redacted, and a SUBSCRIBE for EVENT_DELETED
	// too. A frame whose layout it changes has the same flag.
	FlagDeletions Flags = 1 << 7
	// FlagCompressed lets the server answer a request for turns, or a SUBSCRIBE,
	// with zstd payloads. Each turn's Compression says what it chose.
	FlagCompressed Flags = 1 << 8
	// FlagSplit lets the server answer a request for turns with several frames.
	// Each holds a whole list, and all but the last have FlagMore. The last may
	// be an empty list, or an ERROR.
	FlagSplit Flags = 1 << 9
	// FlagCRC says that the body ends with a checksum, which Len counts. Every
	// frame that answers a request with this flag has it too.
	FlagCRC Flags = 1 << 10
	// FlagStamps asks for each turn's context and time. A reply that has them says so with the same flag.
	FlagStamps Flags = 1 << 11
	// FlagMore says that more frames will follow under this id.
	FlagMore Flags = 1 << 12
	// FlagChanges asks a SUBSCRIBE for EVENT_HEAD_SET and EVENT_CHANGED. It is a flag
	// and not an option so that an older server, which has no changes to tell, ignores it.
	FlagChanges Flags = 1 << 13
	// FlagClipped says, on the reply to a write, that a turn's metadata is over its
	// limit. The turn is stored whole, and its context lists what fits.
	FlagClipped Flags = 1 << 14
)

// Has reports whether flag is set.
func (f Flags) Has(flag Flags) bool { return f&flag != 0 }

// Sizes of a frame's fixed parts.
const (
	HeaderLen = 16
	CRCLen    = 4
)

// Header starts every frame. All integers of the protocol are little-endian.
//
//	| len u32 | type u16 | flags u16 | id u64 | body [len] |
type Header struct {
	Len   uint32
	Type  Type
	Flags Flags
	ID    uint64
}

// Extended reports whether a request has a type or a flag that CXDB does not
// know, and so comes from a client that matches replies to requests by id.
func (h Header) Extended() bool {
	const ourFlags = FlagCompressed | FlagSplit | FlagCRC | FlagStamps | FlagDeletions
	_, known := typeNames[h.Type]
	return h.Type > TypeError && known || h.Flags&ourFlags != 0
}

// Encode appends the header to dst.
func (h Header) Encode(dst []byte) []byte {
	dst = le.AppendUint32(dst, h.Len)
	dst = le.AppendUint16(dst, uint16(h.Type))
	dst = le.AppendUint16(dst, uint16(h.Flags))
	return le.AppendUint64(dst, h.ID)
}

// ParseHeader reads the first HeaderLen bytes of b.
func ParseHeader(b []byte) Header {
	return Header{Len: le.Uint32(b), Type: Type(le.Uint16(b[4:])), Flags: Flags(le.Uint16(b[6:])), ID: le.Uint64(b[8:])}
}

// Message is the body of a frame.
type Message interface {
	Encode(dst []byte) []byte
}

// AppendFrame appends a whole frame to dst. It works out h.Len, and adds the
// checksum if h has FlagCRC. It is generic so that m does not escape.
func AppendFrame[M Message](dst []byte, h Header, m M) []byte {
	start := len(dst)
	dst = m.Encode(h.Encode(dst))
	frame := dst[start:]
	size := uint32(len(frame) - HeaderLen)
	if !h.Flags.Has(FlagCRC) {
		le.PutUint32(frame, size)
		return dst
	}
	le.PutUint32(frame, size+CRCLen)
	return CRC(0).Add(frame).Encode(dst)
}

// CRC is the CRC-32C of a frame's header and of the body before the checksum.
// Whoever writes a frame in pieces starts from zero and adds each.
type CRC uint32

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// Add returns the checksum extended by p.
func (c CRC) Add(p []byte) CRC { return CRC(crc32.Update(uint32(c), castagnoli, p)) }

// Encode appends the checksum to dst.
func (c CRC) Encode(dst []byte) []byte { return le.AppendUint32(dst, uint32(c)) }

// CheckCRC returns body without its checksum, or as it is if h has no FlagCRC.
func CheckCRC(h Header, body []byte) ([]byte, error) {
	if !h.Flags.Has(FlagCRC) {
		return body, nil
	}
	end := len(body) - CRCLen
	if end < 0 || CRC(0).Add(h.Encode(nil)).Add(body[:end]) != CRC(le.Uint32(body[end:])) {
		return nil, &Error{Status: 400, Code: "BAD_CRC", Message: fmt.Sprintf("the checksum of a %v frame is wrong", h.Type)}
	}
	return body[:end], nil
}

// Peeker is the part of a bufio.Reader that lets ReadHeader do without a buffer.
type Peeker interface {
	Peek(n int) ([]byte, error)
	Discard(n int) (int, error)
}

// ReadHeader reads the next header. It returns io.EOF only between frames, and
// consumes nothing when it fails.
func ReadHeader(r Peeker) (Header, error) {
	b, err := r.Peek(HeaderLen)
	if err != nil {
		if len(b) > 0 && errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		return Header{}, err
	}
	h := ParseHeader(b)
	_, err = r.Discard(HeaderLen)
	return h, err
}

// ReadBody reads the body that h announces, into buf if it is large enough.
// The caller checks h.Len against its limit first. Beyond the first MiB, memory
// follows the bytes that arrive and not the length that was claimed.
func ReadBody(r io.Reader, h Header, buf []byte) ([]byte, error) {
	const firstStep = 1 << 20
	size := int(h.Len)
	buf = buf[:0]
	for len(buf) < size {
		have := len(buf)
		want := min(size, max(cap(buf), firstStep, 4*have))
		buf = slices.Grow(buf, want-have)[:want]
		if _, err := io.ReadFull(r, buf[have:]); err != nil {
			if errors.Is(err, io.EOF) {
				err = io.ErrUnexpectedEOF
			}
			return nil, err
		}
	}
	return buf, nil
}
