package archive

import (
	"github.com/cxstore/cxstore/cas"
	"github.com/cxstore/cxstore/turnlog"
)

// A Sieve knows what a chain holds at its end, from the inventory of its last
// increment. Whatever else its archives have was deleted before that.
type Sieve interface {
	// Load gets every part of the inventory before any other call.
	Load(part []byte) error
	HasBlob(blob cas.Hash) (bool, error)
	HasTurn(id turnlog.TurnID) bool
	HasContext(id turnlog.ContextID) (bool, error)
}

// A sifted is the [Sink] of an archive that a later one builds on.
type sifted struct {
	Sink
	sieve Sieve
}

func (s sifted) Blob(blob cas.Blob) error {
	if has, err := s.sieve.HasBlob(blob.Hash()); !has {
		return err
	}
	return s.Sink.Blob(blob)
}

// Withdrawn leaves it to the sieve, since a later archive may have the blob again.
func (s sifted) Withdrawn(cas.Hash) error { return nil }

func (s sifted) Turn(turn Turn) error {
	if !s.sieve.HasTurn(turn.ID) {
		return nil
	}
	return s.Sink.Turn(turn)
}

func (s sifted) Context(c Context) error {
	if has, err := s.sieve.HasContext(c.ID); !has {
		return err
	}
	return s.Sink.Context(c)
}
