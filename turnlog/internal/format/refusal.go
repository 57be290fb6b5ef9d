package format

import (
	"errors"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// refusalCauses numbers the errors that a segment can record. Append only.
var refusalCauses = []error{
	model.ErrUnavailable, model.ErrNoContext, model.ErrNoTurn, model.ErrNoBlob, model.ErrNoParent, model.ErrConflict, model.ErrTooLarge, model.ErrInvalid,
	model.ErrVersion, model.ErrNameTaken, model.ErrKeyReused,
}

// A Refusal is the sequencer's "no" to a write, in a form that can be logged.
type Refusal struct {
	Cause   uint8 // an index into refusalCauses
	Message string
	Damaged string // the key of the object, if damage is the cause

	// InStep says that the rest is that of a [model.StepError].
	InStep  bool
	Step    int
	Version uint64
}

// NewRefusal keeps an error's message and its cause.
func NewRefusal(err error) *Refusal {
	if damage, ok := errors.AsType[*bucket.Damage](err); ok {
		return &Refusal{Message: damage.Cause.Error(), Damaged: damage.Key}
	}
	if step, ok := errors.AsType[*model.StepError](err); ok {
		r := NewRefusal(step.Err)
		r.InStep, r.Step, r.Version = true, step.Step, step.Version
		return r
	}
	r := &Refusal{Message: err.Error()}
	for i, cause := range refusalCauses {
		if errors.Is(err, cause) {
			r.Cause = uint8(i)
		}
	}
	return r
}

// Err is the inverse of NewRefusal.
func (r *Refusal) Err() error {
	if r.InStep {
		return &model.StepError{Step: r.Step, Version: r.Version, Err: r}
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
	if r.InStep {
		codec.Uint(c, &r.Step)
		codec.Uint(c, &r.Version)
	}
	if int(r.Cause) >= len(refusalCauses) {
		c.Fail(codec.Newer("kind %d of refusal", r.Cause))
	}
}
