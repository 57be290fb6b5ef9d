package client

import (
	"encoding/hex"
	"fmt"
	"sync"
	"time"

	"github.com/klauspost/compress/zstd"
	"github.com/zeebo/blake3"

	"github.com/cxstore/cxstore/internal/wire"
)

// ContextID names a context: a pointer to the last turn of a conversation.
type ContextID uint64

// TurnID names a turn. Ids rise in the order of commit, and 0 means none.
type TurnID uint64

// Hash is the BLAKE3-256 of a payload or a blob.
type Hash [32]byte

// String returns the hash in hexadecimal.
func (h Hash) String() string { return hex.EncodeToString(h[:]) }

// Head is a context and its last turn. An empty context has turn 0 and depth
// 0, and a first turn has depth 0 too.
type Head struct {
	Context ContextID
	Turn    TurnID
	Depth   int
}

// Len returns the number of turns up to the head, which is 0 for an empty context.
func (h Head) Len() int {
	if h.Turn == 0 {
		return 0
	}
	return h.Depth + 1
}

// Content is what a turn says. The store does not look into the payload.
type Content struct {
	Type        string // such as "cxdb.ConversationItem"
	TypeVersion uint32
	Encoding    uint32 // 1 is MessagePack, which is also what 0 is stored as, and 2 is JSON
	Payload     []byte // up to 64 MiB
}

// JSON returns the content of a turn that holds one JSON value. It is stored and
// returned byte for byte. A commit refuses it unless it is valid JSON in UTF-8.
func JSON(typeID string, value []byte) Content {
	return Content{Type: typeID, TypeVersion: 1, Encoding: wire.EncodingJSON, Payload: value}
}

// Turn is a stored turn. Its payload has been checked against its hash.
type Turn struct {
	ID      TurnID
	Parent  TurnID
	Depth   int
	Context ContextID // that wrote it; a fork's early turns name another context
	Time    time.Time
	Content
	Size int // of the payload, also when that was left out
	Hash Hash
	// Redacted says that the content is a stand-in: see [Client.Redact].
	Redacted bool
}

// compressFrom is the size below which compression saves too little to be worth its time.
const compressFrom = 1 << 10

var (
	compressor = sync.OnceValues(func() (*zstd.Encoder, error) {
		return zstd.NewWriter(nil, zstd.WithEncoderLevel(zstd.SpeedFastest))
	})
	decompressor = sync.OnceValues(func() (*zstd.Decoder, error) {
		return zstd.NewReader(nil, zstd.WithDecoderConcurrency(0), zstd.WithDecoderMaxMemory(wire.MaxPayload))
	})
)

// pack hashes and compresses a turn for sending.
func pack(c Content) (wire.NewTurn, error) {
	if len(c.Payload) > wire.MaxPayload {
		return wire.NewTurn{}, tooLarge("the payload", len(c.Payload))
	}
	packed := wire.Content{
		Type: c.Type, TypeVersion: c.TypeVersion, Encoding: max(c.Encoding, wire.EncodingMsgpack),
		Size: uint32(len(c.Payload)), Hash: blake3.Sum256(c.Payload), Payload: c.Payload,
	}
	if len(c.Payload) >= compressFrom {
		encoder, err := compressor()
		if err != nil {
			return wire.NewTurn{}, err
		}
		if small := encoder.EncodeAll(c.Payload, nil); len(small) < len(c.Payload) {
			packed.Compression, packed.Payload = wire.CompressionZstd, small
		}
	}
	return wire.NewTurn{Content: packed}, nil
}

// unpack decompresses and checks a turn that was received.
func unpack(t *wire.Turn, layout wire.Layout) (Turn, error) {
	turn := Turn{
		ID: TurnID(t.ID), Parent: TurnID(t.Parent), Depth: int(t.Depth), Context: ContextID(t.Context),
		Content: Content{t.Type, t.TypeVersion, t.Encoding, t.Payload}, Size: int(t.Size), Hash: Hash(t.Hash), Redacted: t.Redacted,
	}
	if layout.Stamps {
		turn.Time = time.UnixMilli(t.UnixMilli)
	}
	if !layout.Payloads {
		return turn, nil
	}
	if t.Compression == wire.CompressionZstd {
		decoder, err := decompressor()
		if err == nil {
			turn.Payload, err = decoder.DecodeAll(t.Payload, nil)
		}
		if err != nil {
			return Turn{}, fmt.Errorf("decompress the payload of turn %d: %w", t.ID, err)
		}
	}
	if blake3.Sum256(turn.Payload) != t.Hash {
		return Turn{}, fmt.Errorf("the payload of turn %d does not match its hash", t.ID)
	}
	return turn, nil
}

func newHead(context, turn uint64, depth uint32) Head {
	return Head{ContextID(context), TurnID(turn), int(depth)}
}

func newHeads(context uint64, turns []wire.Placed) []Head {
	heads := make([]Head, len(turns))
	for i, turn := range turns {
		heads[i] = newHead(context, turn.ID, turn.Depth)
	}
	return heads
}
