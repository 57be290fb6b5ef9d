package client

import (
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/internal/wire"
)

// Errors to test for with [errors.Is].
var (
	// ErrNotFound means that a context, turn or blob does not exist, or no longer.
	ErrNotFound = errors.New("not found")
	// ErrDeleted ends a subscription whose context is deleted or expires. It is also ErrNotFound.
	ErrDeleted = errors.New("the context has been deleted")
	// ErrHeadMoved means that the head was not the one given to [IfHead], so nothing
	// was stored, or that the turn given to [Client.After] has left the chain.
	ErrHeadMoved = errors.New("the head has moved")
	// ErrWrongVersion means that a step's IfVersion did not hold. The [Error] has the present version.
	ErrWrongVersion = errors.New("wrong version")
	// ErrNameTaken means that another context has the name that a [Change] gives.
	ErrNameTaken = errors.New("the name is taken")
	// ErrKeyReused means that an earlier commit had the same key and other steps.
	ErrKeyReused = errors.New("the idempotency key has been used")
	// ErrNeedsUpgrade means that the store's format is too old for a call, until "cxstore upgrade" has run.
	ErrNeedsUpgrade = errors.New("the store's format is too old")
	// ErrForbidden means that the token lacks the role for a call. To delete, discard,
	// redact or set a TTL takes the role "delete".
	ErrForbidden = errors.New("the token does not allow this")
	// ErrAppendOnly means that the server lets nobody do any of those.
	ErrAppendOnly = errors.New("the server is append-only")
	// ErrAlreadyRedacted means that a turn given with [Everywhere] has lost its payload
	// to an earlier redaction. Name another turn that still has it.
	ErrAlreadyRedacted = errors.New("the turn is redacted already")
	// ErrOutcomeUnknown means that a write was sent and never settled: it may
	// be stored, now or later. After any other error it is not. To find out,
	// repeat it with the same key: see [WithKey] and [Client.CommitWithKey].
	ErrOutcomeUnknown = errors.New("the write may still be stored")
	// ErrClosed means that the client or the stream has been closed.
	ErrClosed = errors.New("the client or stream is closed")
)

// Error is a server's refusal.
type Error struct {
	Status  int    // as in HTTP: 404, 409, 503 and so on
	Code    string // a name for the cause, such as "HEAD_MISMATCH"
	Message string
	Step    int    // the index of the step that failed a commit, or -1
	Version uint64 // with [ErrWrongVersion]: that step's context's present one

	settled bool // the server says that a write which got 503 will never land
}

const noStep = -1

func (e *Error) Error() string { return fmt.Sprintf("%s (%d)", e.Message, e.Status) }

var causes = map[string]error{
	wire.CodeHeadMismatch:    ErrHeadMoved,
	wire.CodeWrongVersion:    ErrWrongVersion,
	wire.CodeNameTaken:       ErrNameTaken,
	wire.CodeKeyReused:       ErrKeyReused,
	wire.CodeNeedsUpgrade:    ErrNeedsUpgrade,
	wire.CodeDeleted:         ErrDeleted,
	wire.CodeForbidden:       ErrForbidden,
	wire.CodeAppendOnly:      ErrAppendOnly,
	wire.CodeAlreadyRedacted: ErrAlreadyRedacted,
}

// Is matches those of this package's errors that stand for a refusal.
func (e *Error) Is(target error) bool {
	return target == ErrNotFound && e.Status == 404 || errors.Is(causes[e.Code], target)
}

// refusal reads the body of an ERROR frame.
func refusal(body []byte) error {
	var e wire.Error
	if err := e.Decode(body); err != nil {
		return malformed(wire.TypeError, err)
	}
	unknown, stated := e.Details[wire.DetailOutcomeUnknown].(bool)
	step, inStep := e.Details[wire.DetailStep].(float64)
	if !inStep {
		step = noStep
	}
	version, _ := e.Details[wire.DetailVersion].(float64) // versions are below 2^53
	return &Error{Status: int(e.Status), Code: e.Code, Message: e.Message, Step: int(step), Version: uint64(version), settled: stated && !unknown}
}

func malformed(kind wire.Type, cause error) error {
	return fmt.Errorf("the server's %v is malformed: %w", kind, cause)
}

func tooLarge(what string, size int) error {
	return &Error{Status: 413, Code: "TOO_LARGE", Step: noStep, Message: fmt.Sprintf("%s is %d bytes long; the limit is 64 MiB", what, size)}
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

// settlesEarlier reports whether err shows that no earlier attempt with the same key
// has landed or can: the store looks up a key before it checks a head or a version.
func settlesEarlier(err error) bool {
	return errors.Is(err, ErrHeadMoved) || errors.Is(err, ErrWrongVersion) || errors.Is(err, ErrKeyReused)
}

type outcomeUnknown struct{ cause error }

func (e outcomeUnknown) Error() string   { return e.cause.Error() + "; " + ErrOutcomeUnknown.Error() }
func (e outcomeUnknown) Unwrap() []error { return []error{e.cause, ErrOutcomeUnknown} }
