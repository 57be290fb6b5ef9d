package archive

// Extras are the parts of a context that neither the first release nor a store
// of format 1 can hold.
type Extras struct {
	Name Text `json:"name,omitempty"`
	// Attributes is JSON inside a string, where no encoder changes its bytes.
	Attributes Text `json:"attributes,omitempty"`
	Unlisted   bool `json:"unlisted,omitempty"`
}

// HasExtras reports whether any of them is set.
func (e Extras) HasExtras() bool { return e != Extras{} }

// An ExtrasSink is a [Sink] that must know of [Extras] from the start, although
// contexts come last.
type ExtrasSink interface {
	Sink
	// ExpectExtras is called before any content, if a context will have some.
	ExpectExtras() error
}

// AnnounceExtras tells sink that they will come, if it needs to know.
func AnnounceExtras(sink Sink) error {
	if curious, ok := sink.(ExtrasSink); ok {
		return curious.ExpectExtras()
	}
	return nil
}
