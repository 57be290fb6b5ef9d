package rules

import (
	"fmt"

	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// A Request is an operation on its way from a frontend to the sequencer.
// The frontend and Seq are its origin, by which the log answers it.
type Request struct {
	Seq uint64
	// Lane is its session. The requests of one lane take effect in order.
	Lane      model.SessionID
	Operation Operation
}

// operationKinds numbers the operations on the link, and says what level a store
// must have for each. Append only.
var operationKinds = []operationKind{
	kindOf[createOperation](format.First),
	kindOf[appendOperation](format.First),
	kindOf[storedBlob](format.First),
	kindOf[attachOperation](format.First),
	kindOf[bundleOperation](format.First),
	kindOf[beginImport](format.First),
	kindOf[importTurns](format.First),
	kindOf[importContexts](format.First),
	kindOf[commitOperation](format.Second),
	kindOf[namedAppend](format.Second),
	kindOf[importNamed](format.Second),
	kindOf[redactOperation](format.Second),
	kindOf[expireOperation](format.Second),
	kindOf[disinheritOperation](format.Second),
	kindOf[Backfill](format.Second),
	kindOf[importRedacted](format.Second),
	kindOf[importHolds](format.Second),
}

type operationKind struct {
	needs format.Level
	is    func(Operation) bool
	new   func() Operation
}

func kindOf[T any, P interface {
	*T
	Operation
}](needs format.Level) operationKind {
	return operationKind{
		needs: needs,
		is:    func(o Operation) bool { _, ok := o.(P); return ok },
		new:   func() Operation { return P(new(T)) },
	}
}

func numberOf(o Operation) (kind uint8) {
	for !operationKinds[kind].is(o) {
		kind++
	}
	return kind
}

// needs returns the level that a store must have for an operation.
func needs(o Operation) format.Level {
	for _, kind := range operationKinds {
		if kind.is(o) {
			return kind.needs
		}
	}
	return format.First // it goes over no link
}

// Encode returns its form on the link.
func (r *Request) Encode() []byte {
	c, kind := codec.Encoder(nil), numberOf(r.Operation)
	r.codeHeader(&c, &kind)
	r.Operation.code(&c)
	return c.Data()
}

func (r *Request) codeHeader(c *codec.Coder, kind *uint8) {
	codec.Uint(c, &r.Seq)
	codec.Uint(c, &r.Lane)
	codec.Uint(c, kind)
}

// DecodeRequest fails only if the request cannot even be answered. An operation
// that this program cannot read becomes one that is refused in the log, since
// over a new link its frontend would only send it again.
func DecodeRequest(data []byte) (r Request, err error) {
	c := codec.Decoder(data)
	var kind uint8
	if r.codeHeader(&c, &kind); c.Failed() {
		return Request{}, codec.ErrMalformed
	}
	if int(kind) < len(operationKinds) {
		r.Operation = operationKinds[kind].new()
		if r.Operation.code(&c); c.Finish() == nil {
			return r, nil
		}
	}
	r.Operation = unknownOperation(kind)
	return r, nil
}

// An unknownOperation is the kind of one that cannot be read. It goes over no link.
type unknownOperation uint8

func (unknownOperation) code(*codec.Coder) {}

func (unknownOperation) size() int { return 0 }

func (o unknownOperation) decide(*txn) (model.Result, error) {
	return model.Result{}, fmt.Errorf("%w: the sequencer's cxstore cannot read this write, of kind %d: if it is older than this frontend's, replace it", model.ErrInvalid, uint8(o))
}
