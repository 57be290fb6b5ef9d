package rules

import (
	"math"
	"slices"
	"time"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// An Operation is a prepared write: all that the sequencer needs to decide it.
type Operation interface {
	// code is its form on the link between frontends.
	code(*codec.Coder)
	// decide reads and writes only through t, and may be called many times.
	decide(t *txn) (model.Result, error)
	// size is roughly the memory that it holds.
	size() int
}

// Size is roughly the memory that an operation holds.
func Size(o Operation) int { return o.size() }

type createOperation struct {
	model.CreateContext
	Session model.SessionID
}

func (o *createOperation) size() int { return len(o.Tag) }

func (o *createOperation) code(c *codec.Coder) {
	codec.Uint(c, &o.Base)
	c.String(&o.Tag)
	codec.Uint(c, &o.Session)
}

type appendOperation struct {
	Context      model.ContextID
	Parent       model.TurnID
	Key          []byte
	CheckHead    bool
	ExpectedHead model.TurnID
	Turns        []preparedTurn
	// Metadata is the first turn's, in case it is the context's first too.
	Metadata []byte
}

func (o *appendOperation) size() int { return len(o.Key) + len(o.Metadata) + sizeOfTurns(o.Turns) }

func (o *appendOperation) code(c *codec.Coder) {
	codec.Uint(c, &o.Context)
	codec.Uint(c, &o.Parent)
	c.Bytes(&o.Key)
	c.Bool(&o.CheckHead)
	codec.Uint(c, &o.ExpectedHead)
	c.Bytes(&o.Metadata)
	codec.List(c, &o.Turns, (*preparedTurn).code)
}

// A namedAppend finds its context by name, or makes it.
type namedAppend struct {
	appendOperation
	Name, Tag string
	Session   model.SessionID
	// Digest stands for the name, the key and the payloads, if there is a key.
	Digest cas.Hash
}

func (o *namedAppend) digest() cas.Hash {
	c := codec.Encoder(nil)
	c.String(&o.Name)
	c.Bytes(&o.Key)
	for i := range o.Turns {
		c.Fixed(o.Turns[i].Payload.Hash[:])
	}
	return cas.Sum(c.Data())
}

func (o *namedAppend) size() int { return len(o.Name) + len(o.Tag) + o.appendOperation.size() }

func (o *namedAppend) code(c *codec.Coder) {
	c.String(&o.Name)
	c.String(&o.Tag)
	codec.Uint(c, &o.Session)
	c.Fixed(o.Digest[:])
	o.appendOperation.code(c)
}

type preparedTurn struct {
	Type                  string
	TypeVersion, Encoding uint32
	Payload               storedBlob
	Root                  *cas.Hash
	Time                  *time.Time // only in a commit
}

// record returns the turn's content, with no location for its payload.
func (t *preparedTurn) record() format.TurnRecord {
	return format.TurnRecord{Type: t.Type, TypeVersion: t.TypeVersion, Encoding: t.Encoding, Payload: cas.Ref{Hash: t.Payload.Hash, Size: t.Payload.Size}}
}

func sizeOfTurns(turns []preparedTurn) (size int) {
	for i := range turns {
		size += len(turns[i].Type) + turns[i].Payload.size()
	}
	return size
}

func (t *preparedTurn) code(c *codec.Coder) {
	c.String(&t.Type)
	codec.Uint(c, &t.TypeVersion)
	codec.Uint(c, &t.Encoding)
	t.Payload.code(c)
	if codec.Optional(c, &t.Root) {
		c.Fixed(t.Root[:])
	}
}

// A storedBlob is in the bucket already, or else brings its frame for the log.
// As an operation it is a PutBlob.
type storedBlob struct {
	cas.Ref
	Frame []byte
}

func (b *storedBlob) size() int { return 128 + len(b.Frame) }

func (b *storedBlob) code(c *codec.Coder) {
	c.Fixed(b.Hash[:])
	(*format.BlobRecord)(&b.Ref).Code(c)
	c.Bytes(&b.Frame)
}

type attachOperation struct{ format.RootRecord }

func (*attachOperation) size() int { return 0 }

func (o *attachOperation) code(c *codec.Coder) { o.Code(c) }

type bundleOperation model.PutBundle

func (o *bundleOperation) size() int { return len(o.ID) + len(o.Body) }

func (o *bundleOperation) code(c *codec.Coder) {
	c.String(&o.ID)
	c.Bytes(&o.Body)
	codec.Uint(c, &o.After)
}

// ReusesKey reports whether a repeated append brought other content than the first.
func ReusesKey(o Operation, result *model.Result) bool {
	if named, ok := o.(*namedAppend); ok {
		o = &named.appendOperation
	}
	appended, ok := o.(*appendOperation)
	return ok && result.Repeated &&
		!slices.EqualFunc(appended.Turns, result.Turns, func(t preparedTurn, first model.Placed) bool { return t.Payload.Hash == first.Hash })
}

// NoChange returns an operation that every release refuses without reading anything.
// All that it leaves is its answer in the log.
func NoChange() Operation { return &bundleOperation{After: math.MaxInt32} }
