package format

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// A segment's checksum leaves out the frames, which their hashes cover, so
// damage to one costs only its blob.
//
//	segment: | "CXSG" 1 | zstd frames | body | length of body u32 | CRC-32C of those two |
//	seal:    | "CXSL" 1 | epoch u64 | slot u64 | CRC-32C |
var (
	segmentFormat = codec.Format{Name: "segment", Magic: "CXSG", Version: 1}
	sealFormat    = codec.Format{Name: "seal", Magic: "CXSL", Version: 1}
)

const (
	// LogPrefix starts the key of every segment and seal.
	LogPrefix = "log/"
	// SealLen is less than any segment, so a listing tells them apart.
	SealLen = 25
	// FirstFrameOffset is where a segment's frames start.
	FirstFrameOffset = 5

	segmentTrailerLen = 4 + codec.ChecksumLen
)

// An Address is a slot of the log, and the epoch in which to look for it.
// Slots count up from 1 through all epochs: an epoch starts at the slot where
// the one before was sealed.
type Address struct {
	Epoch uint64 `json:"epoch"`
	Slot  uint64 `json:"slot"`
}

// Key returns the slot's key in the bucket.
func (a Address) Key() string { return fmt.Sprintf(LogPrefix+"%010d/%016d", a.Epoch, a.Slot) }

// EpochPrefix starts the keys of an epoch's slots.
func EpochPrefix(epoch uint64) string { return fmt.Sprintf(LogPrefix+"%010d/", epoch) }

// Before reports whether a's key sorts before b's.
func (a Address) Before(b Address) bool {
	return cmp.Or(cmp.Compare(a.Epoch, b.Epoch), cmp.Compare(a.Slot, b.Slot)) < 0
}

// ParseLogKey is the inverse of [Address.Key].
func ParseLogKey(key string) (a Address, ok bool) {
	_, err := fmt.Sscanf(key, LogPrefix+"%d/%d", &a.Epoch, &a.Slot)
	return a, err == nil && a.Key() == key
}

// A Segment is one batch of writes, or a seal.
type Segment struct {
	Address
	// Seal marks the end of an epoch. A seal has no other content.
	Seal bool
	// Committed is a slot that had landed before this one was sent, so a free
	// slot up to it is a lost segment and not the end of the log.
	Committed uint64
	// Fresh says that a checkpoint may end just before this segment.
	Fresh   bool
	Time    int64        // the sequencer's clock after it, in Unix microseconds
	Counts  model.Counts // of the store after it
	Records []byte       // end to end
	Notes   []Note
	Answers []Answer

	Data []byte // the stored form
}

func (s *Segment) code(c *codec.Coder) {
	codec.Uint(c, &s.Epoch)
	codec.Uint(c, &s.Slot)
	codec.Uint(c, &s.Committed)
	c.Bool(&s.Fresh)
	codec.Uint(c, &s.Time)
	codeCounts(&s.Counts, c)
	c.Bytes(&s.Records)
	codec.List(c, &s.Notes, (*Note).code)
	codec.List(c, &s.Answers, (*Answer).code)
	deleting := s.Counts.Deletions != 0 || s.Counts.Expiring != 0
	if c.Tail(s.Counts.LastVersion != 0 || deleting) {
		codec.Uint(c, &s.Counts.LastVersion)
	}
	if c.Tail(deleting) {
		codec.Uint(c, &s.Counts.Deletions)
		codec.Uint(c, &s.Counts.Expiring)
	}
	if c.Tail(s.Counts.LastRedaction != 0) {
		codec.Uint(c, &s.Counts.LastRedaction)
	}
}

// Encode sets the segment's stored form, with frames in the order of their offsets.
func (s *Segment) Encode(frames [][]byte) {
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
	s.Data = codec.AppendChecksum(binary.LittleEndian.AppendUint32(c.Data(), uint32(bodyLen)), len(data))
}

// EncodeSeal returns the stored form of the seal for a slot.
func EncodeSeal(at Address) []byte {
	data := binary.LittleEndian.AppendUint64(sealFormat.AppendHeader(nil), at.Epoch)
	return codec.AppendChecksum(binary.LittleEndian.AppendUint64(data, at.Slot), 0)
}

// DecodeSegment reads a segment or a seal. The result points into data.
func DecodeSegment(data []byte) (*Segment, error) {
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
	s := &Segment{Data: data}
	if err := codec.Decode(rest[start:end], s.code); err != nil {
		return nil, err
	}
	return s, s.EachRecord(func(kv.Record) {})
}

func decodeSeal(data []byte) (*Segment, error) {
	fields, err := sealFormat.VerifiedBody(data)
	if err != nil {
		return nil, err
	}
	if len(data) != SealLen {
		return nil, codec.ErrMalformed
	}
	at := Address{binary.LittleEndian.Uint64(fields), binary.LittleEndian.Uint64(fields[8:])}
	return &Segment{Address: at, Seal: true, Committed: at.Slot - 1, Data: data}, nil
}

// EachRecord visits the records in the order in which they were written.
func (s *Segment) EachRecord(visit func(kv.Record)) error {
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

// Blobs returns those that the segment records.
func (s *Segment) Blobs() (refs []cas.Ref) {
	object := &cas.Object{Key: s.Key(), Data: s.Data}
	_ = s.EachRecord(func(record kv.Record) { // DecodeSegment has been through them
		var ref cas.Ref
		if record.Key[0] == KindBlob && DecodeBlob(record, &ref) == nil {
			if ref.At.Home == cas.Inline {
				ref.At.Segment = object
			}
			refs = append(refs, ref)
		}
	})
	return refs
}

// CheckFrames returns what is wrong with the first frame that does not match its hash.
func (s *Segment) CheckFrames() error {
	for _, ref := range s.Blobs() {
		if ref.At.Home != cas.Inline {
			continue
		}
		if err := ref.Check(ref.At.Frame()); err != nil {
			return err
		}
	}
	return nil
}

// A Mark is a position in the log, with the store's counts and clock after it.
type Mark struct {
	Position uint64
	Time     int64 // in Unix microseconds
	Counts   model.Counts
}

// End returns the mark after the segment.
func (s *Segment) End() Mark { return Mark{s.Slot, s.Time, s.Counts} }
