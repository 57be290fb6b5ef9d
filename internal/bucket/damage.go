package bucket

import (
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/internal/codec"
)

// readAttempts is how many reads in a row must fail their check to show damage.
const readAttempts = 3

// ErrMissing is the cause of a [Damage] for an object that is not in the bucket.
var ErrMissing = errors.New("it is missing")

// Damage reports that an object is corrupt, or missing though the store needs it.
type Damage struct {
	Key   string
	Cause error
}

// Error names the object and what is wrong with it.
func (d *Damage) Error() string { return "object " + d.Key + " is damaged: " + d.Cause.Error() }

// Unwrap returns the cause.
func (d *Damage) Unwrap() error { return d.Cause }

// IsDamage reports whether err has a [Damage] among its causes.
func IsDamage(err error) bool {
	_, damaged := errors.AsType[*Damage](err)
	return damaged
}

// Unreadable blames an object for a failure to decode it. That is a [Damage],
// unless a later cxstore wrote the object. With no cause it returns nil.
func Unreadable(key string, cause error) error {
	if cause == nil {
		return nil
	}
	if errors.Is(cause, codec.ErrNewer) {
		return fmt.Errorf("object %s: %w", key, cause)
	}
	return &Damage{Key: key, Cause: cause}
}

// Reread repeats a read whose bytes fail their check, because they may have been
// spoiled on the way. A flipped bit can also look like a later version.
func Reread[T any](read func() (T, error)) (T, error) {
	for attempt := 1; ; attempt++ {
		result, err := read()
		suspect := IsDamage(err) && !errors.Is(err, ErrMissing) || errors.Is(err, codec.ErrNewer)
		if !suspect || attempt == readAttempts {
			return result, err
		}
	}
}
