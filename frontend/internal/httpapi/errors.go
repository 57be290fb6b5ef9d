package httpapi

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"regexp"

	"github.com/cxstore/cxstore/frontend/internal/activity"
	"github.com/cxstore/cxstore/frontend/internal/auth"
	"github.com/cxstore/cxstore/frontend/internal/limits"
	"github.com/cxstore/cxstore/internal/cql"
	"github.com/cxstore/cxstore/internal/fstree"
	"github.com/cxstore/cxstore/turnlog"
)

// A refusal is an error that carries its own status.
type refusal struct {
	status int
	error
}

func refuse(status int, format string, args ...any) error {
	return refusal{status, fmt.Errorf(format, args...)}
}

func invalid(format string, args ...any) error {
	return refuse(http.StatusUnprocessableEntity, format, args...)
}

func tooLarge(format string, args ...any) error {
	return refuse(http.StatusRequestEntityTooLarge, format, args...)
}

func notFound(format string, args ...any) error {
	return refuse(http.StatusNotFound, format, args...)
}

// Overload is 503 and never 429, because CXDB's clients give up on any 4xx.
var statuses = []struct {
	status int
	causes []error
}{
	{http.StatusServiceUnavailable, []error{turnlog.ErrUnavailable, limits.ErrOverloaded, context.DeadlineExceeded, context.Canceled}},
	{http.StatusUnauthorized, []error{auth.ErrNoToken}}, // withdrawn while the body arrived
	{http.StatusForbidden, []error{auth.ErrMissingRole, turnlog.ErrAppendOnly}},
	{http.StatusNotFound, []error{turnlog.ErrNoContext, turnlog.ErrNoTurn, turnlog.ErrNoBlob, fstree.ErrNotFound}},
	{http.StatusConflict, []error{turnlog.ErrNoParent, turnlog.ErrConflict, turnlog.ErrNeedsUpgrade, errHeadMoved}},
	{http.StatusRequestEntityTooLarge, []error{turnlog.ErrTooLarge}},
	{http.StatusUnprocessableEntity, []error{turnlog.ErrInvalid, fstree.ErrMalformed, fstree.ErrBadPath}},
}

func statusOf(err error) int {
	if refused, ok := errors.AsType[refusal](err); ok {
		return refused.status
	}
	if _, ok := errors.AsType[*cql.Error](err); ok {
		return http.StatusBadRequest
	}
	for _, group := range statuses {
		for _, cause := range group.causes {
			if errors.Is(err, cause) {
				return group.status
			}
		}
	}
	return http.StatusInternalServerError
}

// fail sends err in place of whatever the handler has buffered.
func (a *api) fail(x *exchange, err error) {
	status := statusOf(err)
	if x.ctx.Err() == nil && x.out.err == nil { // a client that left is no fault
		a.record(x, status, err)
	}
	if !x.out.restart(status) {
		// The status has gone out. Only a cut connection can still tell the
		// client that what it has is not the whole.
		panic(http.ErrAbortHandler)
	}
	if status == http.StatusServiceUnavailable {
		x.writer.Header().Set("Retry-After", "1")
	}
	if fault, ok := errors.AsType[*cql.Error](err); ok {
		writeQueryError(x.out, fault)
		return
	}
	x.out.open("{")
	x.out.key("error").open("{")
	x.out.key("code").number(uint64(status))
	x.out.key("message").text(err.Error())
	writeDetails(x.out, err)
	x.out.close("}}")
}

// reasons tell apart the refusals to which a client responds differently.
var reasons = map[string]error{
	"wrong_version": turnlog.ErrVersion, "name_taken": turnlog.ErrNameTaken,
	"key_reused": turnlog.ErrKeyReused, "needs_upgrade": turnlog.ErrNeedsUpgrade,
	"append_only": turnlog.ErrAppendOnly, "head_moved": errHeadMoved,
}

func writeDetails(out *reply, err error) {
	for reason, cause := range reasons {
		if errors.Is(err, cause) {
			out.key("reason").text(reason)
		}
	}
	if fault, ok := errors.AsType[*turnlog.StepError](err); ok {
		if out.key("step").number(uint64(fault.Step)); errors.Is(err, turnlog.ErrVersion) {
			out.key("version").number(fault.Version)
		}
	}
}

// namesInPath matches a context's name, or a file's path. The list of errors and the
// log leave those out, or they would still have them after a deletion.
var namesInPath = regexp.MustCompile(`(/@|/%40)[^/]*|(/fs/).+`)

func (a *api) record(x *exchange, status int, err error) {
	path, _ := url.PathUnescape(namesInPath.ReplaceAllString(x.request.URL.EscapedPath(), "${1}${2}…")) // it has been parsed
	message := err.Error()
	if fault, ok := errors.AsType[*cql.Error](err); ok {
		message = "a faulty query: " + string(fault.Kind) // its own message has parts of the query
	}
	a.Activity.Fail(activity.Failure{Kind: activity.HTTP, Status: status, Message: message, Path: path})
	if status == http.StatusInternalServerError {
		a.Logger.Error("HTTP request failed", "path", path, "error", err)
	}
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
