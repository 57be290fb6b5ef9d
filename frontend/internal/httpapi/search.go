package httpapi

import (
	"time"

	"github.com/cxstore/cxstore/internal/cql"
	"github.com/cxstore/cxstore/turnlog"
)

// searchContexts scans every context. An index would have to be loaded or built
// at start-up, which must not grow with the store.
func (a *api) searchContexts(x *exchange) error {
	started, text, page := time.Now(), x.params.text("q"), x.params.window(unlimited)
	query, err := cql.Parse(text, started)
	if err != nil {
		return err
	}
	w, err := a.contextWriter(x, false)
	if err != nil {
		return err
	}
	x.out.open("{")
	x.out.key("contexts").open("[")
	var (
		c                turnlog.Context // these two are reused, so that a scan allocates nothing
		subject          cql.Subject
		scanned, matches int
	)
	for c, err = range w.view.Contexts(x.ctx) {
		if scanned++; err == nil && scanned%1024 == 0 {
			err = x.ctx.Err()
		}
		if err != nil {
			return err
		}
		subject = cql.Subject{
			ID: uint64(c.ID), Parent: uint64(c.Parent), Depth: c.Depth, Created: c.Created,
			Tag: c.Tag, Metadata: c.Metadata, Live: w.isLive(&c),
		}
		if !query.Match(&subject) {
			continue
		}
		if page.holds(matches) {
			if err := w.element(&c); err != nil {
				return err
			}
		}
		matches++
	}
	x.out.close("]")
	x.out.key("total_count").number(uint64(matches))
	x.out.key("elapsed_ms").number(uint64(time.Since(started).Milliseconds()))
	x.out.key("query").text(text)
	x.out.close("}")
	return nil
}

func writeQueryError(out *reply, fault *cql.Error) {
	out.open("{")
	out.key("error").text(fault.Message)
	out.key("error_type").text(string(fault.Kind))
	out.key("field").textOrNull(fault.Field)
	out.key("position").open("{")
	out.key("line").number(uint64(fault.Position.Line))
	out.key("column").number(uint64(fault.Position.Column))
	out.key("offset").number(uint64(fault.Position.Offset))
	out.close("}}")
}
