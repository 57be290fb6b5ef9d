package format

import (
	"cmp"
	"time"
)

// Settings decide what a store keeps. They are the store's, so that no program's
// defaults drop what another was told to keep. A nil field has never been set.
type Settings struct {
	IdempotencyWindow *Duration `json:"idempotency_window,omitempty"`
}

// Over returns the settings, with those that they lack taken from others.
func (s Settings) Over(others Settings) Settings {
	return Settings{cmp.Or(s.IdempotencyWindow, others.IdempotencyWindow)}
}

// DefaultKeyWindow is how long idempotency keys hold in a store that was told nothing.
const DefaultKeyWindow = 24 * time.Hour

// KeyWindow returns how long idempotency keys hold.
func (s Settings) KeyWindow() time.Duration {
	if s.IdempotencyWindow == nil {
		return DefaultKeyWindow
	}
	return time.Duration(*s.IdempotencyWindow)
}

// WindowOf returns how long one of the KeyKinds holds, given the store's window.
// That is 0 only for clients that make keys from content, and they make no commits.
func WindowOf(kind byte, window time.Duration) time.Duration {
	if kind == KindCommit && window == 0 {
		return DefaultKeyWindow
	}
	return window
}

// A Duration is stored as text, such as "24h0m0s".
type Duration time.Duration

// MarshalText implements [encoding.TextMarshaler].
func (d Duration) MarshalText() ([]byte, error) { return []byte(time.Duration(d).String()), nil }

// UnmarshalText implements [encoding.TextUnmarshaler].
func (d *Duration) UnmarshalText(text []byte) error {
	parsed, err := time.ParseDuration(string(text))
	*d = Duration(parsed)
	return err
}
