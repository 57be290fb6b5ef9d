package format

import (
	"bytes"
	"cmp"
	"fmt"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/kv"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// Each record's Code method both encodes and decodes it. A record that has a type
// of package model beneath it converts to and from that type for nothing.

// Present is the value of a record whose key says it all.
var Present = []byte{1}

// A Place is where a turn lies. A branch is a run of turns that one context
// appended, each to the last, and is named after its first turn. A branch's
// turns are neighbours in every table, so reading them is one range read.
type Place struct {
	Context model.ContextID
	Branch  model.TurnID
	Start   uint32 // the depth of the branch's first turn
	Depth   uint32
}

// Code encodes or decodes it.
func (p *Place) Code(c *codec.Coder) {
	codec.Uint(c, &p.Context)
	codec.Uint(c, &p.Branch)
	codec.Uint(c, &p.Start)
	codec.Uint(c, &p.Depth)
}

// A ForkRecord joins a branch that does not start at depth 0 to its ancestors.
// Jump is a skew-binary skip pointer (Myers, 1983), which reaches any ancestor
// in a number of steps that is logarithmic in the branches between.
type ForkRecord struct {
	Parent, Jump     Place  // the chain's last turns in those branches
	Level, JumpLevel uint32 // how many branches lie above this one, and Jump's
}

// Code encodes or decodes it.
func (f *ForkRecord) Code(c *codec.Coder) {
	f.Parent.Code(c)
	f.Jump.Code(c)
	codec.Uint(c, &f.Level)
	codec.Uint(c, &f.JumpLevel)
}

// A HeadRecord is the part of a context that each change rewrites.
type HeadRecord struct {
	Turn     model.TurnID
	At       Place
	Active   int64 // in Unix microseconds; it changes each time
	Appended bool
	// OwnsTip says that Turn ends a branch of this context, which may go on.
	OwnsTip bool
	// Hidden marks a context that is deleted, or that an import has not finished.
	Hidden bool
	// Stamp is the version that format 2 gave it, or 0.
	Stamp uint64
	TTL   time.Duration
	// Deleted is the id of the deletion whose tombstone this is, or 0.
	Deleted uint64
}

// Version is that of a context that exists. Format 1 stores none, but there a
// head only ever moves to a later turn.
func (h *HeadRecord) Version() uint64 { return cmp.Or(h.Stamp, uint64(h.Turn)+1) }

// Code encodes or decodes it.
func (h *HeadRecord) Code(c *codec.Coder) {
	codec.Uint(c, &h.Turn)
	h.At.Code(c)
	codec.Uint(c, &h.Active)
	c.Bool(&h.Appended)
	c.Bool(&h.OwnsTip)
	c.Bool(&h.Hidden)
	if c.Decoding() {
		h.Stamp, h.TTL, h.Deleted = 0, 0, 0
	}
	deleting := h.TTL != 0 || h.Deleted != 0
	if c.Tail(h.Stamp != 0 || deleting) {
		codec.Uint(c, &h.Stamp)
	}
	if c.Tail(deleting) {
		codec.Uint(c, &h.TTL)
		codec.Uint(c, &h.Deleted)
	}
}

// Decode allocates nothing.
func (h *HeadRecord) Decode(key, value []byte) error {
	c := codec.Decoder(value)
	h.Code(&c)
	return RecordError(key, c.Finish())
}

// Head returns where the context points.
func (h *HeadRecord) Head(id model.ContextID) model.Head {
	return model.Head{Context: id, Turn: h.Turn, Depth: h.At.Depth}
}

// An OriginRecord is the part of a context that an append leaves alone, after the first.
type OriginRecord model.Context

// Code encodes or decodes it.
func (o *OriginRecord) Code(c *codec.Coder) {
	if o.CodeFirst(c); c.Tail(o.NeedsSecond() || o.Inheritance != nil && !o.Inheritance.Indirect) {
		o.CodeSecond(c)
	} else if c.Decoding() {
		o.Name, o.Attributes, o.Unlisted, o.Inheritance = "", nil, false, nil
	}
	if c.Decoding() && o.Inherited && o.Inheritance == nil {
		o.Inheritance = &plainInheritance
	}
}

// plainInheritance goes without saying: all of the metadata is copied, perhaps indirectly.
var plainInheritance = model.Inheritance{Indirect: true}

// NeedsSecond reports whether it holds anything that format 1 cannot.
func (o *OriginRecord) NeedsSecond() bool {
	return o.Name != "" || len(o.Attributes) > 0 || o.Unlisted || o.Inheritance != nil && !o.Inherited
}

// HasCopies reports whether it still has anything of the context that it was forked from.
func (o *OriginRecord) HasCopies() bool {
	own := o.Inheritance
	return own != nil && (!bytes.Equal(o.Metadata, own.OwnMetadata) || !bytes.Equal(o.Attributes, own.OwnAttributes))
}

// CodeSecond codes the fields that format 2 added.
func (o *OriginRecord) CodeSecond(c *codec.Coder) {
	c.String(&o.Name)
	c.Bytes(&o.Attributes)
	c.Bool(&o.Unlisted)
	if c.Decoding() {
		o.Inheritance = nil // the last one is shared
	}
	if codec.Optional(c, &o.Inheritance) {
		c.Bytes(&o.Inheritance.OwnMetadata)
		c.Bytes(&o.Inheritance.OwnAttributes)
		c.Bool(&o.Inheritance.Indirect)
	}
}

// CodeFirst codes the fields of format 1.
func (o *OriginRecord) CodeFirst(c *codec.Coder) {
	codec.Uint(c, &o.Base)
	codec.Uint(c, &o.BaseContext)
	c.String(&o.Tag)
	codec.Uint(c, &o.Session)
	c.Time(&o.Created)
	c.Bytes(&o.Metadata)
	c.Bool(&o.Inherited)
	codec.Uint(c, &o.Parent)
}

// Decode allocates nothing but a fork's inheritance, and a tag or a name that differs from the last.
func (o *OriginRecord) Decode(key, value []byte) error {
	c := codec.Decoder(value)
	o.Code(&c)
	return RecordError(key, c.Finish())
}

// Context puts the two parts of a context together.
func (o *OriginRecord) Context(id model.ContextID, head *HeadRecord) model.Context {
	x := model.Context(*o)
	x.ID, x.Head, x.Depth = id, head.Turn, head.At.Depth
	x.Active, x.Appended, x.Version, x.TTL = time.UnixMicro(head.Active), head.Appended, head.Version(), head.TTL
	return x
}

// A NameRecord is the context that has a name, or 0 if that is free again.
type NameRecord struct{ Context model.ContextID }

// Code encodes or decodes it.
func (n *NameRecord) Code(c *codec.Coder) { codec.Uint(c, &n.Context) }

// DecodeName returns the context of a name's record, which may have no value.
func DecodeName(record kv.Record) (model.ContextID, error) {
	if record.Value == nil {
		return 0, nil
	}
	var name NameRecord
	c := codec.Decoder(record.Value)
	name.Code(&c)
	return name.Context, RecordError(record.Key, c.Finish())
}

// A TurnRecord is a turn.
type TurnRecord model.Turn

// Code leaves out the context and depth, which are in the turn's key.
func (t *TurnRecord) Code(c *codec.Coder) {
	t.CodeFirst(c)
	redacted := c.Tail(t.Redacted)
	if c.Decoding() {
		t.Redacted, t.Redaction = redacted, 0
	}
	if redacted {
		codec.Uint(c, &t.Redaction)
	}
}

// CodeFirst codes the fields of format 1.
func (t *TurnRecord) CodeFirst(c *codec.Coder) {
	codec.Uint(c, &t.ID)
	codec.Uint(c, &t.Parent)
	c.String(&t.Type)
	codec.Uint(c, &t.TypeVersion)
	codec.Uint(c, &t.Encoding)
	c.Time(&t.Time)
	c.Fixed(t.Payload.Hash[:])
	(*BlobRecord)(&t.Payload).Code(c)
}

// Decode is on the path of every read, so it allocates nothing.
func (t *TurnRecord) Decode(record kv.Record) error {
	t.Context, t.Depth = model.ContextID(keyNumber(record.Key, 0)), TurnKeyDepth(record.Key)
	c := codec.Decoder(record.Value)
	t.Code(&c)
	return RecordError(record.Key, c.Finish())
}

// A BlobRecord is a blob's size and location.
type BlobRecord cas.Ref

// Code leaves out the hash, which is the record's key.
func (b *BlobRecord) Code(c *codec.Coder) {
	codec.Uint(c, &b.Size)
	b.At.Code(c)
}

// DecodeBlob fills in ref from its record, which has no value if there is no such blob.
func DecodeBlob(record kv.Record, ref *cas.Ref) error {
	ref.Hash = ParseBlobKey(record.Key)
	if record.Value == nil {
		return fmt.Errorf("%w: %s", model.ErrNoBlob, ref.Hash)
	}
	c := codec.Decoder(record.Value)
	(*BlobRecord)(ref).Code(&c)
	return RecordError(record.Key, c.Finish())
}

// A KeyRecord is the result of the first append with an idempotency key.
type KeyRecord struct {
	Time  int64
	Turns []model.Placed
}

// Code encodes or decodes it.
func (k *KeyRecord) Code(c *codec.Coder) {
	codec.Uint(c, &k.Time)
	codec.List(c, &k.Turns, codePlaced)
}

// A CommitRecord is the result of the first commit with an idempotency key. A redaction
// leaves one too, with its turn as the only step.
type CommitRecord struct {
	Time int64
	// Digest stands for the commit's steps.
	Digest cas.Hash
	Steps  []model.StepResult
}

// Code encodes or decodes it.
func (r *CommitRecord) Code(c *codec.Coder) {
	codec.Uint(c, &r.Time)
	c.Fixed(r.Digest[:])
	codec.List(c, &r.Steps, codeStepResult)
}

func codeStepResult(r *model.StepResult, c *codec.Coder) {
	codeHead(&r.Head, c)
	c.String(&r.Name)
	codec.Uint(c, &r.Version)
	codec.List(c, &r.Turns, codePlaced)
	c.Bool(&r.Deleted)
}

func codeHead(h *model.Head, c *codec.Coder) {
	codec.Uint(c, &h.Context)
	codec.Uint(c, &h.Turn)
	codec.Uint(c, &h.Depth)
}

// KeyTime returns the Time of a KeyRecord or a CommitRecord, without decoding the rest.
func KeyTime(value []byte) (micros int64) {
	c := codec.Decoder(value)
	codec.Uint(&c, &micros)
	return micros
}

func codePlaced(p *model.Placed, c *codec.Coder) {
	codec.Uint(c, &p.ID)
	codec.Uint(c, &p.Parent)
	codec.Uint(c, &p.Depth)
	c.Fixed(p.Hash[:])
}

// An ImportRecord is the ids reserved for a source, up to the last ones.
type ImportRecord struct {
	model.ImportState
	LastTurn    model.TurnID
	LastContext model.ContextID
	// DonePage is that of the last holds stored.
	DonePage uint64
}

// Code encodes or decodes it.
func (r *ImportRecord) Code(c *codec.Coder) {
	codeImportState(&r.ImportState, c)
	codec.Uint(c, &r.LastTurn)
	codec.Uint(c, &r.LastContext)
	if c.Tail(r.DonePage != 0) {
		codec.Uint(c, &r.DonePage)
	}
}

// OwnsContext reports whether an id is among those reserved.
func (r *ImportRecord) OwnsContext(id model.ContextID) bool {
	return uint64(id) > r.ContextShift && id <= r.LastContext
}

func codeImportState(s *model.ImportState, c *codec.Coder) {
	codec.Uint(c, &s.TurnShift)
	codec.Uint(c, &s.ContextShift)
	codec.Uint(c, &s.DoneTurn)
}

// A RootRecord is the root of a turn's file snapshot.
type RootRecord model.AttachRoot

// Code encodes or decodes it.
func (r *RootRecord) Code(c *codec.Coder) {
	codec.Uint(c, &r.Turn)
	c.Fixed(r.Root[:])
}

// A BundleRecord is a published bundle.
type BundleRecord model.Bundle

// Code encodes or decodes it.
func (b *BundleRecord) Code(c *codec.Coder) {
	c.String(&b.ID)
	c.Bytes(&b.Body)
}

// DecodeRecord decodes a record that must exist.
func DecodeRecord(key, value []byte, code func(*codec.Coder)) error {
	if value == nil {
		return fmt.Errorf("the store's index lacks record %c %x, which another names: run cxstore verify", key[0], string(key[1:]))
	}
	return RecordError(key, codec.Decode(value, code))
}

// RecordError names the record that an error is about, unless that is nil.
func RecordError(key []byte, err error) error {
	if err != nil {
		return fmt.Errorf("record %c %x: %w", key[0], string(key[1:]), err)
	}
	return nil
}
