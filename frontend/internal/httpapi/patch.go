package httpapi

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/cxstore/cxstore/turnlog"
)

var patchKeys = append([]string{"if_version", "idempotency_key", "set"}, changeKeys...)

// patchContext is a commit of one step. It answers with the context as it is
// afterwards, which has later changes too if there are any.
func (a *api) patchContext(x *exchange) error {
	t, w := x.params.pathContext(), a.contextWriter(x, false)
	body, err := x.object(maxPatchBody, patchKeys...)
	if err != nil {
		return err
	}
	step := turnlog.Step{Context: t.id, Name: t.name, IfVersion: ifVersion(body.strict()), Set: newChange(body)}
	if body.has("set") {
		if step.Set = setOf(body); slices.ContainsFunc(changeKeys, body.present) {
			body.reject("give the fields to change either in set or beside it, not in both places")
		}
	}
	write := turnlog.Commit{Key: []byte(body.text("idempotency_key")), Tag: x.clientTag(), Steps: []turnlog.Step{step}}
	if err := cmp.Or(body.err, t.notNew()); err != nil {
		return err
	}
	result, err := a.Store.Do(x.ctx, write)
	if err != nil {
		return err
	}
	var c turnlog.Context
	if w.view, err = a.view(x); err == nil {
		c, err = w.view.Context(x.ctx, result.Steps[0].Head.Context)
	}
	if err != nil {
		return fmt.Errorf("%w; the change is stored", err)
	}
	return w.write(&c)
}
