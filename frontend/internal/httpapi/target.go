package httpapi

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/cxstore/cxstore/turnlog"
)

// A target is a context as a request gives it: by id, or else by name.
type target struct {
	id   turnlog.ContextID
	name string
}

// parseTarget reads an id, or a name after an @.
func parseTarget(text string) (_ target, ok bool) {
	if name, named := strings.CutPrefix(text, "@"); named {
		return target{name: name}, name != ""
	}
	id, err := strconv.ParseUint(text, 10, 64)
	return target{id: turnlog.ContextID(id)}, err == nil
}

const wantedTarget = "a whole number from 0 to 2^64-1, or @ and a name"

// pathContext reads the {id} of a context.
func (p *params) pathContext() target {
	text := p.request.PathValue("id")
	t, ok := parseTarget(text)
	if !ok {
		p.reject("the id", text, wantedTarget)
	} else if len(t.name) > turnlog.MaxNameLen || !utf8.ValidString(t.name) {
		p.reject("the name", t.name, fmt.Sprintf("UTF-8 of at most %d bytes", turnlog.MaxNameLen))
	}
	return t
}

// viewOfContext is view, and also finds the context in the request's path.
func (a *api) viewOfContext(x *exchange) (*turnlog.View, turnlog.ContextID, error) {
	t := x.params.pathContext()
	if t.name != "" && x.params.err == nil {
		return a.Store.Resolve(x.ctx, t.name)
	}
	view, err := a.view(x)
	return view, t.id, err
}
