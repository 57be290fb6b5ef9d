package httpapi

import (
	"fmt"

	"github.com/cxstore/cxstore/internal/registry"
	"github.com/cxstore/cxstore/turnlog"
)

func (a *api) redactTurn(x *exchange) error {
	id := turnlog.TurnID(x.params.pathID())
	x.params.only("u64_format")
	body, err := x.object(maxAppendBody, "replacement", "everywhere", "idempotency_key")
	if err != nil {
		return err
	}
	types, err := a.currentTypes(x)
	if err != nil {
		return err
	}
	write := turnlog.Redact{
		Turn: id, Everywhere: body.strict().flag("everywhere"), Key: []byte(body.text("idempotency_key")),
		Replacement: replacementOf(body, types.Registry),
	}
	if body.err != nil {
		return body.err
	}
	result, err := a.Store.Do(x.ctx, write)
	if err != nil {
		return err
	}
	x.out.open("{")
	writePlaced(x.out, result.Turns[0])
	x.out.key("redacted").flag(true)
	x.out.close("}")
	return nil
}

// replacementOf reads the member "replacement".
func replacementOf(body *object, types *registry.Registry) *turnlog.NewTurn {
	if !body.has("replacement") {
		return nil
	}
	turn, err := newStrictTurn(body, body.members["replacement"], types)
	if err != nil {
		body.fail(fmt.Errorf("replacement: %w", err))
	}
	return &turn
}
