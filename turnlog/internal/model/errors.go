package model

import (
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/internal/codec"
)

// Errors to test for with [errors.Is]. A write that fails has stored nothing,
// unless its error is also ErrOutcomeUnknown.
var (
	ErrNoContext = errors.New("no such context")
	ErrNoTurn    = errors.New("no such turn")
	ErrNoBlob    = errors.New("no such blob")
	ErrNoParent  = errors.New("no such parent turn")
	// ErrConflict means that the store is not in the state that a write expected.
	ErrConflict = errors.New("conflict")
	// These three are kinds of ErrConflict.
	ErrVersion   = fmt.Errorf("%w: wrong version", ErrConflict)
	ErrNameTaken = fmt.Errorf("%w: name taken", ErrConflict)
	ErrKeyReused = fmt.Errorf("%w: idempotency key reused", ErrConflict)

	ErrTooLarge = errors.New("too large")
	ErrInvalid  = errors.New("invalid")
	// ErrAppendOnly means that a write could delete something, and the frontend allows none that can.
	ErrAppendOnly = errors.New("this server is append-only")
	// ErrUnavailable means overload, or no answer from the bucket or sequencer.
	ErrUnavailable = errors.New("store unavailable")
	// ErrOutcomeUnknown accompanies ErrUnavailable for a write that may still land.
	ErrOutcomeUnknown = errors.New("the write may still land")
	// ErrFellBehind means that a Watcher has missed events, and was cut off.
	ErrFellBehind = errors.New("fell behind the store's events")
	// ErrNeedsUpgrade means that a request needs a later format than the store has.
	ErrNeedsUpgrade = errors.New("the store's format is too old")
	// ErrNewer means that the store needs a later cxstore than this one.
	ErrNewer = codec.ErrNewer
	// ErrNoStore means that a bucket has no manifest.
	ErrNoStore = errors.New("the bucket holds no store")
)

// ErrClosed is the answer of a frontend that has stopped.
var ErrClosed = fmt.Errorf("%w: this frontend is stopping", ErrUnavailable)

// ErrCannotErase is the answer to a purge of a store that is not upgraded.
var ErrCannotErase = fmt.Errorf("%w: erasure needs format 2; run cxstore upgrade", ErrNeedsUpgrade)
