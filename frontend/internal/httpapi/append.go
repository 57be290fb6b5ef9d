package httpapi

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/registry"
	"github.com/cxstore/cxstore/turnlog"
)

const encodingMsgpack = 1

func (a *api) appendTurn(x *exchange) error {
	placed, err := a.runAppend(x, newSingle)
	if err != nil {
		return err
	}
	writePlaced(x.out, placed[0])
	x.out.close("}")
	return nil
}

func (a *api) appendBatch(x *exchange) error {
	placed, err := a.runAppend(x, newBatch)
	if err != nil {
		return err
	}
	x.out.key("turns").open("[")
	for _, turn := range placed {
		x.out.next().open("{")
		writePlaced(x.out, turn)
		x.out.close("}")
	}
	x.out.close("]")
	x.out.key("partial").flag(false)
	x.out.close("}")
	return nil
}

// An appendParser reads a request's body as an append to a context.
type appendParser func(turnlog.ContextID, *object, *registry.Registry) (turnlog.Append, error)

// runAppend stores the request's turns, and opens the reply.
func (a *api) runAppend(x *exchange, parse appendParser) ([]turnlog.Placed, error) {
	id := turnlog.ContextID(x.params.pathID())
	body, err := x.object(maxAppendBody)
	if err != nil {
		return nil, err
	}
	types, err := a.currentTypes(x)
	if err != nil {
		return nil, err
	}
	write, err := parse(id, body, types.Registry)
	if err != nil {
		return nil, err
	}
	result, err := a.Store.Do(x.ctx, write)
	if err != nil {
		return nil, err
	}
	x.out.status = http.StatusCreated
	x.out.open("{")
	x.out.key("context_id").id(uint64(id))
	return result.Turns, nil
}

func writePlaced(out *reply, turn turnlog.Placed) {
	out.key("turn_id").id(uint64(turn.ID))
	out.key("parent_turn_id").id(uint64(turn.Parent))
	out.key("depth").number(uint64(turn.Depth))
	out.key("content_hash").hash(turn.Hash)
}

// newAppend reads all of an append but its turns.
func newAppend(id turnlog.ContextID, body *object) turnlog.Append {
	return turnlog.Append{
		Context:      id,
		Parent:       turnlog.TurnID(body.uint("parent_turn_id", 64)),
		Key:          []byte(body.text("idempotency_key")),
		CheckHead:    body.has("expected_head_turn_id"),
		ExpectedHead: turnlog.TurnID(body.uint("expected_head_turn_id", 64)),
	}
}

func newSingle(id turnlog.ContextID, body *object, types *registry.Registry) (turnlog.Append, error) {
	write := newAppend(id, body)
	write.Turns = []turnlog.NewTurn{newTurn(body, types)}
	return write, body.err
}

func newBatch(id turnlog.ContextID, body *object, types *registry.Registry) (turnlog.Append, error) {
	items, _ := body.members["turns"].([]any)
	if !body.has("turns") {
		items, _ = body.members["items"].([]any)
	}
	if len(items) == 0 {
		return turnlog.Append{}, invalid("turns must be an array of at least one turn")
	}
	if len(items) > turnlog.MaxBatchTurns {
		return turnlog.Append{}, refuse(http.StatusRequestEntityTooLarge, "the batch has %d turns; the limit is %d", len(items), turnlog.MaxBatchTurns)
	}

	write := newAppend(id, body)
	var keys []byte
	for i, item := range items {
		turn := newObject(item)
		own := newAppend(id, turn)
		if i > 0 && (own.Parent != 0 || own.CheckHead) {
			turn.reject("only the first turn may name a parent or a head; the others follow it")
		}
		write.Parent = cmp.Or(write.Parent, own.Parent)
		if own.CheckHead && !write.CheckHead {
			write.CheckHead, write.ExpectedHead = true, own.ExpectedHead
		}
		if len(own.Key) > 0 {
			keys = fmt.Appendf(keys, "%d:%q", i, own.Key)
		}
		if write.Turns = append(write.Turns, newTurn(turn, types)); turn.err != nil {
			return turnlog.Append{}, fmt.Errorf("turn %d of the batch: %w", i+1, turn.err)
		}
	}

	if len(write.Key) == 0 && keys != nil {
		digest := cas.Sum(keys)
		write.Key = digest[:]
	}
	return write, body.err
}

// newTurn reads a turn's type and payload. Any fault is left in body.
func newTurn(body *object, types *registry.Registry) turnlog.NewTurn {
	body.require("type_id", "type_version")
	turn := turnlog.NewTurn{Type: body.text("type_id"), TypeVersion: uint32(body.uint("type_version", 32)), Encoding: encodingMsgpack}
	source := payloadMember(body)
	if body.err != nil {
		return turn
	}
	var payload []byte
	var err error
	if source == "payload_base64" {
		payload, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(body.text(source), "=\r\n"))
	} else {
		payload, err = types.Encode(types.Version(turn.Type, turn.TypeVersion), body.members[source])
	}
	if err != nil {
		body.reject("%s: %w", source, err)
	}
	turn.Payload = cas.NewBlob(payload)
	return turn
}

// payloadMember names the member that holds the payload. A null is a payload
// only if no other member has one, since clients send unset fields as nulls.
func payloadMember(body *object) string {
	var given, null string
	for _, name := range []string{"data", "payload", "payload_base64"} {
		switch value, present := body.members[name]; {
		case value != nil && given != "":
			body.reject("give only one of %s and %s", given, name)
		case value != nil:
			given = name
		case present && name != "payload_base64":
			null = name
		}
	}
	if given == "" && null == "" {
		body.reject("missing required field: data, payload or payload_base64")
	}
	return cmp.Or(given, null)
}
