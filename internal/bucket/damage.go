package bucket

import (
	"errors"
	"fmt"

	"github.com/cxstore/cxstore/internal/codec"
)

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
// unless a later cxstore wrote the object.
func Unreadable(key string, cause error) error {
	if errors.Is(cause, codec.ErrNewer) {
		return fmt.Errorf("object %s: %w", key, cause)
	}
	return &Damage{Key: key, Cause: cause}
}
