package httpapi

import (
	"cmp"
	"errors"
	"net/http"

	"github.com/cxstore/cxstore/frontend/internal/auth"
	"github.com/cxstore/cxstore/turnlog"
)

func (a *api) createContext(x *exchange) error { return a.create(x) }

func (a *api) forkContext(x *exchange) error { return a.create(x, "base_turn_id") }

func (a *api) create(x *exchange, required ...string) error {
	body, err := x.object(maxSmallBody, "base_turn_id")
	if err != nil {
		return err
	}
	body.require(required...)
	base := turnlog.TurnID(body.uint("base_turn_id", 64))
	if body.err != nil {
		return body.err
	}
	result, err := a.Store.Do(x.ctx, turnlog.CreateContext{Base: base, Tag: x.clientTag()})
	if errors.Is(err, turnlog.ErrNoTurn) {
		return refuse(http.StatusConflict, "base turn %d does not exist", base)
	} else if err != nil {
		return err
	}
	x.out.status = http.StatusCreated
	x.out.open("{")
	writeHead(x.out, result.Head)
	x.out.close("}")
	return nil
}

// clientTag is that of the contexts that the request creates.
func (x *exchange) clientTag() string {
	// A tag written for the binary protocol may end with a token.
	tag, _ := auth.SplitTag(cmp.Or(x.request.Header.Get("X-CXDB-Client-Tag"), x.request.Header.Get("X-Client-Tag")))
	return tag
}

func writeHead(out *reply, head turnlog.Head) {
	out.key("context_id").id(uint64(head.Context))
	out.key("head_turn_id").id(uint64(head.Turn))
	out.key("head_depth").number(uint64(head.Depth))
}
