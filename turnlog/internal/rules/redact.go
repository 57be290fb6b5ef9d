package rules

import (
	"bytes"
	"cmp"
	"fmt"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/format"
	"github.com/cxstore/cxstore/turnlog/internal/model"
)

// maxRecalls bounds the record of one payload, which lasts until the next erasure.
const maxRecalls = 100

// marker is the msgpack of {"redacted": true}, which every client can decode.
var marker = model.NewTurn{Type: model.RedactedType, TypeVersion: 1, Encoding: model.EncodingMsgpack, Payload: cas.NewBlob([]byte("\x81\xa8redacted\xc3"))}

type redactOperation struct {
	Turn       model.TurnID
	With       preparedTurn
	Everywhere bool
	By         string
	Key        []byte
}

func prepareRedact(w *model.Redact, blobs *blobPreparer) (Operation, error) {
	with := cmp.Or(w.Replacement, &marker)
	if with.Root != nil || !with.Time.IsZero() {
		return nil, fmt.Errorf("%w: a redacted turn keeps its time and its snapshot, so a replacement takes neither", model.ErrInvalid)
	}
	if err := cmp.Or(checkTurn(with), checkKeyAndTag(w.Key, ""), checkBy(w.By)); err != nil {
		return nil, err
	}
	o := &redactOperation{Turn: w.Turn, Everywhere: w.Everywhere, By: w.By, Key: bytes.Clone(w.Key)}
	o.With.prepare(with, blobs)
	return o, nil
}

func (o *redactOperation) size() int {
	return len(o.Key) + len(o.By) + len(o.With.Type) + o.With.Payload.size()
}

func (o *redactOperation) code(c *codec.Coder) {
	codec.Uint(c, &o.Turn)
	o.With.code(c)
	c.Bool(&o.Everywhere)
	c.String(&o.By)
	c.Bytes(&o.Key)
}

// digest covers what the writer said, which has nothing of what is redacted.
func (o *redactOperation) digest() cas.Hash {
	c := codec.Encoder([]byte{0x80, 0}) // a padded number, with which no commit's steps can start
	codec.Uint(&c, &o.Turn)
	c.Bool(&o.Everywhere)
	new(o.With.record()).CodeContent(&c)
	return cas.Sum(c.Data())
}

func (o *redactOperation) decide(t *txn) (model.Result, error) {
	if len(o.Key) == 0 {
		return o.redact(t)
	}
	digest := o.digest()
	first, err := t.firstUse(o.Key, digest)
	if err != nil {
		return model.Result{}, err
	}
	if first != nil {
		placed := first[0].Turns
		placed[0].Hash = o.With.Payload.Hash
		return model.Result{Turns: placed, Repeated: true}, nil
	}
	result, err := o.redact(t)
	if err == nil {
		placed := result.Turns[0]
		placed.Hash = cas.Hash{} // the stand-in may be redacted in its turn, and a retry brings it along
		t.recordUse(o.Key, digest, []model.StepResult{{Turns: []model.Placed{placed}}})
	}
	return result, err
}

func (o *redactOperation) redact(t *txn) (model.Result, error) {
	var at format.Place
	if !t.findLiving(o.Turn, &at) {
		return model.Result{}, fmt.Errorf("%w: %d", model.ErrNoTurn, o.Turn)
	}
	turn := format.TurnRecord{Context: at.Context, Depth: at.Depth}
	t.load(format.TurnKey(at, at.Depth), turn.Code)
	recalls := t.recall(&turn)
	old, with := turn.Payload.Hash, o.With.record()
	result := model.Result{Turns: []model.Placed{{ID: turn.ID, Parent: turn.Parent, Depth: at.Depth, Hash: with.Payload.Hash}}}
	if done, err := o.alreadyDone(t, &turn, &with); done || err != nil {
		result.Repeated = true
		return result, err
	}

	era := format.Era(t.Counts.Deletions)
	t.put(format.ReplacedKey(old), era.Code)
	t.recordDeletion(format.DeletionRecord{Kind: model.TurnRedacted, By: o.By, Turn: turn.ID, TurnTime: turn.Time, Everywhere: o.Everywhere})
	with.Redaction = t.Counts.Deletions
	turn.Redact(&with)
	t.put(format.TurnKey(at, at.Depth), turn.Code)
	t.addPayload(&o.With.Payload)
	if o.Everywhere {
		if recalls = append(recalls, format.Recall{Through: t.Counts.LastTurn, With: with}); len(recalls) > maxRecalls {
			return result, fmt.Errorf("%w: this payload has been redacted everywhere %d times since the last erasure; run cxstore purge", model.ErrTooLarge, maxRecalls)
		}
		t.put(format.RecallKey(old), recalls.Code)
	}
	return result, nil
}

// alreadyDone makes a retry harmless, even without a key. Otherwise it would redact every copy of the stand-in.
func (o *redactOperation) alreadyDone(t *txn, turn, with *format.TurnRecord) (bool, error) {
	same := turn.Payload.Hash == with.Payload.Hash
	if !turn.Redacted && same {
		return false, fmt.Errorf("%w: the replacement has the very payload that it is to replace", model.ErrInvalid)
	}
	if o.Everywhere && turn.Redacted && (same || turn.Payload.Hash == marker.Payload.Hash()) {
		var earlier format.DeletionRecord
		if t.find(format.DeletionKey(turn.Redaction), earlier.Code); !same || !earlier.Everywhere {
			return false, fmt.Errorf("%w: turn %d is redacted already, so its payload is not known; name another turn that has it", model.ErrConflict, turn.ID)
		}
		return true, nil
	}
	return same && turn.Type == with.Type && turn.TypeVersion == with.TypeVersion && turn.Encoding == with.Encoding, nil
}

// recall brings a turn up to date with the redactions that were made everywhere, and
// returns the recalls of the payload that it has then.
func (t *txn) recall(turn *format.TurnRecord) format.Recalls {
	for {
		var recalls format.Recalls
		if !t.unsettled || !t.find(format.RecallKey(turn.Payload.Hash), recalls.Code) || !recalls.Apply(turn) {
			return recalls
		}
	}
}
