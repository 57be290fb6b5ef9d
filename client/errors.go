package client

import (
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/internal/wire"
)

// Errors to test for with [errors.Is].
var (
	// ErrNotFound means that a context, turn or blob does not exist.
	ErrNotFound = errors.New("not found")
	// ErrHeadMoved means that the head was not the one given to [IfHead]. Nothing was stored.
	ErrHeadMoved = errors.New("the head has moved")
	// ErrOutcomeUnknown means that a write was sent and never settled: it may
	// be stored, now or later. After any other error it is not. To find out,
	// repeat an append [WithKey] the same key.
	ErrOutcomeUnknown = errors.New("the write may still be stored")
	// ErrClosed means that the client or the stream has been closed.
	ErrClosed = errors.New("the client or stream is closed")
)

// Error is a server's refusal.
type Error struct {
	Status  int    // as in HTTP: 404, 409, 503 and so on
	Code    string // a name for the cause, such as "HEAD_MISMATCH"
	Message string

	settled bool // the server says that a write which got 503 will never land
}

func (e *Error) Error() string { return fmt.Sprintf("%s (%d)", e.Message, e.Status) }

// Is matches [ErrNotFound] and [ErrHeadMoved].
func (e *Error) Is(target error) bool {
	return target == ErrNotFound && e.Status == 404 || target == ErrHeadMoved && e.Code == wire.CodeHeadMismatch
}

// refusal reads the body of an ERROR frame.
func refusal(body []byte) error {
	var e wire.Error
	if err := e.Decode(body); err != nil {
		return malformed(wire.TypeError, err)
	}
	unknown, stated := e.Details[wire.DetailOutcomeUnknown].(bool)
	return &Error{Status: int(e.Status), Code: e.Code, Message: e.Message, settled: stated && !unknown}
}

func malformed(kind wire.Type, cause error) error {
	return fmt.Errorf("the server's %v is malformed: %w", kind, cause)
}

func tooLarge(what string, size int) error {
	return &Error{Status: 413, Code: "TOO_LARGE", Message: fmt.Sprintf("%s is %d bytes long; the limit is 64 MiB", what, size)}
}

// status returns the status of a refusal, or 0 for any other error.
func status(err error) int {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Status
	}
	return 0
}

// linkError is a failure to reach a frontend or to hear from it.
type linkError struct{ error }

func (e linkError) Unwrap() error { return e.error }

// transient reports whether the same request might succeed later, or elsewhere.
func transient(err error) bool {
	_, link := errors.AsType[linkError](err)
	return link || status(err) == 503
}

// mayHaveLanded reports whether a write that was sent and then failed with err may take effect.
func mayHaveLanded(err error) bool {
	e, refused := errors.AsType[*Error](err)
	return !refused || e.Status == 503 && !e.settled
}

type outcomeUnknown struct{ cause error }

func (e outcomeUnknown) Error() string   { return e.cause.Error() + "; " + ErrOutcomeUnknown.Error() }
func (e outcomeUnknown) Unwrap() []error { return []error{e.cause, ErrOutcomeUnknown} }
