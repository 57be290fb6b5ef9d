package httpapi

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"

	"github.com/cxstore/cxstore/turnlog"
)

// deleteContext is a commit of one step. Unlike that, it fails for an unknown name.
func (a *api) deleteContext(x *exchange) error {
	t := x.params.pathContext()
	x.params.only("if_version")
	body, err := x.object(maxSmallBody, "if_version", "idempotency_key")
	if err != nil {
		return err
	}
	step := turnlog.Step{Context: t.id, Name: t.name, IfVersion: ifVersion(body.strict()), Delete: true}
	// An empty value is a fault here. Taken for none, it would drop the guard.
	if x.params.given("if_version") {
		if step.IfVersion != nil {
			body.reject("give if_version either in the query or in the body, not in both")
		}
		step.IfVersion = new(x.params.parseUint("if_version", x.params.text("if_version"), 64))
	}
	write := turnlog.Commit{Key: []byte(body.text("idempotency_key")), Steps: []turnlog.Step{step}}
	if err := cmp.Or(x.params.err, body.err, t.notNew()); err != nil {
		return err
	}
	result, err := a.Store.Do(x.ctx, write)
	if isVersionOfNothing(err) || err == nil && result.Steps[0].Head.Context == 0 {
		return fmt.Errorf("%w: %.80q", turnlog.ErrNoContext, "@"+t.name)
	} else if err != nil {
		return err
	}
	x.writer.WriteHeader(http.StatusNoContent)
	return nil
}

// isVersionOfNothing reports whether if_version failed because the name is unknown.
func isVersionOfNothing(err error) bool {
	fault, ok := errors.AsType[*turnlog.StepError](err)
	return ok && errors.Is(err, turnlog.ErrVersion) && fault.Version == 0
}
