package turnlog

import (
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/internal/bucket"
	"github.com/cxstore/cxstore/internal/codec"
	"github.com/cxstore/cxstore/turnlog/internal/table"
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
	ErrTooLarge = errors.New("too large")
	ErrInvalid  = errors.New("invalid")
	// ErrUnavailable means overload, or no answer from the bucket or sequencer.
	ErrUnavailable = errors.New("store unavailable")
	// ErrOutcomeUnknown accompanies ErrUnavailable for a write that may still land.
	ErrOutcomeUnknown = errors.New("the write may still land")
	// ErrFellBehind means that a Watcher has missed events, and was cut off.
	ErrFellBehind = errors.New("fell behind the store's events")
	// ErrNoStore means that a bucket has no manifest.
	ErrNoStore = errors.New("the bucket holds no store")
)

var errClosed = fmt.Errorf("%w: this frontend is stopping", ErrUnavailable)

// refusalCauses numbers the errors that a segment can record. Append only.
var refusalCauses = []error{ErrUnavailable, ErrNoContext, ErrNoTurn, ErrNoBlob, ErrNoParent, ErrConflict, ErrTooLarge, ErrInvalid}

// A refusal is the sequencer's "no" to a write, in a form that can be logged.
type refusal struct {
	Cause   uint8 // an index into refusalCauses
	Message string
	Damaged string // the key of the object, if damage is the cause
}

func newRefusal(err error) *refusal {
	if damage, ok := errors.AsType[*bucket.Damage](err); ok {
		return &refusal{Message: damage.Cause.Error(), Damaged: damage.Key}
	}
	r := &refusal{Message: err.Error()}
	for i, cause := range refusalCauses {
		if errors.Is(err, cause) {
			r.Cause = uint8(i)
		}
	}
	return r
}

func (r *refusal) Error() string {
	if r.Damaged != "" {
		return r.Unwrap().Error()
	}
	return r.Message
}

func (r *refusal) Unwrap() error {
	if r.Damaged != "" {
		return &bucket.Damage{Key: r.Damaged, Cause: errors.New(r.Message)}
	}
	return refusalCauses[r.Cause]
}

func (r *refusal) code(c *codec.Coder) {
	codec.Uint(c, &r.Cause)
	c.String(&r.Message)
	c.String(&r.Damaged)
	if int(r.Cause) >= len(refusalCauses) {
		c.Fail(fmt.Errorf("unknown kind %d of refusal", r.Cause))
	}
}

// damagedTable returns the table whose damage err reports, if it does.
func damagedTable(err error) (table.ID, bool) {
	if damage, ok := errors.AsType[*bucket.Damage](err); ok {
		return table.ParseKey(damage.Key)
	}
	return table.ID{}, false
}
