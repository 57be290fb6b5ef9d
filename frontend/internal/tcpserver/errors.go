package tcpserver

import (
	"context"
	"errors"
	"log/slog"

	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/frontend/internal/auth"
	"github.com/cxstore/cxstore/frontend/internal/limits"
	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/cql"
	"github.com/cxstore/cxstore/internal/wire"
	"github.com/cxstore/cxstore/turnlog"
)

// statuses gives each cause its status, and its code where the usual one is too vague.
var statuses = []struct {
	cause  error
	status uint32
	code   string
}{
	{turnlog.ErrUnavailable, 503, ""},
	{limits.ErrOverloaded, 503, "OVERLOADED"},
	{context.DeadlineExceeded, 503, ""},
	{context.Canceled, 503, ""},
	{cas.ErrBadFrame, 400, ""},
	{auth.ErrNoToken, 401, ""},
	{auth.ErrMissingRole, 403, ""},
	{turnlog.ErrAppendOnly, 403, wire.CodeAppendOnly},
	{turnlog.ErrNoContext, 404, ""},
	{turnlog.ErrNoTurn, 404, ""},
	{turnlog.ErrNoBlob, 404, ""},
	{turnlog.ErrNoParent, 409, "INVALID_PARENT"},
	{turnlog.ErrVersion, 409, wire.CodeWrongVersion},
	{turnlog.ErrNameTaken, 409, wire.CodeNameTaken},
	{turnlog.ErrKeyReused, 409, wire.CodeKeyReused},
	{turnlog.ErrConflict, 409, wire.CodeHeadMismatch},
	{turnlog.ErrNeedsUpgrade, 409, wire.CodeNeedsUpgrade},
	{cas.ErrWrongSize, 409, "LENGTH_MISMATCH"},
	{turnlog.ErrTooLarge, 413, ""},
	{turnlog.ErrInvalid, 422, ""},
}

// toWire returns the reply for an error.
func toWire(err error) *wire.Error {
	if fault, ok := errors.AsType[*turnlog.StepError](err); ok {
		refusal := toWire(fault.Err)
		if refusal.Code == wire.CodeWrongVersion {
			refusal.Details = map[string]any{wire.DetailVersion: fault.Version}
		}
		return refusal.InStep(fault.Step)
	}
	if refusal, ok := errors.AsType[*wire.Error](err); ok {
		return refusal
	}
	if query, ok := errors.AsType[*cql.Error](err); ok {
		refusal := wire.Errorf(400, "%s (line %d, column %d of the query)", query.Message, query.Position.Line, query.Position.Column)
		refusal.Code = wire.CodeBadQuery
		return refusal
	}
	if damage, ok := errors.AsType[*bucket.Damage](err); ok {
		refusal := wire.Errorf(500, "%v", err)
		refusal.Code, refusal.Details = "DAMAGED", map[string]any{"object": damage.Key}
		return refusal
	}
	for _, known := range statuses {
		if !errors.Is(err, known.cause) {
			continue
		}
		refusal := wire.Errorf(known.status, "%v", err)
		if known.code != "" {
			refusal.Code = known.code
		}
		if known.status == 503 {
			refusal.Details = map[string]any{wire.DetailOutcomeUnknown: errors.Is(err, turnlog.ErrOutcomeUnknown)}
		}
		return refusal
	}
	return wire.Errorf(500, "%v", err)
}

func logLevel(status uint32) slog.Level {
	switch status {
	case 500:
		return slog.LevelError
	case 401, 403, 503:
		return slog.LevelWarn
	default:
		return slog.LevelDebug
	}
}
