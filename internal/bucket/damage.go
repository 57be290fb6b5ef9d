package bucket

import "errors"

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
