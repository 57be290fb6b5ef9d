package archive

import "errors"

// ErrUnannounced means that content needs an archive of version 2, which had begun as version 1.
var ErrUnannounced = errors.New("it needs an archive of version 2, and its source did not announce that")

// Extras are the parts of a context that neither the first release nor a store
// of format 1 can hold.
type Extras struct {
	Name Text `json:"name,omitempty"`
	// Attributes is JSON inside a string, where no encoder changes its bytes.
	Attributes Text  `json:"attributes,omitempty"`
	Unlisted   bool  `json:"unlisted,omitempty"`
	TTLMicros  int64 `json:"ttl_microseconds,omitempty"`
}

// HasExtras reports whether any of them is set.
func (e Extras) HasExtras() bool { return e != Extras{} }

// NeedsSecond reports whether a reader of version 1 would lose something of it, or miss its base.
func (c Context) NeedsSecond() bool { return c.HasExtras() || c.BaseDiscarded || len(c.Discards) > 0 }

// An ExtrasSink is a [Sink] that must know from the start of [Extras], and of what
// deleting leaves, although contexts come last.
type ExtrasSink interface {
	Sink
	// ExpectExtras is called before any content, if there may be some.
	ExpectExtras() error
}

// AnnounceExtras tells sink that they will come, if it needs to know.
func AnnounceExtras(sink Sink) error {
	if curious, ok := sink.(ExtrasSink); ok {
		return curious.ExpectExtras()
	}
	return nil
}
