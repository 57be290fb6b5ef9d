package tcpserver

import (
	"bytes"
	"encoding/json"
	"fmt"
	"unicode/utf8"

	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/turnlog"
)

// labelOverhead is the size of a string's header.
const labelOverhead = 16

func (w *worker) commit(req *request, body []byte) error {
	var m wire.Commit
	if err := m.Decode(body); err != nil {
		return err
	}
	if err := w.holdWrite(req, memoryOfSteps(m.Steps)); err != nil {
		return err
	}
	write := turnlog.Commit{Key: bytes.Clone(m.Key), Tag: w.tag, Steps: make([]turnlog.Step, len(m.Steps)), By: w.grant.ID()}
	for i := range m.Steps {
		var err error
		if write.Steps[i], err = req.newStep(&m.Steps[i]); err != nil {
			return &turnlog.StepError{Step: i, Err: err}
		}
	}
	// Which context a name stands for is not known until the commit has its turn.
	touched := anyContext
	if len(m.Steps) == 1 && m.Steps[0].Target.Context != 0 {
		touched = scope(m.Steps[0].Target.Context)
	}
	w.submit(req, touched, write, ackCommit)
	return nil
}

// memoryOfSteps returns what steps and their results need besides the request's body.
func memoryOfSteps(steps []wire.Step) (size int) {
	for i := range steps {
		step := &steps[i]
		size += writeOverhead + turnlog.MaxNameLen + turnOverhead*len(step.Turns)
		if step.Set.Labels != nil {
			size += labelOverhead * len(*step.Set.Labels)
		}
		for j := range step.Turns {
			size += inflatedSize(&step.Turns[j].Content)
		}
	}
	return size
}

// newStep checks a step's turns, and copies it out of the request's body.
func (r *request) newStep(sent *wire.Step) (turnlog.Step, error) {
	step := turnlog.Step{
		Context: turnlog.ContextID(sent.Target.Context), Name: sent.Target.Name, IfVersion: sent.IfVersion, Head: (*turnlog.TurnID)(sent.Head),
		Turns: make([]turnlog.NewTurn, len(sent.Turns)), Discard: sent.Discard, Delete: sent.Delete,
		Set: turnlog.Change{Name: sent.Set.Name, Title: sent.Set.Title, Labels: sent.Set.Labels, Unlisted: sent.Set.Unlisted, TTL: sent.Set.TTL},
	}
	step.Set.Attributes = bytes.Clone(sent.Set.Attributes)
	for i := range sent.Turns {
		turn, err := r.newCheckedTurn(&sent.Turns[i].NewTurn)
		if err != nil {
			refusal := toWire(err)
			refusal.Message = fmt.Sprintf("turns[%d]: %s", i, refusal.Message)
			return step, refusal
		}
		turn.Time = sent.Turns[i].Time
		step.Turns[i] = turn
	}
	r.checkMetadata(step.Turns)
	return step, nil
}

// newCheckedTurn is newTurn, for the messages that refuse JSON which is not valid.
func (r *request) newCheckedTurn(sent *wire.NewTurn) (turnlog.NewTurn, error) {
	turn, err := r.newTurn(sent)
	if err == nil && turn.Encoding == turnlog.EncodingJSON {
		err = checkJSON(turn.Payload.Bytes())
	}
	return turn, err
}

func checkJSON(payload []byte) error {
	if !utf8.Valid(payload) {
		return wire.Errorf(422, "the payload has encoding 2 (JSON), but is not UTF-8")
	}
	if !json.Valid(payload) {
		return wire.Errorf(422, "the payload has encoding 2, but is not JSON: %v", json.Unmarshal(payload, new(struct{})))
	}
	return nil
}

func ackCommit(w *worker, req *request, result turnlog.Result, err error) {
	if err != nil {
		return
	}
	steps := make([]wire.StepResult, len(result.Steps))
	for i, step := range result.Steps {
		steps[i] = wire.StepResult{Head: wireHead(step.Head), Version: step.Version, Name: step.Name, Turns: wirePlaces(step.Turns)}
	}
	replyTo(w, req, wire.Committed{Repeated: result.Repeated, Steps: steps})
}
