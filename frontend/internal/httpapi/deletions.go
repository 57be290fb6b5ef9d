package httpapi

import (
	"github.com/cxstore/cxstore/frontend/internal/auth"
	"github.com/cxstore/cxstore/turnlog"
)

// listDeletions is for those who may delete, since its records name tokens.
func (a *api) listDeletions(x *exchange) error {
	if err := auth.GrantOf(x.ctx).Access().Allows(auth.Delete); err != nil {
		return err
	}
	last, limit := x.params.id("after"), x.params.count("limit", 100)
	view, err := a.view(x)
	if err != nil {
		return err
	}
	x.out.open("{")
	x.out.key("deletions").open("[")
	more := false
	for deletion, err := range view.Deletions(x.ctx, last) {
		if err != nil {
			return err
		}
		if more = limit == 0; more {
			break
		}
		if writeDeletion(x.out.next(), &deletion); x.out.err != nil {
			return x.out.err
		}
		last, limit = deletion.ID, limit-1
	}
	x.out.close("]")
	if x.out.key("next_after"); more {
		x.out.id(last)
	} else {
		x.out.null()
	}
	x.out.close("}")
	return nil
}

func writeDeletion(out *reply, deletion *turnlog.Deletion) {
	out.open("{")
	out.key("deletion_id").id(deletion.ID)
	out.key("kind").text(deletion.Kind.String())
	out.key("time_unix_ms").unixMS(deletion.Time)
	out.key("by").textOrNull(deletion.By)
	out.key("context_ids").open("[")
	for _, c := range deletion.Contexts {
		out.next().id(uint64(c.ID))
	}
	out.close("]")
	writeDeletedTurns(out, deletion)
	out.close("}")
}

// writeDeletedTurns writes which turns a discard or a redaction was about.
func writeDeletedTurns(out *reply, deletion *turnlog.Deletion) {
	switch deletion.Kind {
	case turnlog.TurnsDiscarded:
		out.key("turn_id").id(uint64(deletion.Turn))
		out.key("head_turn_id").id(uint64(deletion.Head))
	case turnlog.TurnRedacted:
		out.key("turn_id").id(uint64(deletion.Turn))
		out.key("everywhere").flag(deletion.Everywhere)
	default:
	}
}
