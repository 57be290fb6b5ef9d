package turnlog

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
)

// A segment is one batch of writes. The checksum leaves out the frames, which
// their hashes cover, so damage to one costs only its blob.
//
//	segment: | "CXSG" 1 | zstd frames | body | length of body u32 | CRC-32C of those two |
//	seal:    | "CXSL" 1 | epoch u64 | slot u64 | CRC-32C |
var (
	segmentFormat = codec.Format{Name: "segment", Magic: "CXSG", Version: 1}
	sealFormat    = codec.Format{Name: "seal", Magic: "CXSL", Version: 1}
)

const (
	logPrefix         = "log/"
	segmentTrailerLen = 4 + codec.ChecksumLen
	// sealLen is less than any segment, so a listing tells them apart.
	sealLen = 25
)

// An address is a slot of the log, and the epoch in which to look for it.
// Slots count up from 1 through all epochs: an epoch starts at the slot where
// the one before was sealed.
type address struct {
	Epoch uint64 `json:"epoch"`
	Slot  uint64 `json:"slot"`
}

func (a address) key() string { return fmt.Sprintf(logPrefix+"%010d/%016d", a.Epoch, a.Slot) }

func parseLogKey(key string) (a address, ok bool) {
	_, err := fmt.Sscanf(key, logPrefix+"%d/%d", &a.Epoch, &a.Slot)
	return a, err == nil && a.key() == key
}

type segment struct {
	address
	// Seal marks the end of an epoch. A seal has no other content.
	Seal bool
	// Committed is a slot that had landed before this one was sent, so a free
	// slot up to it is a lost segment and not the end of the log.
	Committed uint64
	// Fresh says that a checkpoint may end just before this segment.
	Fresh   bool
	Time    int64  // the sequencer's clock after it, in Unix microseconds
	Counts  Counts // of the store after it
	Records []byte // end to end
	Notes   []note
	Answers []answer

	data []byte // the stored form
}

// A note tells watchers about a turn or a context that a segment wrote.
type note struct {
	Kind EventKind
	ID   uint64
}

// An answer is the outcome of a request. It is in the log so that the frontend
// that asked can learn it whatever becomes of the sequencer.
type answer struct {
	Frontend instanceID
	Seq      uint64
	Result   Result
	Refusal  *refusal
}

func (s *segment) code(c *codec.Coder) {
	codec.Uint(c, &s.Epoch)
	codec.Uint(c, &s.Slot)
	codec.Uint(c, &s.Committed)
	c.Bool(&s.Fresh)
	codec.Uint(c, &s.Time)
	s.Counts.code(c)
	c.Bytes(&s.Records)
	codec.List(c, &s.Notes, func(n *note, c *codec.Coder) {
		codec.Uint(c, &n.Kind)
		codec.Uint(c, &n.ID)
	})
	codec.List(c, &s.Answers, (*answer).code)
}

func (a *answer) code(c *codec.Coder) {
	codec.Uint(c, &a.Frontend)
	codec.Uint(c, &a.Seq)
	if codec.Optional(c, &a.Refusal) {
		a.Refusal.code(c)
		return
	}
	codec.Uint(c, &a.Result.Head.Context)
	codec.Uint(c, &a.Result.Head.Turn)
	codec.Uint(c, &a.Result.Head.Depth)
	codec.List(c, &a.Result.Turns, (*Placed).code)
	c.Bool(&a.Result.Repeated)
	a.Result.Import.code(c)
}

// encode sets the segment's stored form, with frames in the order of their offsets.
func (s *segment) encode(frames [][]byte) {
	size := 128 + len(s.Records) + 8*len(s.Notes) + 80*len(s.Answers)
	for _, frame := range frames {
		size += len(frame)
	}
	data := segmentFormat.AppendHeader(make([]byte, 0, size))
	for _, frame := range frames {
		data = append(data, frame...)
	}
	c := codec.Encoder(data)
	s.code(&c)
	bodyLen := len(c.Data()) - len(data)
	s.data = codec.AppendChecksum(binary.LittleEndian.AppendUint32(c.Data(), uint32(bodyLen)), len(data))
}

func encodeSeal(at address) []byte {
	data := binary.LittleEndian.AppendUint64(sealFormat.AppendHeader(nil), at.Epoch)
	return codec.AppendChecksum(binary.LittleEndian.AppendUint64(data, at.Slot), 0)
}

// decodeSegment reads a segment or a seal. The result points into data.
func decodeSegment(data []byte) (*segment, error) {
	if bytes.HasPrefix(data, []byte(sealFormat.Magic)) {
		return decodeSeal(data)
	}
	rest, err := segmentFormat.Body(data)
	if err != nil {
		return nil, err
	}
	end := int64(len(rest) - segmentTrailerLen)
	if end < 0 || int64(binary.LittleEndian.Uint32(rest[end:])) > end {
		return nil, errors.New("it is cut short")
	}
	start := end - int64(binary.LittleEndian.Uint32(rest[end:]))
	if _, err := codec.Verify(rest[start:]); err != nil {
		return nil, err
	}
	s := &segment{data: data}
	if err := codec.Decode(rest[start:end], s.code); err != nil {
		return nil, err
	}
	return s, s.eachRecord(func(kv.Record) {})
}

func decodeSeal(data []byte) (*segment, error) {
	if _, err := sealFormat.Body(data); err != nil {
		return nil, err
	}
	if _, err := codec.Verify(data); err != nil || len(data) != sealLen {
		return nil, codec.ErrChecksum
	}
	fields := data[sealFormat.HeaderLen():]
	at := address{binary.LittleEndian.Uint64(fields), binary.LittleEndian.Uint64(fields[8:])}
	return &segment{address: at, Seal: true, Committed: at.Slot - 1, data: data}, nil
}

// eachRecord visits the records in the order in which they were written.
func (s *segment) eachRecord(visit func(kv.Record)) error {
	for rest := s.Records; len(rest) > 0; {
		var record kv.Record
		if record, rest = kv.Cut(rest); record.Value == nil {
			return codec.ErrMalformed
		}
		if err := checkKey(record.Key); err != nil {
			return err
		}
		visit(record)
	}
	return nil
}
