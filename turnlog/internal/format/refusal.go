package format

import (
	"errors"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// refusalCauses numbers the errors that a segment can record. Append only.
var refusalCauses = []error{model.ErrUnavailable, model.ErrNoContext, model.ErrNoTurn, model.ErrNoBlob, model.ErrNoParent, model.ErrConflict, model.ErrTooLarge, model.ErrInvalid}

// A Refusal is the sequencer's "no" to a write, in a form that can be logged.
type Refusal struct {
	Cause   uint8 // an index into refusalCauses
	Message string
	Damaged string // the key of the object, if damage is the cause
}

// NewRefusal keeps an error's message and its cause.
func NewRefusal(err error) *Refusal {
	if damage, ok := errors.AsType[*bucket.Damage](err); ok {
		return &Refusal{Message: damage.Cause.Error(), Damaged: damage.Key}
	}
	r := &Refusal{Message: err.Error()}
	for i, cause := range refusalCauses {
		if errors.Is(err, cause) {
			r.Cause = uint8(i)
		}
	}
	return r
}

func (r *Refusal) Error() string {
	if r.Damaged != "" {
		return r.Unwrap().Error()
	}
	return r.Message
}

func (r *Refusal) Unwrap() error {
	if r.Damaged != "" {
		return &bucket.Damage{Key: r.Damaged, Cause: errors.New(r.Message)}
	}
	return refusalCauses[r.Cause]
}

// Code encodes or decodes it.
func (r *Refusal) Code(c *codec.Coder) {
	codec.Uint(c, &r.Cause)
	c.String(&r.Message)
	c.String(&r.Damaged)
	if int(r.Cause) >= len(refusalCauses) {
		c.Fail(codec.Newer("kind %d of refusal", r.Cause))
	}
}
