package httpapi

import (
	"cmp"
	"fmt"
	"net/http"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/internal/ctxmeta"
	"github.com/cxstore/cxstore/internal/registry"
	"github.com/cxstore/cxstore/turnlog"
)

var (
	appendKeys = []string{"type_id", "type_version", "json", "data", "payload", "payload_base64", "parent_turn_id", "idempotency_key", "expected_head_turn_id"}
	batchKeys  = append([]string{"turns", "items"}, appendKeys...)
)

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
	writeAllPlaced(x.out, placed)
	x.out.key("partial").flag(false)
	x.out.close("}")
	return nil
}

// An appendParser reads a request's body as an append to a context.
type appendParser func(*object, *registry.Registry) (turnlog.Append, error)

// runAppend stores the request's turns, and opens the reply.
func (a *api) runAppend(x *exchange, parse appendParser) ([]turnlog.Placed, error) {
	target := x.params.pathContext()
	body, err := x.object(maxAppendBody, batchKeys...)
	if err != nil {
		return nil, err
	}
	types, err := a.currentTypes(x)
	if err != nil {
		return nil, err
	}
	write, err := parse(body, types.Registry)
	if err != nil {
		return nil, err
	}
	if write.Context, write.Name = target.id, target.name; target.name != "" {
		write.Tag = x.clientTag()
	}
	result, err := a.Store.Do(x.ctx, write)
	if err != nil {
		return nil, err
	}
	x.out.status = http.StatusCreated
	x.out.open("{")
	x.out.key("context_id").id(uint64(result.Head.Context))
	writeWarnings(x.out, write.Turns)
	return result.Turns, nil
}

// writeWarnings writes the member "warnings", if there are any about these new turns.
func writeWarnings(out *reply, turns []turnlog.NewTurn) {
	if len(turns) == 0 {
		return
	}
	if warning := ctxmeta.Warning(turns[0].Payload.Bytes()); warning != "" {
		out.key("warnings").open("[")
		out.next().text(warning)
		out.close("]")
	}
}

func writeAllPlaced(out *reply, placed []turnlog.Placed) {
	out.key("turns").open("[")
	for _, turn := range placed {
		out.next().open("{")
		writePlaced(out, turn)
		out.close("}")
	}
	out.close("]")
}

func writePlaced(out *reply, turn turnlog.Placed) {
	out.key("turn_id").id(uint64(turn.ID))
	out.key("parent_turn_id").id(uint64(turn.Parent))
	out.key("depth").number(uint64(turn.Depth))
	out.key("content_hash").hash(turn.Hash)
}

// newAppend reads all of an append but its context and its turns.
func newAppend(body *object) turnlog.Append {
	return turnlog.Append{
		Parent:       turnlog.TurnID(body.uint("parent_turn_id", 64)),
		Key:          []byte(body.text("idempotency_key")),
		CheckHead:    body.has("expected_head_turn_id"),
		ExpectedHead: turnlog.TurnID(body.uint("expected_head_turn_id", 64)),
	}
}

func newSingle(body *object, types *registry.Registry) (turnlog.Append, error) {
	write := newAppend(body)
	write.Turns = []turnlog.NewTurn{newAppendedTurn(body, types)}
	return write, body.err
}

func newBatch(body *object, types *registry.Registry) (turnlog.Append, error) {
	member := "turns"
	if !body.has(member) {
		member = "items"
	}
	items, count := body.elements(member, turnlog.MaxBatchTurns)
	if count == 0 {
		return turnlog.Append{}, invalid("turns must be an array of at least one turn")
	}
	if count > turnlog.MaxBatchTurns {
		return turnlog.Append{}, tooLarge("the batch has %d turns; the limit is %d", count, turnlog.MaxBatchTurns)
	}

	write := newAppend(body)
	var keys []byte
	for i, item := range items {
		turn := body.open(item, appendKeys...)
		own := newAppend(turn)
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
		if write.Turns = append(write.Turns, newAppendedTurn(turn, types)); turn.err != nil {
			return turnlog.Append{}, fmt.Errorf("turn %d of the batch: %w", i+1, turn.err)
		}
	}

	if len(write.Key) == 0 && keys != nil {
		digest := cas.Sum(keys)
		write.Key = digest[:]
	}
	return write, body.err
}

// newAppendedTurn insists on a version, as CXDB does, where that decides the encoding.
func newAppendedTurn(body *object, types *registry.Registry) turnlog.NewTurn {
	if body.require("type_id"); !body.present("json") {
		body.require("type_version")
	}
	return newTurn(body, types, "data, payload or payload_base64, or else json")
}
