package archive

import (
	"slices"

	"github.com/cxstore/cxstore/cas"
)

// A Tee is a [Sink] that passes everything to each of its sinks, in order.
type Tee []Sink

// Blob implements [Sink].
func (t Tee) Blob(blob cas.Blob) error { return toEach(t, Sink.Blob, blob) }

// Withdrawn implements [Sink].
func (t Tee) Withdrawn(blob cas.Hash) error { return toEach(t, Sink.Withdrawn, blob) }

// Turn implements [Sink].
func (t Tee) Turn(turn Turn) error { return toEach(t, Sink.Turn, turn) }

// Bundle implements [Sink].
func (t Tee) Bundle(body []byte) error { return toEach(t, Sink.Bundle, body) }

// Context implements [Sink].
func (t Tee) Context(c Context) error { return toEach(t, Sink.Context, c) }

// Damaged implements [Sink].
func (t Tee) Damaged(damage *Damage) error { return toEach(t, Sink.Damaged, damage) }

// AcceptIncrement implements [IncrementSink].
func (t Tee) AcceptIncrement() bool {
	return !slices.ContainsFunc(t, func(sink Sink) bool { return !OfferIncrement(sink) })
}

// ExpectExtras implements [ExtrasSink].
func (t Tee) ExpectExtras() error {
	for _, sink := range t {
		if err := AnnounceExtras(sink); err != nil {
			return err
		}
	}
	return nil
}

func toEach[T any](sinks []Sink, method func(Sink, T) error, value T) error {
	for _, sink := range sinks {
		if err := method(sink, value); err != nil {
			return err
		}
	}
	return nil
}
