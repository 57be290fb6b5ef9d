package turnlog

import (
	"fmt"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/codec"
)

// An operation is a prepared write: all that the sequencer needs to decide it.
type operation interface {
	// code is its form on the link between frontends.
	code(*codec.Coder)
	// decide reads and writes only through t, and may be called many times.
	decide(t *txn) (Result, error)
	// size is roughly the memory that it holds.
	size() int
}

// A request is an operation on its way from a frontend to the sequencer.
// The frontend and Seq are its origin, by which the log answers it.
type request struct {
	Seq uint64
	// Lane is its session. The requests of one lane take effect in order.
	Lane      SessionID
	Operation operation
}

// operationKinds numbers the operations on the link. Append only.
var operationKinds = []operationKind{
	kindOf[createOperation](), kindOf[appendOperation](), kindOf[storedBlob](), kindOf[AttachRoot](),
	kindOf[PutBundle](), kindOf[BeginImport](), kindOf[ImportTurns](), kindOf[ImportContexts](),
}

type operationKind struct {
	is  func(operation) bool
	new func() operation
}

func kindOf[T any, P interface {
	*T
	operation
}]() operationKind {
	return operationKind{
		is:  func(o operation) bool { _, ok := o.(P); return ok },
		new: func() operation { return P(new(T)) },
	}
}

func (r *request) code(c *codec.Coder) {
	var kind uint8
	for !c.Decoding() && !operationKinds[kind].is(r.Operation) {
		kind++
	}
	codec.Uint(c, &r.Seq)
	codec.Uint(c, &r.Lane)
	if codec.Uint(c, &kind); int(kind) >= len(operationKinds) {
		c.Fail(fmt.Errorf("unknown kind %d of write", kind))
		return
	}
	if c.Decoding() {
		r.Operation = operationKinds[kind].new()
	}
	r.Operation.code(c)
}

type createOperation struct {
	CreateContext
	Session SessionID
}

func (o *createOperation) size() int { return len(o.Tag) }

func (o *createOperation) code(c *codec.Coder) {
	codec.Uint(c, &o.Base)
	c.String(&o.Tag)
	codec.Uint(c, &o.Session)
}

type appendOperation struct {
	Context      ContextID
	Parent       TurnID
	Key          []byte
	CheckHead    bool
	ExpectedHead TurnID
	Turns        []preparedTurn
	// Metadata is the first turn's, in case it is the context's first too.
	Metadata []byte
}

type preparedTurn struct {
	Type                  string
	TypeVersion, Encoding uint32
	Payload               storedBlob
	Root                  *cas.Hash
}

func (o *appendOperation) size() int {
	size := len(o.Key) + len(o.Metadata)
	for i := range o.Turns {
		size += len(o.Turns[i].Type) + o.Turns[i].Payload.size()
	}
	return size
}

func (o *appendOperation) code(c *codec.Coder) {
	codec.Uint(c, &o.Context)
	codec.Uint(c, &o.Parent)
	c.Bytes(&o.Key)
	c.Bool(&o.CheckHead)
	codec.Uint(c, &o.ExpectedHead)
	c.Bytes(&o.Metadata)
	codec.List(c, &o.Turns, func(t *preparedTurn, c *codec.Coder) {
		c.String(&t.Type)
		codec.Uint(c, &t.TypeVersion)
		codec.Uint(c, &t.Encoding)
		t.Payload.code(c)
		if codec.Optional(c, &t.Root) {
			c.Fixed(t.Root[:])
		}
	})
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
	(*blobRecord)(&b.Ref).code(c)
	c.Bytes(&b.Frame)
}

func (*AttachRoot) size() int { return 0 }

func (o *PutBundle) size() int { return len(o.ID) + len(o.Body) }

func (o *PutBundle) code(c *codec.Coder) {
	c.String(&o.ID)
	c.Bytes(&o.Body)
	codec.Uint(c, &o.After)
}
