package format

import (
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// An Answer is the outcome of a request. It is in the log so that the frontend
// that asked can learn it whatever becomes of the sequencer.
type Answer struct {
	Frontend model.InstanceID
	Seq      uint64
	Result   model.Result
	Refusal  *Refusal
}

// The forms of an answer. Format 1 has the first two.
const (
	formResult uint8 = iota
	formRefusal
	formSteps
	formStepRefusal
)

func (a *Answer) form() uint8 {
	switch {
	case a.Refusal != nil && a.Refusal.InStep:
		return formStepRefusal
	case a.Refusal != nil:
		return formRefusal
	case a.Result.Steps != nil:
		return formSteps
	}
	return formResult
}

func (a *Answer) code(c *codec.Coder) {
	codec.Uint(c, &a.Frontend)
	codec.Uint(c, &a.Seq)
	form := a.form()
	switch codec.Uint(c, &form); form {
	case formResult:
		codeHead(&a.Result.Head, c)
		codec.List(c, &a.Result.Turns, codePlaced)
		c.Bool(&a.Result.Repeated)
		codeImportState(&a.Result.Import, c)
	case formSteps:
		codec.List(c, &a.Result.Steps, codeStepResult)
		c.Bool(&a.Result.Repeated)
	case formRefusal, formStepRefusal:
		if c.Decoding() {
			a.Refusal = &Refusal{InStep: form == formStepRefusal}
		}
		a.Refusal.Code(c)
	default:
		c.Fail(codec.Newer("kind %d of answer", form))
	}
}
